"""A subject as ``bayes`` sees it: at one working rate, in the directions in which the EEG varies.

Times are whole steps on a lattice, of which the shortest window holds about ``STEPS``.
"""

import hashlib
import pickle
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from erpbench import Context, Floats, Subject, Trials, UnsupportedError

from .expectation import Expectation, map_covariance, maps_and_readouts, span_ms
from .noise import subspace

Steps: TypeAlias = NDArray[np.intp]

STEPS = 80
_STEPS_PER_SAMPLE = 4
_MAX_SAMPLES = 160  # reached only when a brief and a long component are measured together
_MIN_TRIALS = 4


@dataclass(frozen=True, eq=False)
class Design:
    """The cell of each target trial, and its predictors."""

    names: tuple[str, ...]
    cell: Steps  # (trials,)
    members: Floats  # (trials, cells): 1 in the trial's cell
    predictors: Floats  # (trials, columns): orthogonal to each other and to the cells

    @classmethod
    def of(cls, metadata: pd.DataFrame, context: Context) -> "Design":
        labels = metadata[context.cells] if context.cells else pd.Series("", metadata.index)
        cell, names = pd.factorize(labels, use_na_sentinel=False)
        members = np.eye(len(names))[cell]
        values = metadata[list(context.predictors)].astype(float).reset_index(drop=True)
        values = values.where(np.isfinite(values))
        # A trial without a value is expected where its cell is.
        centred = ((values - values.groupby(cell).transform("mean")) / values.std()).fillna(0)
        basis, sizes, _ = np.linalg.svd(centred.to_numpy(float), full_matrices=False)
        predictors = basis[:, sizes > 1e-6] * np.sqrt(len(cell))
        return cls(tuple(map(str, names)), cell, members, predictors)

    def centred(self, values: Floats, weights: Floats) -> Floats:
        """Subtract from (trials, ...) values the weighted mean of their cell."""
        shares = self.members.T * weights
        means = np.tensordot(shares / shares.sum(axis=1, keepdims=True), values, 1)
        return values - means[self.cell]


@dataclass(frozen=True, eq=False)
class Data:
    """The trials, scaled to an SD of about 1, and all else that the fit is told."""

    target: Floats  # (trials, directions, times)
    standard: Floats | None
    times: Steps
    origin_ms: float
    step_ms: float
    named: tuple[Expectation, ...]
    design: Design
    responses: Steps | None  # of each trial; far beyond the epoch where there was none
    map_root: Floats  # of the prior covariance of a map of norm 1

    @classmethod
    def of(cls, subject: Subject, contexts: Sequence[Context], use_rt: bool) -> "Data":
        trials = subject.target
        spans_ms = np.array([span_ms(context, trials) for context in contexts])
        origin_ms, step_ms, times = _lattice(trials, spans_ms)
        extent_ms = origin_ms + times[0] * step_ms, origin_ms + times[-1] * step_ms
        parts = [
            part.resample(1000 / ((times[1] - times[0]) * step_ms), extent_ms).data_uv
            for part in (trials, subject.standard)
            if part is not None
        ]
        design = Design.of(trials.metadata, contexts[0])
        residuals = np.concatenate(
            [design.centred(parts[0], np.ones(len(trials)))]
            + [part - part.mean(axis=0) for part in parts[1:]]
        )
        unit_uv = residuals.std(axis=-1).mean()
        if len(residuals) - len(design.names) < _MIN_TRIALS - 1 or unit_uv <= 1e-9 * parts[0].std():
            raise UnsupportedError(
                f"it learns the noise from the trials, and needs {_MIN_TRIALS} or more that differ"
                + (", and one more for each further condition" if len(design.names) > 1 else "")
            )

        space = subspace(residuals)
        target, *standard = (space / unit_uv @ part for part in parts)
        named = []
        maps = maps_and_readouts(contexts, spans_ms, trials.channels, space)
        spans = (spans_ms - origin_ms) / step_ms
        for context, (start, stop), (topography, readout) in zip(
            contexts, spans, maps, strict=True
        ):
            component = context.component
            times_ms = np.array([*component.window_ms, context.expected_latency_ms])
            first, last, latency = (times_ms - origin_ms) / step_ms
            span = int(np.ceil(start - 1e-6)), int(stop + 1e-6)
            size = float(np.linalg.norm(topography))
            named.append(
                Expectation(
                    window=(first, last),
                    span=span,
                    latency=latency,
                    map=topography / size,
                    size=size / unit_uv,
                    readout=readout * unit_uv,
                    sign=component.sign,
                )
            )
        grand = space @ contexts[0].grand_average.pick(trials.channels).crop(extent_ms).data_uv
        responses = None
        if use_rt:
            steps = np.nan_to_num((_reaction_times_ms(trials) - origin_ms) / step_ms, nan=np.inf)
            responses = steps.clip(-20 * np.ptp(times), 20 * np.ptp(times)).round().astype(np.intp)
        return cls(
            target,
            standard[0] if standard else None,
            times,
            origin_ms,
            step_ms,
            tuple(named),
            design,
            responses,
            np.linalg.cholesky(map_covariance(target, grand)),
        )

    @cached_property
    def map_root_inverse(self) -> Floats:
        return np.linalg.inv(self.map_root)

    def digest(self) -> bytes:
        """Return a hash of everything here."""
        return hashlib.sha256(pickle.dumps(astuple(self))).digest()

    def nearest(self, time: float) -> Expectation:
        """Return the component whose window sets the time scale of a wave at this time."""
        return min(self.named, key=lambda named: abs(time - sum(named.window) / 2) / named.length)


def _lattice(trials: Trials, windows_ms: Floats) -> tuple[float, float, Steps]:
    """Return the origin, the step, and the samples: the windows and their length to either side."""
    lengths_ms = windows_ms[:, 1] - windows_ms[:, 0]
    origin_ms, step_ms = windows_ms[lengths_ms.argmin(), 0], lengths_ms.min() / STEPS
    first = (max((windows_ms[:, 0] - lengths_ms).min(), trials.times_ms[0]) - origin_ms) / step_ms
    last = (min((windows_ms[:, 1] + lengths_ms).max(), trials.times_ms[-1]) - origin_ms) / step_ms
    least = max(_STEPS_PER_SAMPLE, trials.step_ms / step_ms, (last - first) / _MAX_SAMPLES)
    stride = int(np.ceil(least - 1e-6))
    samples = np.arange(np.ceil(first / stride - 1e-6), np.floor(last / stride + 1e-6) + 1)
    return float(origin_ms), float(step_ms), stride * samples.astype(np.intp)


def _reaction_times_ms(trials: Trials) -> Floats:
    column = trials.metadata.get("rt_ms", pd.Series(np.nan, trials.metadata.index))
    times_ms = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if np.isfinite(times_ms).sum() < _MIN_TRIALS:
        raise UnsupportedError(
            f"use_rt needs a reaction time (the column rt_ms) for {_MIN_TRIALS} or more target "
            "trials. Give them, or leave use_rt off"
        )
    return times_ms
