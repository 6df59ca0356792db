"""Units of voltage and time: inferred only beyond doubt, and questioned when impossible."""

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.options import TimeUnits, Units

TO_UV: dict[Units, float] = {"uV": 1.0, "mV": 1e3, "V": 1e6}
TO_MS: dict[TimeUnits, float] = {"ms": 1.0, "s": 1e3}
SPELT: dict[Units, str] = {"uV": "µV", "mV": "mV", "V": "V"}
_POSSIBLE_UV = (0.05, 2000.0)
_LIKELY_UV = (0.1, 500.0)
_ENOUGH_ROWS = 64


def parse_units(text: str) -> Units | None:
    """Recognise ``µV``, ``microV``, ``volts`` and the like."""
    bare = text.strip().casefold().removesuffix("s").removesuffix("olt")
    known: dict[str, Units] = {"uv": "uV", "μv": "uV", "microv": "uV", "mv": "mV", "milliv": "mV"}
    return "V" if bare == "v" else known.get(bare)


def typical_size(data: Floats, sfreq_hz: float) -> float:
    """Return the median SD of a channel in a trial, or in a second if continuous. NaN if flat."""
    if data.ndim == 2:
        length = min(data.shape[1], max(2, round(sfreq_hz)))
        starts = np.linspace(0, data.shape[1] - length, 50).astype(int)
        data = np.stack([data[:, start : start + length] for start in starts])
    for n_trials in (5, 25):  # A few trials will do, unless most of them hold no signal.
        rows = data[:: max(1, len(data) // n_trials)].reshape(-1, data.shape[-1])
        rows = rows[np.isfinite(rows).all(axis=1)].astype(np.float64, copy=False)
        rows = rows[np.ptp(rows, axis=1) > 0]
        if len(rows) >= _ENOUGH_ROWS:
            break
    return float(np.median(rows.std(axis=1))) if len(rows) else np.nan


def settle_units(size: float, declared: Units | None, where: str) -> Units:
    """Return the units of data whose typical SD is ``size``."""
    if np.isnan(size):
        return declared or "uV"
    likely = [u for u, factor in TO_UV.items() if _LIKELY_UV[0] <= size * factor <= _LIKELY_UV[1]]
    choices = " or ".join(f"--units {units}" for units in likely)
    fix = f"If that is what they are in, pass {choices}." if likely else "Rescale them to µV."
    if declared is None:
        if len(likely) == 1:
            return likely[0]
        could = " or ".join(SPELT[units] for units in likely)
        raise InputError(
            f"{where}: cannot tell the units. The values have a typical SD of {size:.3g}, which "
            + (f"could be {could}. Pass {choices}." if likely else f"no EEG has. {fix}")
        )
    size_uv = size * TO_UV[declared]
    if not _POSSIBLE_UV[0] <= size_uv <= _POSSIBLE_UV[1]:
        looks = f"The values look like {' or '.join(SPELT[u] for u in likely)}. " if likely else ""
        raise InputError(
            f"{where}: read in units of {SPELT[declared]}, the signal has a typical SD of "
            f"{size_uv:.3g} µV, which is impossible for EEG. {looks}{fix}"
        )
    return declared


def settle_time_units(times: Floats, declared: TimeUnits | None, where: str) -> TimeUnits:
    """Return the units of an epoch's sorted, distinct time stamps."""
    if len(times) < 2:
        raise InputError(f"{where} has fewer than two time points. Export whole epochs.")
    step, span = float(np.median(np.diff(times))), float(times[-1] - times[0])
    possible = [u for u, ms in TO_MS.items() if step * ms <= 250 and 10 <= span * ms <= 120_000]
    seen = f"{where}: times run from {times[0]:g} to {times[-1]:g} in steps of {step:g}"
    choices = " or ".join(f"--time-units {units}" for units in possible)
    fix = f"Pass {choices}." if possible else "Give times in ms from the event."
    if declared in possible:
        return declared
    if declared:
        raise InputError(f"{seen}, which is impossible for an epoch in {declared}. {fix}")
    if step == 1 and times[0] in (0, 1):
        raise InputError(
            f"{seen}, so they could be ms or sample numbers. "
            "Pass --time-units ms, or replace sample numbers with times."
        )
    if len(possible) != 1:
        raise InputError(f"{seen}, and their units are unclear. {fix}")
    return possible[0]


def even_times(times_ms: Floats, where: str) -> Floats:
    """Return the even grid that sorted, possibly rounded, time stamps stand for."""
    steps, index = np.diff(times_ms), np.arange(len(times_ms))
    if np.ptp(steps) < 1e-9:
        return times_ms
    step, start = np.polyfit(index, times_ms, 1)
    fitted = start + step * index
    error = np.abs(fitted - times_ms).max()
    if error > 0.35 * step or steps.max() > 1.6 * step:
        usual = np.median(steps)
        worst = np.abs(steps - usual).argmax()
        raise InputError(
            f"{where}: time goes from {times_ms[worst]:g} to {times_ms[worst + 1]:g} ms, but the "
            f"usual step is {usual:g} ms, so samples are missing or uneven. "
            "Export every sample, with the same unrounded times in every trial."
        )
    # Most rates are whole numbers with a sample at zero. If that fits too, it is exact.
    whole = 1000 / max(1, round(1000 / step))
    exact = (round(start / whole) + index) * whole
    return exact if np.abs(exact - times_ms).max() <= 1.5 * error + 1e-6 else fitted
