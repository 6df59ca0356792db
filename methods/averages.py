"""The classic measures of a subject's average difference wave."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from erpbench import Context, Estimate, Floats, Method, Subject

from ._sources import LUCK

Fraction = Annotated[float, Field(gt=0, lt=1)]
_NEIGHBOURHOOD_MS = 20.0
# ERP CORE looks for an onset from 100 ms before its measurement windows.
_MARGIN_MS, _NARROW_MS = 100.0, 300.0


class _AverageMethod(Method):
    """Measures the difference wave at the measurement channel.

    Parameters
    ----------
    lowpass_hz : float or None
        A low-pass applied before measuring.
    """

    citation = "Luck (2014)"
    bibtex = LUCK
    family = "average"
    latency: Literal["trial", "subject"] | None = "subject"

    lowpass_hz: PositiveFloat | None = None

    def upright(self, subject: Subject, context: Context) -> tuple[Floats, slice]:
        """Return the difference wave with the component pointing up, and the window's samples."""
        component, average = context.component, subject.difference
        if self.lowpass_hz:
            average = average.lowpass(self.lowpass_hz)
        return component.sign * average.at(component.channels), average.samples(component.window_ms)


class Peak(_AverageMethod):
    """Time and height of the average's most extreme sample.

    Parameters
    ----------
    local : bool
        Accept only a sample that tops its neighbours, and so never the window's edge.
    neighbourhood_ms : float or None
        A local peak must also top the mean of this much time on each side. None is 20 ms, and
        less for a brief component.
    """

    name = "peak"
    amplitude = "peak"

    local: bool = False
    neighbourhood_ms: PositiveFloat | None = None

    def estimate(self, subject: Subject, context: Context) -> Estimate:
        wave, window = self.upright(subject, context)
        candidates = np.arange(len(wave))[window]
        if np.ptp(wave[window]) == 0:
            return Estimate(flag="no peak")
        if self.local:
            reach_ms = self.neighbourhood_ms or _NEIGHBOURHOOD_MS * context.component.time_scale
            reach = max(round(reach_ms / subject.target.step_ms), 1)
            candidates = candidates[[_is_local_peak(wave, at, reach) for at in candidates]]
            if not len(candidates):
                return Estimate(flag="no local peak")
        best = candidates[wave[candidates].argmax()]
        return Estimate(
            latency_ms=subject.target.times_ms[best],
            amplitude=context.component.sign * wave[best],
            flag="window edge" if best in (window.start, window.stop - 1) else "",
        )


def _is_local_peak(wave: Floats, at: int, reach: int) -> bool:
    """A local peak tops both its neighbours, and the mean of ``reach`` samples on each side."""
    if at < reach or at + reach >= len(wave):
        return False
    before, after = wave[at - reach : at], wave[at + 1 : at + 1 + reach]
    return bool(wave[at] > max(before[-1], after[0], before.mean(), after.mean()))


class FractionalArea(_AverageMethod):
    """Time that splits the area under the average in half.

    Parameters
    ----------
    fraction : float
        The share of the area that lies before the latency.
    area : {"polarity", "positive", "negative", "rectified"}
        The area that counts: on the component's side of zero, on a named side, or on both.
    floor : float
        Count only the area beyond this share of the peak's height (Liesefeld 2018).
    """

    name = "area50"
    amplitude = "area"
    tuning_grid = ({"floor": [0.15, 0.3, 0.5, 0.7]},)

    fraction: Fraction = 0.5
    area: Literal["polarity", "positive", "negative", "rectified"] = "polarity"
    floor: Annotated[float, Field(ge=0, lt=1)] = 0.0

    def estimate(self, subject: Subject, context: Context) -> Estimate:
        upright, window = self.upright(subject, context)
        sign = context.component.sign
        kind = context.component.polarity if self.area == "polarity" else self.area
        times, wave = _with_zero_crossings(subject.target.times_ms[window], sign * upright[window])
        height = {"positive": wave, "negative": -wave, "rectified": abs(wave)}[kind].clip(min=0)
        times, height = _with_zero_crossings(times, height - self.floor * height.max())
        height = height.clip(min=0)
        pieces = np.diff(times) * (height[:-1] + height[1:]) / 2
        if pieces.sum() == 0:
            return Estimate(amplitude=0.0, flag=f"no {kind} area")

        wanted = self.fraction * pieces.sum()
        at = int(np.searchsorted(pieces.cumsum(), wanted))
        rest = wanted - pieces[:at].sum()
        slope = (height[at + 1] - height[at]) / (times[at + 1] - times[at])
        # Solves height·t + slope·t²/2 = rest, in the form that stays exact as the slope nears 0.
        into = 2 * rest / (height[at] + np.sqrt(max(height[at] ** 2 + 2 * slope * rest, 0)))
        direction = {"positive": 1, "negative": -1, "rectified": sign}[kind]
        return Estimate(latency_ms=times[at] + into, amplitude=direction * pieces.sum())


def _with_zero_crossings(times: Floats, wave: Floats) -> tuple[Floats, Floats]:
    """Add a point wherever the line between two samples crosses zero."""
    at = np.flatnonzero(wave[:-1] * wave[1:] < 0)
    crossings = times[at] + (times[at + 1] - times[at]) * wave[at] / (wave[at] - wave[at + 1])
    return np.insert(times, at + 1, crossings), np.insert(wave, at + 1, 0.0)


class FractionalPeak(_AverageMethod):
    """Onset: the last time before the peak that the average is at half its height.

    Parameters
    ----------
    fraction : float
        The threshold, as a share of the peak's height.
    margin_ms : float or None
        How far beyond the window the onset or offset may lie. None is 100 ms for a window of up
        to 300 ms, which holds little more than the peak, and 0 for a longer one.
    """

    name = "onset"
    landmark: Literal["peak", "onset", "offset"] = "onset"

    fraction: Fraction = 0.5
    margin_ms: NonNegativeFloat | None = None

    def estimate(self, subject: Subject, context: Context) -> Estimate:
        wave, window = self.upright(subject, context)
        peak = window.start + wave[window].argmax()
        if wave[peak] <= 0:
            return Estimate(flag="the peak does not cross zero")

        start, stop = context.component.window_ms
        margin_ms = self.margin_ms
        if margin_ms is None:
            margin_ms = _MARGIN_MS if stop - start <= _NARROW_MS else 0.0
        reach = subject.target.samples((start - margin_ms, stop + margin_ms))
        if self.landmark == "onset":
            flank, side = np.arange(peak, reach.start - 1, -1), "before"
        else:
            flank, side = np.arange(peak, reach.stop), "after"
        level = self.fraction * wave[peak]
        below = np.flatnonzero(wave[flank] < level)
        if not len(below):
            return Estimate(flag=f"{self.landmark} {side} the window")
        pair = flank[[below[0], below[0] - 1]]
        return Estimate(
            latency_ms=float(np.interp(level, wave[pair], subject.target.times_ms[pair])),
            flag="window edge" if peak in (window.start, window.stop - 1) else "",
        )


class FractionalPeakOffset(FractionalPeak):
    """Offset: the first time after the peak that the average is at half its height."""

    name = "offset"
    landmark = "offset"


class MeanAmplitude(_AverageMethod):
    """Mean voltage in the window, for the average and for each trial."""

    name = "mean_amplitude"
    latency = None
    amplitude = "mean"

    def estimate(self, subject: Subject, context: Context) -> Estimate:
        component, trials = context.component, subject.effect
        if self.lowpass_hz:
            trials = trials.lowpass(self.lowpass_hz)
        window = trials.samples(component.window_ms)
        return Estimate(trial_amplitude_uv=trials.at(component.channels)[:, window].mean(axis=1))
