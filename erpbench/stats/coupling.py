"""Measures and tests of how the means of two windows vary together over trials.

The test is against surrogate trials, which keep a recording's noise and lose the coupling.
Noise does not know when the event came: its covariance depends on the lag alone. Components are
tied to the event. The covariance of the trials is therefore modelled as the sum of

- noise, any function of the lag, which takes in drift;
- any covariance among the times from the event to the middle of the gap between the windows;
- any covariance among the times after the middle of the early window, as components overlap;
- the coupling, c·(early lateᵀ + late earlyᵀ), of two bumps that fill the windows.

Generalised least squares gives c. A surrogate is a real trial with just so much of the late
component taken out, in proportion to its early amplitude, that c becomes 0.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Span
from ..core.component import check_window
from ..core.errors import InputError
from ..core.trials import Trials
from .inference import one_sample_t
from .tables import long_table

N_BINS = 24


def window_weights(trials: Trials, early_ms: Span, late_ms: Span, segment_ms: Span) -> Floats:
    """Return the (times, 3) matrix that takes the early, late and segment means."""
    weights = np.zeros((len(trials.times_ms), 3))
    windows = {"early window": early_ms, "late window": late_ms, "segment": segment_ms}
    for column, (name, window) in enumerate(windows.items()):
        check_window(name, window, trials.times_ms, "coupling")
        weights[trials.samples(window), column] = 1
    if early_ms[1] > late_ms[0]:
        raise InputError("coupling: the early window must end before the late one starts.")
    return weights / weights.sum(axis=0)


def coupling_tests(
    data: Mapping[str, Floats],
    times_ms: Floats,
    windows: Floats,
    windows_ms: tuple[Span, Span, Span],
    n_surrogates: int,
    rng: np.random.Generator,
) -> dict[str, pd.DataFrame]:
    """Return the ``tests``, ``subjects`` and ``null`` of each subject's (trials, times)."""
    reader = CouplingReader.fit(list(data.values()), times_ms, *windows_ms[:2])
    nulls = np.array(
        [null_distribution(x, windows, reader, n_surrogates, rng) for x in data.values()]
    )
    found = measures(data.values(), windows)
    raw, partial, coefficient = found.values()
    null, observed = nulls.mean(axis=0), coefficient.mean()
    tail = min(np.sum(null <= observed), np.sum(null >= observed))
    test = {
        "n_subjects": len(data),
        "raw_r": raw.mean(),
        "raw_p": one_sample_t(np.arctanh(raw)).p,
        "partial_r": partial.mean(),
        "partial_p": one_sample_t(np.arctanh(partial)).p,
        "coefficient": observed,
        "coefficient_p": one_sample_t(coefficient).p,
        "null_mean": null.mean(),
        "null_low": np.quantile(null, 0.025),
        "null_high": np.quantile(null, 0.975),
        "excess": observed - null.mean(),
        "p": min(2 * (tail + 1) / (n_surrogates + 1), 1.0),
    }
    subjects = long_table({"subject": list(data)}, **found, null_mean=nulls.mean(axis=1))
    return {
        "tests": pd.DataFrame([test]),
        "subjects": subjects,
        "null": pd.DataFrame({"coefficient": null}),
    }


def measures(subjects: Iterable[Floats], windows: Floats) -> dict[str, Floats]:
    """Return the ``raw_r``, ``partial_r`` and ``coefficient`` of each (trials, times) array."""
    covariance = np.array([np.cov((trials @ windows).T) for trials in subjects])
    return {
        "raw_r": _correlation(covariance),
        "partial_r": -_correlation(np.linalg.inv(covariance)),
        "coefficient": early_coefficient(covariance),
    }


def thirds(trials: Floats, windows: Floats, *, subtract: bool) -> Floats:
    """Return (3, times): the averages of the trials with a low, middle and high early mean."""
    early, _, segment = (trials @ windows).T
    order = np.argsort(early - segment if subtract else early, kind="stable")
    return np.array([trials[rows].mean(axis=0) for rows in np.array_split(order, 3)])


def _correlation(covariance: Floats) -> Floats:
    return covariance[:, 0, 1] / np.sqrt(covariance[:, 0, 0] * covariance[:, 1, 1])


@dataclass(frozen=True, eq=False)
class CouplingReader:
    """Reads the coupling c from trials: it is the mean of zᵀ·form·z, with z = trial·bins.

    Attributes
    ----------
    bins
        (times, contrasts): means over short bins, less their level, so no baseline matters.
    late
        (times,): the assumed shape of the late component.
    """

    bins: Floats
    form: Floats
    late: Floats

    @classmethod
    def fit(
        cls, subjects: Sequence[Floats], times_ms: Floats, early_ms: Span, late_ms: Span
    ) -> "CouplingReader":
        """Weight the estimate for the noise of these (trials, times) arrays."""
        from scipy.linalg import helmert, toeplitz

        size = max(round(len(times_ms) / N_BINS), 1)
        n_bins = len(times_ms) // size
        means = (np.arange(len(times_ms))[:, None] // size == np.arange(n_bins)) / size
        centres_ms = times_ms @ means
        contrasts = helmert(n_bins).T
        bins = means @ contrasts
        early, late = _bump(times_ms, early_ms), _bump(times_ms, late_ms)
        lags = np.array([toeplitz(lag) for lag in np.eye(n_bins)[1:]])
        parts = list(contrasts.T @ lags @ contrasts)
        for shape, inside in (
            (early, (centres_ms > 0) & (centres_ms < (early_ms[1] + late_ms[0]) / 2)),
            (late, centres_ms > np.mean(early_ms)),
        ):
            free = [shape @ bins, *contrasts[inside]]
            parts += [_both(a, b) for a, b in combinations_with_replacement(free, 2)]
            # A high-pass filter gives each component a slow tail across the epoch.
            parts.append(_both(shape @ bins, times_ms / 1000 @ bins))

        # The weights rest on a few numbers, shared by all subjects: weights that followed the
        # chance covariances of the trials would bias the estimate.
        pooled = sum(cov / np.trace(cov) for cov in (np.cov((x @ bins).T) for x in subjects))
        noise = np.array(parts[: len(lags)]).reshape(len(lags), -1).T
        smooth = noise @ np.linalg.lstsq(noise, np.ravel(pooled))[0]
        variances, axes = np.linalg.eigh(smooth.reshape(n_bins - 1, -1))
        whiten = axes / np.sqrt(np.abs(variances) + 1e-2 * variances.mean())

        others = (whiten.T @ np.array(parts) @ whiten).reshape(len(parts), -1).T
        wanted = np.ravel(whiten.T @ _both(early @ bins, late @ bins) @ whiten)
        unique = wanted - others @ np.linalg.lstsq(others, wanted, rcond=1e-9)[0]
        if not unique @ unique > 1e-6 * (wanted @ wanted):
            raise InputError(
                "coupling cannot be told from noise with so few samples around these windows. "
                "Use wider windows, or a longer epoch."
            )
        weights = unique.reshape(whiten.shape) / (unique @ unique)
        return cls(bins, whiten @ weights @ whiten.T, late)

    def early_amplitude(self, trials: Floats) -> Floats:
        """Return each trial's early amplitude, read with a filter that is blind to the late one."""
        return trials @ (self.bins @ (2 * self.form @ (self.late @ self.bins)))

    def coupling(self, trials: Floats) -> Floats:
        """Return each centred trial's contribution to c."""
        z = trials @ self.bins
        return np.sum(z @ self.form * z, axis=1)

    def surrogates(self, trials: Floats) -> Floats:
        """Return centred (trials, times) with their coupling taken out."""
        amplitude = self.early_amplitude(trials)
        slope = self.coupling(trials).sum() / (amplitude @ amplitude)
        return trials - slope * np.outer(amplitude, self.late)


def null_distribution(
    trials: Floats, windows: Floats, reader: CouplingReader, n: int, rng: np.random.Generator
) -> Floats:
    """Return ``n`` values that the coefficient could take in these trials without coupling.

    ``windows`` (times, 3) gives the early, late and whole-segment means; the coefficient is that
    of the early mean in the regression of the late mean on the other two.

    The surrogates are built from the very trials under test, and so follow their chance
    fluctuations. Each resample of the surrogates is therefore measured against surrogates of its
    own, as the data are, and that difference is added to the coefficient of the surrogates.
    """
    surrogates = reader.surrogates(trials - trials.mean(axis=0))
    n_trials = len(surrogates)
    counts = rng.multinomial(n_trials, np.full(n_trials, 1 / n_trials), size=n)
    counts = np.vstack([np.ones(n_trials), counts])
    features = np.column_stack([surrogates @ windows, reader.early_amplitude(surrogates)])
    products = (features[:, :, None] * features[:, None, :]).reshape(n_trials, -1)
    moments = (counts @ products).reshape(-1, 4, 4)
    slopes = counts @ reader.coupling(surrogates) / moments[:, 3, 3]
    uncouple = np.tile(np.eye(3, 4), (n + 1, 1, 1))
    uncouple[:, :, 3] = -np.outer(slopes, reader.late @ windows)
    found = early_coefficient(moments)
    expected = early_coefficient(uncouple @ moments @ uncouple.mT)
    return found[0] + (found - expected)[1:]


def early_coefficient(moments: Floats) -> Floats:
    """Return the slope of late on early, given segment, from their (..., 3, 3) covariance."""
    early, segment, shared = moments[..., 0, 0], moments[..., 2, 2], moments[..., 0, 2]
    covariance = moments[..., 0, 1] * segment - shared * moments[..., 1, 2]
    return covariance / (early * segment - shared**2)


def _bump(times_ms: Floats, window_ms: Span) -> Floats:
    return np.exp(-0.5 * ((times_ms - np.mean(window_ms)) / (np.ptp(window_ms) / 3)) ** 2)


def _both(a: Floats, b: Floats) -> Floats:
    return np.outer(a, b) + np.outer(b, a)
