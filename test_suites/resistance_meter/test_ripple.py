"""The paper's claim: the reading holds while a charger runs."""

import numpy as np
import pytest

from cellrig.analysis import lockin
from cellrig.errors import NotPossible
from cellrig.uncertainty import Reading, mean, nominal, rms, spread

pytestmark = [
    pytest.mark.profiles("regression", "certification"),
    pytest.mark.feature("ripple"),
    pytest.mark.needs("daq and ripple and ripple_current"),
]


def readings_for(measure):
    """The paper took 60. A guard band needs σ known twice as well, so four times as many."""
    return 240 if measure.profile == "certification" else 60


def test_rejects_charger_ripple(meter, standards, ripple, measure, ratings):
    """With the charger running, the reading stays where it was with the charger off."""
    standards.select(standards.small)
    quiet = meter.resistances(readings_for(measure))
    with ripple.injecting(ratings.charger_harmonics):
        noisy = meter.resistances(readings_for(measure))

    measure("ripple.shift", mean(noisy) / mean(quiet) - 1)
    measure("ripple.spread", spread(noisy) / noisy.mean())
    series = {"Charger off": quiet, "Charger running": noisy}
    measure.trace(
        "Readings", series, unit="Ω", label="Resistance", x_label="Reading", style="points"
    )


@pytest.mark.feature("amplitudes", "paper_table")
@pytest.mark.needs("cell_ripple", "unit.voltage_amplitude", "unit.current_amplitude")
def test_paper_statistics(meter, standards, ripple, daq, measure, ratings):
    """With the charger running, amplitudes and resistance have the paper's means and spreads."""
    if abs(nominal(standards.select(standards.small)) / 0.59e-3 - 1) > 0.005:
        raise NotPossible("The paper's table is for its cell of 0.59 mΩ, and this rig has none.")
    with ripple.injecting(ratings.charger_harmonics):
        ohms, volts, amps = meter.readings(readings_for(measure))
        with daq.recording("cell_ripple", 0.5, 10_000) as capture:
            meter.resistances(3)

    for name, values in {"resistance": ohms, "voltage": volts, "current": amps}.items():
        measure(f"ripple.{name}", values)
        if name != "resistance":
            measure(f"ripple.{name}_spread", spread(values) / values.mean())

    hertz, amplitude = lockin.spectrum(capture.time("cell_ripple"), capture["cell_ripple"])
    measure.trace(
        "Spectrum at the cell, charger running",
        {"Cell voltage": (hertz[hertz < 600], amplitude[hertz < 600])},
        unit="V",
        x_label="Frequency",
        x_unit="Hz",
        marks={"Injection": ratings.injection_frequency},
    )


@pytest.fixture
def disturbance(meter, standards, ripple, ratings):
    """Gives the rms error that some ripple causes, on a cell too large for noise to count."""
    standards.select(standards.trim)
    quiet = meter.resistances(20).mean()

    def under(tones, count):
        with ripple.injecting(tones):
            return rms(meter.resistances(count, stagger=0.0013) / quiet - 1)

    return under


def test_each_harmonic_alone(disturbance, measure, ratings):
    """Each harmonic of each mains frequency is rejected, even at the strongest one's amplitude."""
    for mains in ratings.mains:
        # The paper's own example is the fifth, which only a null would reject unrated.
        beats = (5 * mains - ratings.injection_frequency) * (ratings.window or 0)
        on_a_null = round(beats) and abs(beats - round(beats)) < 1e-6
        for order in sorted({*ratings.harmonics, *([5] if on_a_null else [])}):
            error = disturbance({order * mains: ratings.strongest_ripple}, 10)
            measure("harmonic.error", error, mains=f"{mains:g} Hz", harmonic=order)


@pytest.mark.feature("nulls")
def test_response_to_interference(disturbance, measure, ratings):
    """A tone is nulled when the window holds a whole number of its beats with the injection."""
    cycles = ratings.injection_frequency * ratings.window  # so as to stay within an octave
    half_beats = np.array([n for n in range(-10, 11) if n and n > -cycles])
    tones = ratings.injection_frequency + half_beats / (2 * ratings.window)
    errors: list[Reading] = []
    for beats, tone in zip(half_beats / 2, tones, strict=True):
        measure.step("Sweeping the interference", len(errors) / len(tones))
        errors.append(disturbance({tone: ratings.strongest_ripple}, 8))
        if beats.is_integer():
            measure("interference.null", errors[-1], frequency=f"{tone:g} Hz")

    measure.trace(
        "Error against the interfering frequency",
        {"Error, rms": (tones, [nominal(error) for error in errors])},
        style="points",
        unit="1",
        log_y=True,
        x_label="Frequency",
        x_unit="Hz",
        marks={"Injection": ratings.injection_frequency},
    )


def test_mains_off_frequency(disturbance, measure, ratings):
    """The nulls need exact mains. The paper sets no limit off it, so that is only recorded."""
    offsets, curves = (-0.4, -0.2, 0.0, 0.2, 0.4), {}
    for mains in ratings.mains:
        errors = [disturbance(ratings.ripple(mains + offset), 12) for offset in offsets]
        measure("mains.exact", errors[2], mains=f"{mains:g} Hz")
        measure("mains.low", errors[1], mains=f"{mains - 0.2:g} Hz")
        curves[f"{mains:g} Hz mains"] = errors

    look = {"unit": "1", "label": "Error, rms", "x_label": "Mains offset", "x_unit": "Hz"}
    measure.trace("Error when the mains is off frequency", curves, x=offsets, **look)
