"""The oracle's model of the background: a vector autoregression, fitted without the component."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from ..core.arrays import Floats
from ..core.filters import resample
from ..simulation.background import Background
from ..simulation.draw import Draw

_STEP_MS = 16.0  # for the P300
_FINEST = 0.5  # of that step. Finer samples lie in the stop band of the usual filters.
_ORDER = 12
_FOLDS = 8
_RIDGE = 1.0  # prior precision of a weight, in samples, for each direction and step of lag


@dataclass(frozen=True, eq=False)
class OracleNoise:
    """Vector autoregressions of component-free trials, each fitted without one fold of them.

    Trial ``i`` is in fold ``i % _FOLDS``, and is scored by the model that left it out.
    """

    in_time: Floats  # (times, working times)
    in_space: Floats  # (directions, channels)
    means: Floats  # (folds, directions, working times): the evoked response
    whiteners: Floats  # (folds, directions, lags × directions): from samples to innovations
    variances: Floats  # of each trial's innovations

    def match(
        self, data_uv: Floats, rows: NDArray[np.intp], topography: Floats, waves: Floats
    ) -> tuple[Floats, Floats]:
        """Return xᵀΣ⁻¹s and sᵀΣ⁻¹s, (trials, waves), for trials x and s = topography × wave."""
        data, pattern = self.in_space @ data_uv @ self.in_time, self.in_space @ topography
        lagged_waves = _lagged((waves @ self.in_time)[:, None])
        flat_waves = lagged_waves.reshape(len(waves), -1)
        wave_moments = lagged_waves.transpose(0, 2, 1) @ lagged_waves
        match, energy = np.empty((2, len(data), len(waves)))
        for fold, (mean, whitener) in enumerate(zip(self.means, self.whiteners, strict=True)):
            own = rows % _FOLDS == fold
            response = whitener.reshape(len(pattern), _ORDER + 1, -1) @ pattern
            filtered = _lagged(data[own] - mean) @ (whitener.T @ response)
            match[own] = filtered.reshape(-1, flat_waves.shape[1]) @ flat_waves.T
            energy[own] = np.tensordot(wave_moments, response.T @ response)
        variances = self.variances[rows, None]
        return match / variances, energy / variances


def noise_of(draw: Draw, time_scale: float) -> tuple[OracleNoise, NDArray[np.intp]]:
    """Return the noise model, and the place of each target among the trials that it describes."""
    artefacts = draw.design.artefacts
    if artefacts.blinks or artefacts.outliers:  # these differ from draw to draw
        trials = np.concatenate(draw.noise())
        noise = _fit_noise(trials, draw.background.times_ms, time_scale)
        return noise, np.arange(len(draw.targets))
    return _background_noise(draw.background, time_scale), draw.targets


@lru_cache(maxsize=32)
def _background_noise(background: Background, time_scale: float) -> OracleNoise:
    return _fit_noise(background.data_uv.astype(np.float64), background.times_ms, time_scale)


def _fit_noise(data_uv: Floats, times_ms: Floats, time_scale: float) -> OracleNoise:
    in_time, in_space = _rough_whiteners(data_uv, times_ms, time_scale)
    data = in_space @ data_uv @ in_time
    n_trials, _, n_times = data.shape
    folds = np.arange(n_trials) % _FOLDS
    centred = data - data.mean(axis=0)
    size = np.sqrt(np.mean(centred**2, axis=(1, 2), keepdims=True))
    centred /= np.maximum(size, np.median(size))  # or a few loud trials would decide the fit
    parts = (_lagged(centred[folds == fold]) for fold in range(_FOLDS))
    moments = [np.tensordot(part, part, ((0, 1), (0, 1))) for part in parts]
    total = np.sum(moments, axis=0)

    means, whiteners, variances, optimism = [], [], np.empty(n_trials), []
    for fold, own_moments in enumerate(moments):
        own, others = folds == fold, folds != fold
        mean = data[others].mean(axis=0)
        whitener = _whitener(total - own_moments, n_times * int(others.sum()))
        variances[own] = np.mean((_lagged(data[own] - mean) @ whitener.T) ** 2, axis=(1, 2))
        unseen, seen = (np.sum(whitener @ m * whitener) for m in (own_moments, total - own_moments))
        optimism.append(unseen / own.sum() / (seen / others.sum()))
        means.append(mean)
        whiteners.append(whitener)
    # An estimated filter errs twice: it passes more noise, and overrates the signal.
    variances *= np.mean(optimism)
    return OracleNoise(in_time, in_space, np.array(means), np.array(whiteners), variances)


def _rough_whiteners(data_uv: Floats, times_ms: Floats, time_scale: float) -> tuple[Floats, Floats]:
    """Whiten as if all directions had one spectrum, so that a ridge shrinks towards that."""
    step_ms = max(_STEP_MS * max(time_scale, _FINEST), times_ms[1] - times_ms[0])
    working_ms = np.arange(times_ms[0], times_ms[-1] + 1e-6, step_ms)
    # Differences are stationary whatever baseline was subtracted.
    in_time = np.diff(resample(np.eye(len(times_ms)), times_ms, working_ms))
    data = (data_uv - data_uv.mean(axis=0)) @ in_time
    power, directions = np.linalg.eigh(np.tensordot(data, data, ((0, 2), (0, 2))))
    heard = power > 1e-8 * power[-1]
    in_space = (directions[:, heard] / np.sqrt(power[heard])).T
    series = (in_space @ data).reshape(-1, data.shape[-1])
    products = series.T @ series
    lags = np.arange(len(products))
    autocovariance = np.array([products.trace(lag) for lag in lags])
    factor = np.linalg.cholesky(autocovariance[np.abs(lags[:, None] - lags)])
    return in_time @ np.linalg.inv(factor).T, in_space


def _lagged(data: Floats) -> Floats:
    """Turn (trials, directions, times) into (trials, times, lags × directions), oldest first."""
    n_trials, n_directions, n_times = data.shape
    padded = np.zeros((n_trials, (_ORDER + n_times) * n_directions))
    padded[:, _ORDER * n_directions :] = data.transpose(0, 2, 1).reshape(-1, n_times * n_directions)
    windows = sliding_window_view(padded, (_ORDER + 1) * n_directions, axis=1)
    return windows[:, ::n_directions].copy()


def _whitener(moments: Floats, n_samples: int) -> Floats:
    """Regress the present on the past, with a ridge that grows with the lag."""
    n = len(moments) // (_ORDER + 1)
    ridge = np.repeat(_RIDGE * n * np.arange(_ORDER, -1, -1) + 1e-3, n)
    factor = np.linalg.cholesky((moments + np.diag(ridge)) / n_samples)
    return solve_triangular(factor.T, np.eye(len(factor))[:, -n:]).T
