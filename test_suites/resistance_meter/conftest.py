from .fixtures import meter, ripple  # so that a copy of this folder uses its own
