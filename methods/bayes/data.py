"""A subject as ``bayes`` sees it: at one working rate, in the directions in which the EEG varies.

Times are shares of the component's window: 0 is its start, and 1 its end.
"""

import hashlib
import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from erpbench import Context, Floats, Subject, Trials, UnsupportedError, Waveform

from .._responses import reaction_times

_SAMPLES_PER_WINDOW = 20
_MIN_TRIALS = 4


@dataclass(frozen=True, eq=False)
class Design:
    """The cell of each target trial, and its predictors."""

    names: tuple[str, ...]
    cell: NDArray[np.intp]  # (trials,)
    predictors: Floats  # (trials, columns): of SD 1, orthogonal to each other and to the cells

    @classmethod
    def of(cls, metadata: pd.DataFrame, context: Context) -> "Design":
        labels = metadata[context.cells] if context.cells else pd.Series("", metadata.index)
        cell, names = pd.factorize(labels, use_na_sentinel=False)
        values = metadata[list(context.predictors)].astype(float).reset_index(drop=True)
        values = values.where(np.isfinite(values))
        # A trial without a value is expected where its cell is.
        centred = ((values - values.groupby(cell).transform("mean")) / values.std()).fillna(0)
        basis, sizes, _ = np.linalg.svd(centred.to_numpy(float), full_matrices=False)
        return cls(tuple(map(str, names)), cell, basis[:, sizes > 1e-6] * np.sqrt(len(cell)))

    @property
    def members(self) -> Floats:
        """(trials, cells): 1 in the trial's cell."""
        return np.eye(len(self.names))[self.cell]

    def fitted(self, values: Floats, weights: Floats) -> Floats:
        """Return what the cells and predictors explain of one value for each trial."""
        columns, root = np.hstack([self.members, self.predictors]), np.sqrt(weights)
        return columns @ np.linalg.lstsq(columns * root[:, None], values * root)[0]

    def centred(self, trials: Floats) -> Floats:
        """Subtract from each trial the average of its cell."""
        shares = self.members / self.members.sum(axis=0)
        return trials - np.tensordot(shares.T, trials, 1)[self.cell]


@dataclass(frozen=True, eq=False)
class Data:
    """The trials, and all else that the fit is told."""

    target: Floats  # (trials, directions, times)
    standard: Floats | None
    times: Floats
    window_ms: tuple[float, float]
    design: Design
    group: Floats  # (directions, times): other people's average, or 0 if there are none
    template_map: Floats  # (directions,), in µV
    space: Floats  # (directions, channels)
    readout: Floats  # from directions to the measurement channel
    expected: float  # latency
    responses: Floats | None  # each trial's reaction time, if they may be used

    @classmethod
    def of(cls, subject: Subject, context: Context, design: Design, use_rt: bool) -> "Data":
        trials, (start, stop) = subject.target, context.component.window_ms
        step_ms = max((stop - start) / _SAMPLES_PER_WINDOW, trials.step_ms)
        first_ms = max(start - (stop - start), trials.times_ms[0])
        last_ms = min(stop + (stop - start), trials.times_ms[-1])
        working = 1000 / step_ms, (first_ms, last_ms)
        target = trials.resample(*working)
        standard = subject.standard.resample(*working).data_uv if subject.standard else None
        group = context.grand_average.pick(trials.channels).resample(*working).data_uv
        if np.allclose(context.grand_average.data_uv, subject.difference.data_uv):
            group = np.zeros_like(group)

        residuals = design.centred(target.data_uv)
        if standard is not None:
            residuals = np.concatenate([residuals, standard - standard.mean(axis=0)])
        alike = residuals.std() <= 1e-9 * target.data_uv.std()
        if alike or len(residuals) - len(design.names) < _MIN_TRIALS - 1:
            raise UnsupportedError(
                f"it learns the noise from the trials, and needs {_MIN_TRIALS} or more that differ"
                + (", and one more for each further condition" if len(design.names) > 1 else "")
            )

        responses = (reaction_times(trials) - start) / (stop - start) if use_rt else None
        if responses is not None and np.isfinite(responses).sum() < _MIN_TRIALS:
            raise UnsupportedError(f"use_rt needs a reaction time for {_MIN_TRIALS} or more trials")

        space = _subspace(residuals)
        readout = space @ _readout(trials, context)
        if not np.linalg.norm(readout) > 1e-6:
            raise UnsupportedError("the measurement channel is flat")
        template_map = space @ _template_map(trials, context)
        if not context.component.sign * template_map @ readout > 0:
            template_map = context.component.sign * readout * residuals.std()
        return cls(
            target=space @ target.data_uv,
            standard=None if standard is None else space @ standard,
            times=(target.times_ms - start) / (stop - start),
            window_ms=(start, stop),
            design=design,
            group=space @ group,
            template_map=template_map,
            space=space,
            readout=readout,
            expected=(context.expected_latency_ms - start) / (stop - start),
            responses=responses,
        )

    @property
    def n_standards(self) -> float:
        """Without standards, nothing noisy is subtracted: as if they were countless."""
        return np.inf if self.standard is None else len(self.standard)

    def ms(self, shares: Floats) -> Floats:
        """Turn shares of the window into times after the event."""
        start, stop = self.window_ms
        return start + shares * (stop - start)

    def digest(self) -> bytes:
        """Return a key that differs whenever the fit could."""
        return hashlib.blake2b(pickle.dumps(self)).digest()


def _subspace(data: Floats) -> Floats:
    """Return (directions, channels): the orthonormal directions in which these trials vary."""
    centred = data - data.mean(axis=-1, keepdims=True)
    power, directions = np.linalg.eigh((centred @ centred.transpose(0, 2, 1)).sum(axis=0))
    # Rounding in a file leaves a trace in directions that a reference or ICA emptied.
    typical = np.median(power[power >= 1e-9 * power[-1]])
    return directions[:, power > 1e-2 * typical].T


def _readout(trials: Trials, context: Context) -> Floats:
    """Return the weights of the channels that give the measurement channel."""
    n = len(trials.channels)
    impulses = Waveform(np.eye(n, n + 1), np.arange(n + 1.0), trials.channels)
    return impulses.at(context.component.channels)[:n]


def _template_map(trials: Trials, context: Context) -> Floats:
    """Average the template's maps where it goes the component's way."""
    template = context.template.pick(trials.channels)
    wave = context.component.sign * template.at(context.component.channels)
    # If it never does, the component is a dip in a wave of the other sign.
    weights = np.maximum(wave, 0) ** 2 if wave.max() > 0 else wave - wave.mean()
    return template.data_uv @ weights / max(np.maximum(weights, 0).sum(), 1e-300)
