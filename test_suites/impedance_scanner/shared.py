"""What several tests do with their results."""

import numpy as np

from cellrig.uncertainty import largest, within


def missing(rated, points, scan):
    """How far the tones that the DAQ saw, or the points reported, are from the rated number."""
    return max(abs(rated - len(points)), abs(rated - len(scan.frequency)))


def judge_dc(measure, scan, blocks, **conditions):
    """The node's voltage and temperature, against the rig's."""
    has_sensor = not np.isnan(scan.temperature)
    volts, celsius = blocks.voltage_and_temperature() if has_sensor else (blocks.voltage(), None)
    measure("dc.voltage_error", within(scan.voltage, 0.0005, "resolution") - volts, **conditions)
    if has_sensor:
        reported = within(scan.temperature, 0.005, "resolution")
        measure("dc.temperature_error", reported - celsius, **conditions)


def judge_spectrum(measure, sweep, **conditions):
    """Each point that the DAQ saw, against the rig's own lock-in."""
    points, scan = sweep.points, sweep.scan
    measure("spectrum.magnitude", largest(p.magnitude_error(scan) for p in points), **conditions)
    measure("spectrum.phase", largest(p.phase_error(scan) for p in points), **conditions)


def nyquist(measure, title, spectra):
    curves = {name: (np.real(z), -np.imag(z)) for name, z in spectra.items()}
    axes = {"x_label": "Re(Z)", "x_unit": "Ω", "label": "−Im(Z)", "unit": "Ω"}
    measure.trace(title, curves, style="nyquist", **axes)


def bode(measure, spectra):
    """Each spectrum is given as (frequencies, impedances)."""
    axis = {"x_label": "Frequency", "x_unit": "Hz", "log_x": True}
    sizes = {name: (f, np.abs(z)) for name, (f, z) in spectra.items()}
    phases = {name: (f, np.angle(z, deg=True)) for name, (f, z) in spectra.items()}
    measure.trace("Bode plot: magnitude", sizes, label="|Z|", unit="Ω", **axis)
    measure.trace("Bode plot: phase", phases, label="Phase", unit="°", **axis)


def table(measure, title, scan):
    columns = {
        "Re(Z)": scan.impedance.real,
        "Im(Z)": scan.impedance.imag,
        "|Z|": abs(scan.impedance),
    }
    axis = {"x_label": "Frequency", "x_unit": "Hz"}
    measure.trace(title, columns, x=scan.frequency, unit="Ω", style="table", **axis)
