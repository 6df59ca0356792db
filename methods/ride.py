"""Residue iteration decomposition: clusters locked to the stimulus, the response, or neither."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, PositiveFloat, PositiveInt

from erpbench import (
    Component,
    Context,
    Estimate,
    Floats,
    Method,
    Subject,
    Template,
    Trials,
    find_peak,
)

from ._matching import cutoffs, match, measured, placements, similarity
from ._responses import reaction_times

_SFREQ_HZ, _LOWPASS_HZ = 50.0, 4.0
_MIN_WINDOW_SAMPLES = 16
_MIN_TRIALS = 3
_TAPER = 0.4  # the share of a cluster over which it fades in and out
_TOLERANCE = 0.01  # a sweep that changes the clusters by less than this share is the last


def _ordered(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] >= span[1]:
        raise ValueError("give a start and a later end, in ms")
    return span


Window = Annotated[tuple[float, float], AfterValidator(_ordered)]


class Cluster:
    """A waveform that lies in ``span_ms`` and recurs ``delay_ms`` later in each trial.

    ``wave`` is (times, channels). A trial whose delay is NaN does not hold the cluster. Its
    methods take a residue: the trials end to end as (samples, channels), then one row of NaN that
    stands for every time outside the epoch.
    """

    def __init__(self, trials: Trials, span_ms: Floats, delay_ms: Floats) -> None:
        from scipy.signal.windows import tukey

        n_times = len(trials.times_ms)
        self.wave = np.zeros((n_times, len(trials.channels)), dtype=np.float32)
        self.span = trials.samples((span_ms[0], span_ms[1]))
        samples = np.arange(n_times)[self.span]
        self.taper = tukey(len(samples) + 2, _TAPER)[1:-1, None].astype(np.float32)
        moved = samples + np.round(delay_ms / trials.step_ms)[:, None]
        inside = (moved >= 0) & (moved < n_times)
        starts = np.arange(len(trials))[:, None] * n_times
        self.rows = np.where(inside, starts + moved, -1).astype(int)
        self.counts = inside.sum(axis=0)

    def add_to(self, residue: Floats, factor: float) -> None:
        """Add a multiple of the cluster to each trial, at that trial's delay."""
        residue[self.rows] = residue.take(self.rows, axis=0) + factor * self.wave[self.span]

    def update(self, residue: Floats) -> float:
        """Move the median of the aligned residue into the cluster. Returns the summed change."""
        aligned = residue.take(self.rows, axis=0)
        # Sorting puts NaN last, so the middle of the rest is known from the counts.
        ranked, samples = np.sort(aligned, axis=0), np.arange(len(self.counts))
        median = (ranked[(self.counts - 1) // 2, samples] + ranked[self.counts // 2, samples]) / 2
        old = self.wave[self.span]
        change = np.where(self.counts[:, None] > 0, self.taper * (old + median) - old, 0)
        self.wave[self.span] += change
        residue[self.rows] = aligned - change
        return float(np.abs(change).sum())


def decompose(trials: Trials, clusters: list[Cluster], max_sweeps: int) -> Floats:
    """Update the clusters in turn until they settle, and return the residue."""
    samples = trials.data_uv.transpose(0, 2, 1).reshape(-1, len(trials.channels))
    residue = np.vstack([samples, np.nan * samples[:1]], dtype=np.float32)
    for cluster in clusters:
        cluster.add_to(residue, -1)
    for _ in range(max_sweeps):
        change = sum(cluster.update(residue) for cluster in clusters)
        if change <= _TOLERANCE * sum(np.abs(cluster.wave).sum() for cluster in clusters):
            break
    return residue


def variable_clusters(
    trials: Trials, components: list[Component], latencies_ms: Floats
) -> list[Cluster]:
    """Start an empty cluster around the median of each row of (components, trials) latencies."""
    medians_ms = np.median(latencies_ms, axis=1)
    clusters = []
    for component, latency_ms, median_ms in zip(components, latencies_ms, medians_ms, strict=True):
        # The margins hold the taper, which would otherwise eat into the component.
        length_ms = np.ptp(component.window_ms)
        # A cluster that reached past a neighbour's peak would take that wave in too.
        apart_ms = medians_ms - median_ms
        gaps_ms = [np.min(gaps[gaps > 0], initial=np.inf) for gaps in (-apart_ms, apart_ms)]
        span_ms = median_ms + np.clip(gaps_ms, 0.25 * length_ms, 0.75 * length_ms) * [-1, 1]
        clusters.append(Cluster(trials, span_ms, latency_ms - median_ms))
    return clusters


class Ride(Method):
    """Latency of a variable cluster, freed of stimulus- and response-locked activity.

    Parameters
    ----------
    stimulus_window_ms : (float, float) or None
        Where the stimulus-locked cluster lies. None is from the stimulus to the middle of the
        earliest component's window; in response-locked epochs, to the median response.
    response_window_ms : (float, float)
        Where the response-locked cluster lies, relative to the response.
    sfreq_hz : float or None
        The rate that it works at, at most the data's and enough for 16 samples in the window.
        None is 50 Hz.
    lowpass_hz : float or None
        The cutoff applied to the cross-correlation. None is 4 Hz, and more for a brief component.
    max_rounds, max_sweeps : int
        How often latencies are updated, and how often the clusters are in each round.
    channels : {"all", "measurement"}
        Match on every channel, or on the measurement channel alone.
    centre : bool
        Take out each channel's mean, so that a slow drift does not count as a match.
    normalize : bool
        Divide by the size of the stretch compared. With ``centre``, this is Pearson's r.
    """

    name = "ride"
    citation = "Ouyang et al. (2011); Ouyang, Sommer and Zhou (2015)"
    bibtex = """@article{ouyang2011,
  author = {Ouyang, G. and Herzmann, G. and Zhou, C. and Sommer, W.},
  title = {Residue iteration decomposition ({RIDE}): A new method to separate {ERP} components
           on the basis of latency variability in single trials},
  journal = {Psychophysiology},
  volume = {48},
  number = {12},
  pages = {1631--1647},
  year = {2011},
  doi = {10.1111/j.1469-8986.2011.01269.x}
}
@article{ouyang2015,
  author = {Ouyang, G. and Sommer, W. and Zhou, C.},
  title = {A toolbox for residue iteration decomposition ({RIDE}): A method for the
           decomposition, reconstruction, and single trial analysis of event related potentials},
  journal = {Journal of Neuroscience Methods},
  volume = {250},
  pages = {7--21},
  year = {2015},
  doi = {10.1016/j.jneumeth.2014.10.009}
}
"""
    family = "decomposition"
    tuning_grid = (
        {
            "channels": ["measurement"],
            "centre": [True],
            "lowpass_hz": cutoffs(4, 7),
            "max_rounds": [1, 4],
        },
        {"channels": ["measurement"], "centre": [False, True], "normalize": [True]},
        {"channels": ["all"], "centre": [True]},
    )

    stimulus_window_ms: Window | None = None
    response_window_ms: Window = (-300, 300)
    sfreq_hz: PositiveFloat | None = None
    lowpass_hz: PositiveFloat | None = None
    max_rounds: PositiveInt = 4
    max_sweeps: PositiveInt = 3
    channels: Literal["all", "measurement"] = "all"
    centre: bool = False
    normalize: bool = False

    def estimate(self, subject: Subject, context: Context) -> Estimate:
        if len(subject.target) < _MIN_TRIALS:
            missing = np.full(len(subject.target), np.nan)
            return Estimate(trial_latency_ms=missing, flag=f"fewer than {_MIN_TRIALS} trials")
        # In the order of time, so that the result is the same whichever component asks.
        contexts = sorted([context, *context.others], key=lambda c: c.component.window_ms)
        if not context.others:
            return self._fit(subject.effect, contexts)[context.component]
        key = repr(self), frozenset(c.component for c in contexts)
        fits = context.shared(key, lambda: self._fit(subject.effect, contexts), all_components=True)
        return fits[context.component]

    def _fit(self, epochs: Trials, contexts: list[Context]) -> dict[Component, Estimate]:
        """Decompose the trials with one variable cluster for each component."""
        components = [context.component for context in contexts]
        working_ms = np.array([self._first_latencies(epochs, context) for context in contexts])
        tolerance_ms = min(component.time_scale for component in components)
        trials = self._working_trials(epochs, components)
        locked = self._locked_clusters(trials, components[0])
        for _ in range(self.max_rounds):
            variable = variable_clusters(trials, components, working_ms)
            residue = decompose(trials, [*variable, *locked.values()], self.max_sweeps)
            found_ms = [
                self._locate(cluster, residue, trials, component)
                for cluster, component in zip(variable, components, strict=True)
            ]
            # A trial without a peak keeps its place in the decomposition, but reports none.
            before_ms = working_ms
            working_ms = np.where(np.isnan(found_ms), before_ms, found_ms)
            if np.abs(working_ms - before_ms).max() < tolerance_ms:
                break

        def curve(cluster: Cluster, component: Component) -> Floats:
            wave = replace(trials.average(), data_uv=cluster.wave.T).at(component.channels)
            return np.interp(epochs.times_ms, trials.times_ms, wave)

        return {
            component: Estimate(
                trial_latency_ms=latency_ms,
                trial_flags=np.where(np.isnan(latency_ms), "no peak", ""),
                curves={
                    name: curve(cluster, component)
                    for name, cluster in {"variable": own, **locked}.items()
                },
            )
            for component, own, latency_ms in zip(components, variable, found_ms, strict=True)
        }

    def _compared(
        self, trials: Trials, template: Template, component: Component
    ) -> tuple[Trials, Template, Component, bool, bool]:
        """Return the arguments of a cross-correlation under this method's settings."""
        if self.channels == "measurement":
            trials, template = measured(trials, component), measured(template, component)
        return trials, template, component, self.centre, self.normalize

    def _first_latencies(self, trials: Trials, context: Context) -> Floats:
        estimate = match(*self._compared(trials, context.template, context.component))
        latency_ms = np.asarray(estimate.trial_latency_ms)
        return np.where(np.isnan(latency_ms), context.template.peak_ms, latency_ms)

    def _working_trials(self, trials: Trials, components: list[Component]) -> Trials:
        if self.channels == "measurement":  # channels are decomposed one by one
            trials = trials.pick(list(dict.fromkeys(n for c in components for n in c.channels)))
        shortest_ms = min(c.window_ms[1] - c.window_ms[0] for c in components)
        sfreq_hz = max(self.sfreq_hz or _SFREQ_HZ, 1000 * _MIN_WINDOW_SAMPLES / shortest_ms)
        return trials.resample(sfreq_hz) if sfreq_hz < trials.sfreq_hz else trials

    def _locked_clusters(self, trials: Trials, earliest: Component) -> dict[str, Cluster]:
        """Return the cluster of the event at time 0 and, given reaction times, of the other."""
        rt_ms = reaction_times(trials)
        timed = np.isfinite(rt_ms).sum() >= _MIN_TRIALS
        typical_ms = float(np.nanmedian(rt_ms)) if timed else 0.0
        still, delay_ms = np.zeros(len(trials)), rt_ms - typical_ms
        response_ms = np.array(self.response_window_ms)
        if earliest.locked_to == "response":
            clusters = {"response": Cluster(trials, response_ms, still)}
            if timed:
                span_ms = np.array(self.stimulus_window_ms or (0, typical_ms)) - typical_ms
                clusters["stimulus"] = Cluster(trials, span_ms, -delay_ms)
            return clusters
        span_ms = np.array(self.stimulus_window_ms or (0, np.mean(earliest.window_ms)))
        clusters = {"stimulus": Cluster(trials, span_ms, still)}
        if timed:
            clusters["response"] = Cluster(trials, typical_ms + response_ms, delay_ms)
        return clusters

    def _locate(
        self, cluster: Cluster, residue: Floats, trials: Trials, component: Component
    ) -> Floats:
        """Find a variable cluster in the trials, from which all other clusters are removed."""
        alone = residue.copy()
        cluster.add_to(alone, 1)
        epochs = alone[:-1].reshape(len(trials), len(trials.times_ms), -1)
        cleaned = replace(trials, data_uv=epochs.transpose(0, 2, 1))
        template = self._template(cluster, trials, component)
        return _highest_peak(*self._compared(cleaned, template, component))

    def _template(self, cluster: Cluster, trials: Trials, component: Component) -> Template:
        """Low-pass the cluster, which low-passes its cross-correlation too, and find its peak."""
        whole = Template(cluster.wave.T, trials.times_ms, trials.channels, peak_ms=np.nan)
        smooth = whole.lowpass(self.lowpass_hz or _LOWPASS_HZ / component.time_scale)
        inside = smooth.crop(component.window_ms)
        peak_ms, _, _ = find_peak(component.sign * inside.at(component.channels), inside.times_ms)
        span_ms = trials.times_ms[cluster.span][[0, -1]]
        return replace(smooth.crop((span_ms[0], span_ms[1])), peak_ms=float(peak_ms))


def _highest_peak(
    trials: Trials, template: Template, component: Component, centre: bool, normalize: bool
) -> Floats:
    """Return the highest local maximum of each cross-correlation; NaN if it has none."""
    if np.isnan(template.peak_ms):
        return np.full(len(trials), np.nan)
    first, latencies_ms = placements(trials, template, component)
    # One lag more at each end tells a peak on the window's edge from a slope.
    curves = similarity(
        trials.data_uv, template.data_uv, first - 1, len(latencies_ms) + 2, centre, normalize
    )
    inner = curves[:, 1:-1]
    is_peak = (inner > curves[:, :-2]) & (inner >= curves[:, 2:])
    best = np.where(is_peak, inner, -np.inf).argmax(axis=1)
    around = np.take_along_axis(curves, best[:, None] + np.arange(3), axis=1)
    offset_ms, _, _ = find_peak(around, np.array([-1, 0, 1]) * trials.step_ms)
    latency_ms = np.clip(latencies_ms[best] + offset_ms, *component.window_ms)
    return np.where(is_peak.any(axis=1), latency_ms, np.nan)
