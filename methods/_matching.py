"""What the template-matching methods share: sliding a template, and Woody's iteration."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, TypeVar

import numba
import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from erpbench import (
    Component,
    Context,
    Estimate,
    Floats,
    Method,
    Subject,
    Template,
    Trials,
    Waveform,
    find_peak,
    realign,
)

Signal = TypeVar("Signal", Trials, Template, Waveform)

TEMPLATE_LOWPASS_HZ = 5.0  # as for the first template
_TOLERANCE_MS = 0.5
_BLOCK = 8


def cross_correlate(data: Floats, kernel: Floats, first: int, n_lags: int) -> Floats:
    """Slide (channels, m) over (trials, channels, times), summing over channels.

    Lag 0 puts the kernel's first sample on sample ``first``. Beyond the epoch the data count as
    zero. Returns (trials, n_lags).
    """
    padded = np.zeros((len(kernel), -(-kernel.shape[1] // _BLOCK) * _BLOCK))
    padded[:, : kernel.shape[1]] = kernel
    data = np.ascontiguousarray(data, dtype=np.float64).view()
    data.flags.writeable = False  # one compiled signature
    return _slide(data, padded, first, n_lags)


@numba.njit(cache=True, fastmath={"contract"})  # type: ignore[untyped-decorator]
def _slide(data: Floats, kernel: Floats, first: int, n_lags: int) -> Floats:
    n_trials, n_channels, n_times = data.shape
    length = n_lags + kernel.shape[1] - 1
    start = min(max(-first, 0), length)
    stop = max(min(n_times - first, length), start)
    curves, row = np.zeros((n_trials, n_lags)), np.zeros(length)
    for trial in range(n_trials):
        curve = curves[trial]
        for channel in range(n_channels):
            source, inside = data[trial, channel, first + start :], row[start:stop]
            for time in range(stop - start):
                inside[time] = source[time]
            # Eight taps a pass, so that each sum is loaded and stored an eighth as often.
            for tap in range(0, kernel.shape[1], _BLOCK):
                a, b, c, d, e, f, g, h = kernel[channel, tap : tap + _BLOCK]
                x = row[tap:]
                for i in range(n_lags):
                    early = a * x[i] + b * x[i + 1] + c * x[i + 2] + d * x[i + 3]
                    late = e * x[i + 4] + f * x[i + 5] + g * x[i + 6] + h * x[i + 7]
                    curve[i] += early + late
    return curves


def placements(trials: Trials, template: Template, component: Component) -> tuple[int, Floats]:
    """List the places for a template that put its peak in the component's window.

    Returns the sample on which the template first starts, and the latency that each place means.
    """
    origin_ms = trials.times_ms[0] + template.peak_ms - template.times_ms[0]
    start, stop = (np.array(component.window_ms) - origin_ms) / trials.step_ms
    first, last = int(np.ceil(start - 1e-6)), int(np.floor(stop + 1e-6))
    return first, origin_ms + np.arange(first, last + 1) * trials.step_ms


def similarity(
    data: Floats, kernel: Floats, first: int, n_lags: int, centre: bool, normalize: bool
) -> Floats:
    """Cross-correlate. ``centre`` makes it a covariance, and ``normalize`` a correlation.

    Each channel is centred on its own mean over the stretch that the kernel covers.
    """
    m = kernel.shape[1]
    if centre:
        kernel = kernel - kernel.mean(axis=1, keepdims=True)
    curves = cross_correlate(data, kernel, first, n_lags)
    if not normalize:
        return curves
    squares = np.einsum("nct,nct->nt", data, data)[:, None]
    energy = total = cross_correlate(squares, np.ones((1, m)), first, n_lags)
    if centre:
        sums = cross_correlate(data.reshape(-1, 1, data.shape[-1]), np.ones((1, m)), first, n_lags)
        energy = total - (sums**2).reshape(len(data), -1, n_lags).sum(axis=1) / m
    # What centring leaves of a level stretch is rounding error.
    norms = np.sqrt(np.where(energy > 1e-12 * total, energy, 0) * (kernel**2).sum())
    return curves / np.where(norms > 0, norms, np.inf)


def match(
    trials: Trials,
    template: Template,
    component: Component,
    centre: bool = False,
    normalize: bool = False,
) -> Estimate:
    """Find the peak of each trial's cross-correlation with the template, over all channels."""
    first, latencies_ms = placements(trials, template, component)
    curves = similarity(
        trials.data_uv, template.data_uv, first, len(latencies_ms), centre, normalize
    )
    latency_ms, _, flags = find_peak(curves, latencies_ms)
    return Estimate(trial_latency_ms=latency_ms, trial_flags=flags)


def measured(signal: Signal, component: Component) -> Signal:
    """Keep the measurement channel alone. Several become their mean, under the first's name."""
    return replace(
        signal.pick(component.channels[:1]), data_uv=signal.at(component.channels)[..., None, :]
    )


def anchored(trials: Trials, shift_ms: Floats, component: Component) -> Estimate:
    """Turn shifts from a common waveform into latencies, by the peak of the realigned average."""
    if np.isnan(shift_ms).all():
        return Estimate(trial_latency_ms=shift_ms, flag="no peak")
    shift_ms = shift_ms - np.nanmean(shift_ms)
    average = realign(measured(trials, component), shift_ms)
    average = average.lowpass(TEMPLATE_LOWPASS_HZ / component.time_scale).crop(component.window_ms)
    peak_ms, _, flag = find_peak(component.sign * average.data_uv[0], average.times_ms)
    return Estimate(trial_latency_ms=peak_ms + shift_ms, flag=str(flag))


def too_few(subject: Subject) -> Estimate:
    return Estimate(trial_latency_ms=np.full(len(subject.target), np.nan), flag="too few trials")


def cutoffs(*cutoffs_hz: float) -> list[Callable[[Component], float]]:
    """Return values for a tuning grid: frequencies that suit the P300, scaled to the component."""
    return [partial(_scaled, cutoff_hz) for cutoff_hz in cutoffs_hz]


def _scaled(cutoff_hz: float, component: Component) -> float:
    return round(cutoff_hz / component.time_scale, 1)


class Matching(Method):
    """Compares trials with the template, on all channels or one, filtered or not.

    Parameters
    ----------
    channels : {"all", "measurement"}
        Match on every channel, or on the measurement channel alone.
    lowpass_hz : float or None
        A low-pass applied to the trials first.
    """

    channels: Literal["all", "measurement"] = "all"
    lowpass_hz: PositiveFloat | None = None

    def prepare(self, trials: Trials, context: Context) -> tuple[Trials, Template, Component]:
        """Return the trials, the template and the component as they are to be compared."""
        template, component = context.template, context.component
        if self.channels == "measurement":
            trials, template = measured(trials, component), measured(template, component)
            component = component.model_copy(update={"channels": component.channels[:1]})
        return trials.lowpass(self.lowpass_hz) if self.lowpass_hz else trials, template, component


class Correlating(Matching):
    """Slides the template over the trials.

    Parameters
    ----------
    centre : bool
        Take out each channel's mean, so that a slow drift does not count as a match.
    normalize : bool
        Divide by the size of the stretch compared. With ``centre``, this is Pearson's r.
    crop : bool
        Count a trial as zero outside the component's window.
    """

    tuning_grid: ClassVar[tuple[dict[str, list[Any]], ...]] = (
        {"channels": ["measurement"], "centre": [False, True], "crop": [False, True]},
        {"channels": ["all"], "centre": [True], "crop": [False, True]},
        {
            "channels": ["measurement"],
            "centre": [True],
            "normalize": [True],
            "lowpass_hz": cutoffs(5),
        },
    )

    centre: bool = False
    normalize: bool = False
    crop: bool = False

    def locate(self, trials: Trials, template: Template, component: Component) -> Estimate:
        """Find where the template fits each prepared trial best."""
        if self.crop:
            trials = trials.crop(component.window_ms)
            if self.centre:  # or the cut ends would be steps, which the template would find
                data = trials.data_uv
                trials = replace(trials, data_uv=data - data.mean(axis=-1, keepdims=True))
        return match(trials, template, component, self.centre, self.normalize)


class Iterative(Method):
    """Adapts the template to the subject (Depuydt et al. 2023, M6 to M8).

    Parameters
    ----------
    max_updates : int
        The most times that the template is updated.
    update_weight : float
        The share of the subject's realigned average in each new template.
    tolerance_ms : float or None
        Updates stop once latencies move by no more than this on average. None is 0.5 ms, and
        less for a brief component.
    """

    max_updates: PositiveInt = 10
    update_weight: Annotated[float, Field(gt=0, le=1)] = 0.2
    tolerance_ms: Annotated[float, Field(ge=0)] | None = None

    def iterate(
        self,
        locate: Callable[[Template], Estimate],
        trials: Trials,
        template: Template,
        component: Component,
    ) -> Estimate:
        """Locate, realign, blend the result into the template, and repeat until nothing moves."""
        tolerance_ms = self.tolerance_ms
        if tolerance_ms is None:
            tolerance_ms = _TOLERANCE_MS * component.time_scale
        estimate = locate(template)
        for _ in range(self.max_updates):
            before = np.asarray(estimate.trial_latency_ms)
            if np.isnan(before).all():
                break
            template = self._updated(template, trials, before, component)
            estimate = locate(template)
            moved = np.nan_to_num(np.abs(estimate.trial_latency_ms - before))
            if moved.mean() <= tolerance_ms:
                break
        return estimate

    def _updated(
        self, template: Template, trials: Trials, latency_ms: Floats, component: Component
    ) -> Template:
        own = realign(trials, latency_ms - template.peak_ms)
        own = own.lowpass(TEMPLATE_LOWPASS_HZ / component.time_scale)
        own = own.crop((template.times_ms[0], template.times_ms[-1]))
        blend = (1 - self.update_weight) * template.data_uv + self.update_weight * own.data_uv
        return template.replaced(blend, component)
