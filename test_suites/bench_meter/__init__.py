"""A bought 1 kHz battery meter, tested against standards with no DAQ."""
