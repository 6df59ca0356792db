"""The spatiotemporal LCMV beamformer, slid over each trial."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, PositiveFloat
from scipy.linalg import cho_factor, cho_solve

from erpbench import Component, Context, Estimate, Floats, Method, Subject, Template, find_peak

from ._matching import Iterative, cross_correlate, cutoffs, placements
from ._sources import DEPUYDT

Source = Literal["standard", "target"]
Solver = Callable[[Floats], Floats]
_SFREQ_HZ = 50.0
_MAX_FACTORIZED = 2500  # channels × times; beyond this, iterating is quicker


def _factorized(data: Floats, m: int, shrinkage: float) -> Solver:
    """Return a ↦ Σ⁻¹a, for the shrunk covariance of all stretches of m samples in the trials."""
    segments = sliding_window_view(data, m, axis=-1).transpose(0, 2, 1, 3)
    samples = segments.reshape(-1, data.shape[1] * m)
    mean = samples.mean(axis=0)
    covariance = samples.T @ samples / len(samples) - np.outer(mean, mean)
    variance = np.trace(covariance) / len(covariance) or 1.0
    covariance = (1 - shrinkage) * covariance + shrinkage * variance * np.eye(len(covariance))
    return partial(cho_solve, cho_factor(covariance, check_finite=False), check_finite=False)


def _iterated(data: Floats, m: int, shrinkage: float) -> Solver:
    """Return the same by conjugate gradients, which never form Σ and so suit a dense cap."""
    from scipy.sparse.linalg import LinearOperator, cg

    n_channels, n_lags = data.shape[1], data.shape[2] - m + 1
    data, by_channel = np.ascontiguousarray(data), np.hstack(list(data))
    mean, square = (
        sliding_window_view(moment.mean(axis=0), n_lags, axis=-1).mean(axis=-1)
        for moment in (data, data**2)
    )
    variance = np.mean(square - mean**2) or 1.0

    def times_covariance(weights: Floats) -> Floats:
        output = cross_correlate(data, weights.reshape(n_channels, m), 0, n_lags)
        padded = np.pad(output - output.mean(), [(0, 0), (m - 1, m - 1)])
        lagged = sliding_window_view(padded, m, axis=-1)[..., ::-1].reshape(-1, m)
        product = (by_channel @ lagged).ravel() / output.size
        return (1 - shrinkage) * product + shrinkage * variance * weights

    covariance = LinearOperator((mean.size, mean.size), times_covariance, dtype=float)
    rough = LinearOperator(covariance.shape, _by_map(data, m, shrinkage, variance), dtype=float)
    return lambda pattern: cg(covariance, pattern, rtol=1e-4, M=rough)[0]


def _by_map(data: Floats, m: int, shrinkage: float, variance: float) -> Solver:
    """Return a ↦ Σ⁻¹a as if the principal components were independent. It spares most steps."""
    centred = data - data.mean(axis=0)
    _, maps = np.linalg.eigh(np.tensordot(centred, centred, ((0, 2), (0, 2))))
    courses = np.tensordot(maps, centred, (0, 1))  # (components, trials, times)
    moments = courses.transpose(0, 2, 1) @ courses / len(data)
    stretches = [moments[:, lag : lag + m, lag : lag + m] for lag in range(data.shape[2] - m + 1)]
    blocks = (1 - shrinkage) * np.mean(stretches, axis=0) + shrinkage * variance * np.eye(m)
    inverses = np.linalg.inv(blocks)
    return lambda a: (maps @ np.vecdot(inverses, (maps.T @ a.reshape(-1, m))[:, None])).ravel()


class Beamformer:
    """One subject's trials at the working rate, and their covariance over channels × time."""

    def __init__(
        self, subject: Subject, context: Context, sfreq_hz: float, shrinkage: float, source: Source
    ) -> None:
        self.component: Component = context.component
        # Never so slow that the template or the window is left with fewer than four samples.
        spans_ms = np.ptp(context.template.times_ms), np.ptp(self.component.window_ms)
        sfreq_hz = min(max(sfreq_hz, 4000 / float(min(spans_ms))), subject.target.sfreq_hz)
        self.template = context.template.resample(sfreq_hz)
        # The trials' grid runs through the template's samples, so that the two can be blended.
        anchor, step = self.template.times_ms[0], 1000 / sfreq_hz
        start = anchor - (anchor - subject.target.times_ms[0] + 1e-6) // step * step
        grid = (start, subject.target.times_ms[-1])
        self.trials = subject.effect.resample(sfreq_hz, grid)
        data = self.trials.data_uv
        if source == "standard" and subject.standard is not None and len(subject.standard) > 1:
            noise = subject.standard.resample(sfreq_hz, grid).data_uv
            data = noise - noise.mean(axis=0)
        # Σ is estimated from every stretch of the epoch that the filter will be shown.
        m = len(self.template.times_ms)
        first, latencies_ms = placements(self.trials, self.template, self.component)
        seen = data[..., max(first, 0) : first + len(latencies_ms) + m - 1]
        solver = _factorized if self.template.data_uv.size <= _MAX_FACTORIZED else _iterated
        self._solve = solver(seen, m, shrinkage)

    def weights(self, pattern: Floats) -> Floats:
        """Return w = Σ⁻¹a / (aᵀΣ⁻¹a): the filter of least variance that passes a unchanged."""
        solved = self._solve(pattern.ravel())
        return (solved / (pattern.ravel() @ solved or 1.0)).reshape(pattern.shape)

    def locate(self, template: Template) -> Estimate:
        """Return where the output is highest, and that output in µV at the template's peak."""
        first, latencies_ms = placements(self.trials, template, self.component)
        weights = self.weights(template.data_uv)
        output = cross_correlate(self.trials.data_uv, weights, first, len(latencies_ms))
        latency_ms, gain, flags = find_peak(output, latencies_ms)
        wave = template.at(self.component.channels)
        peak_uv = np.interp(template.peak_ms, template.times_ms, wave)
        return Estimate(
            trial_latency_ms=latency_ms, trial_amplitude_uv=gain * peak_uv, trial_flags=flags
        )


class LCMV(Method):
    """Peak output of a beamformer that passes the template and suppresses the rest.

    Parameters
    ----------
    sfreq_hz : float or None
        The rate that it works at, at most the data's and enough for 4 samples in the window.
        None is 50 Hz, and more for a brief component.
    shrinkage : float
        How far the covariance is drawn towards a multiple of the identity; 1 is all the way.
    covariance : {"standard", "target"}
        The trials that give the covariance. Without standards, the targets do.
    """

    name = "lcmv"
    citation = "van Vliet et al. (2016); Depuydt et al. (2023), M5"
    bibtex = (
        DEPUYDT
        + """@article{vanvliet2016,
  author = {van Vliet, M. and Chumerin, N. and De Deyne, S. and Wiersema, J. R. and Fias, W.
            and Storms, G. and Van Hulle, M.},
  title = {Single-trial {ERP} component analysis using a spatiotemporal {LCMV} beamformer},
  journal = {IEEE Transactions on Biomedical Engineering},
  volume = {63},
  number = {1},
  pages = {55--66},
  year = {2016},
  doi = {10.1109/TBME.2015.2468588}
}
"""
    )
    family = "beamformer"
    amplitude = "peak"
    tuning_grid = ({"sfreq_hz": cutoffs(25), "shrinkage": [0.02, 0.1, 0.5]},)

    sfreq_hz: PositiveFloat | None = None
    shrinkage: Annotated[float, Field(gt=0, le=1)] = 0.5
    covariance: Source = "standard"

    def beamformer(self, subject: Subject, context: Context) -> Beamformer:
        sfreq_hz = self.sfreq_hz or _SFREQ_HZ / context.component.time_scale
        return context.shared(
            ("lcmv", sfreq_hz, self.shrinkage, self.covariance),
            lambda: Beamformer(subject, context, sfreq_hz, self.shrinkage, self.covariance),
        )

    def estimate(self, subject: Subject, context: Context) -> Estimate:
        beamformer = self.beamformer(subject, context)
        return beamformer.locate(beamformer.template)


class IterativeLCMV(LCMV, Iterative):
    """The beamformer with a template that is adapted to the subject."""

    name = "lcmv_iter"
    citation = "van Vliet et al. (2016); Depuydt et al. (2023), M8"

    def estimate(self, subject: Subject, context: Context) -> Estimate:
        beamformer = self.beamformer(subject, context)
        return self.iterate(
            beamformer.locate, beamformer.trials, beamformer.template, context.component
        )
