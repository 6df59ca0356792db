"""Tests of regression coefficients that generalise over subjects, or subjects and items both.

Each subject has a fit of their own, and the estimate is the mean of their coefficients. Subjects
who saw the same items share those items' quirks, so the spread between subjects misses a part of
the error: the covariance of two subjects' coefficients. It is estimated from how their residuals
agree item by item, and added. With complete data this is what a mixed model with random
slopes for subjects and random intercepts for items gives.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.arrays import Floats
from .inference import Interval, TTest
from .two_stage import Contrast, TwoStage

_MAX_UNITS = 60  # more would slow the draws of null maps, and hardly change them
_ITEM_PROPERTY = 0.75  # the share of the weights' variance that is then between items


@dataclass(frozen=True, eq=False)
class Effect:
    """A contrast at each of many points, which are the last axis of every array.

    Attributes
    ----------
    estimate
        (dimensions, points), in the units of the coefficients.
    se
        Its standard error, if it has one dimension.
    f, variance, df
        The F ratio, its denominator, and the degrees of freedom of that.
    subject_units, item_units
        (units, values, points): independent samples of the two kinds of error, from which
        ``stats.search`` draws maps without an effect. There are no item units over subjects alone.
    subject_share
        How much of such a map is drawn from the subjects.
    """

    estimate: Floats
    se: Floats
    f: Floats
    variance: Floats
    df: Floats
    subject_units: Floats
    item_units: Floats | None
    subject_share: Floats

    @property
    def p(self) -> Floats:
        """The p of each point by itself. With several dimensions, it assumes sphericity."""
        from scipy.special import fdtrc

        return np.asarray(fdtrc(len(self.estimate), self.df, self.f))

    def interval(self, n: int) -> Interval:
        """Summarise an effect of one dimension at one point."""
        se = self.se.item() if np.isfinite(self.f.item()) else np.nan
        return TTest(self.estimate.item(), se, self.df.item(), np.nan, n).interval


class ContrastTest:
    """What a contrast's test needs of the design, worked out once for any number of responses.

    ``items`` numbers each trial's item from 0. Items that no two subjects share are already part
    of the spread between subjects, and are then ignored. So are items whose own means the design
    fits, since they are no sample.
    """

    def __init__(
        self, stage: TwoStage, contrast: Contrast, items: NDArray[np.intp] | None = None
    ) -> None:
        self.contrast = contrast
        designs = [stage.subjects[index] for index in contrast.subjects]
        weights = [contrast.within @ design.weights for design in designs]
        # In these units trial noise is the same in every direction, so that the test of a factor
        # does not depend on how its levels are coded.
        self._whiten = np.linalg.inv(
            np.linalg.cholesky(np.mean([w @ w.T for w in weights], axis=0))
        )
        group, tested = contrast.group, contrast.tested
        self._over_subjects = np.linalg.pinv(group)[tested]
        self._n_nuisance, self._rank = int(np.sum(~tested)), group.shape[1]
        self._axes = np.linalg.qr(np.c_[group[:, ~tested], group[:, tested]], mode="complete")[0]
        self.df_subjects = len(group) - self._rank
        self._items = None
        if items is None or not self.df_subjects:
            return
        rows = [stage.rows[index] for index in contrast.subjects]
        seen_by = np.bincount(np.concatenate([np.unique(items[own]) for own in rows]))
        if seen_by.max() > 1:
            bases, white = [design.basis for design in designs], [self._whiten @ w for w in weights]
            axes = self._axes[:, : self._rank]
            by_item = ItemVariance(items, rows, bases, white, axes, self._n_nuisance)
            self._items = by_item if by_item.df >= 1 else None

    @property
    def over_items(self) -> bool:
        return self._items is not None

    @property
    def is_mean(self) -> bool:
        """True if the hypothesis is that the subjects' mean is 0, which flipping signs can test."""
        return self._rank == 1 and bool(np.allclose(self.contrast.group, self.contrast.group[0]))

    def __call__(self, coefficients: Floats, residuals: Floats | None = None) -> Effect:
        """Test (all subjects, within columns, points); items need the (trials, points) too."""
        used = self.contrast.within.any(axis=0)
        values = self.contrast.within[:, used] @ coefficients[self.contrast.subjects][:, used]
        n_points = values.shape[-1]
        estimate = np.tensordot(self._over_subjects, values, axes=1).reshape(-1, n_points)
        white = self._whiten @ values
        rotated = np.tensordot(self._axes.T, white, axes=1)
        signal = np.mean(rotated[self._n_nuisance : self._rank] ** 2, axis=(0, 1))
        scatter = np.sum(rotated[self._rank :] ** 2, axis=(0, 1))
        units = white if self.is_mean else rotated[self._n_nuisance :]
        df = np.full(n_points, float(self.df_subjects * values.shape[1]))
        item_units, share = None, np.ones(n_points)
        with np.errstate(divide="ignore", invalid="ignore"):
            variance = scatter / df
            if self._items is not None and residuals is not None:
                by_item, covariance, item_units = self._items(residuals)
                share = variance / (variance + by_item)
                variance, df = _combine(variance, df, by_item, self._items.df, covariance)
            # Subjects that agree to within rounding, as on a flat channel, give no test.
            f = np.where(variance > 1e-20 * signal, signal / variance, np.nan)
        unit = np.linalg.norm(self._over_subjects[0]) / self._whiten[0, 0]
        se = np.sqrt(variance) * unit if len(estimate) == 1 else np.full(n_points, np.nan)
        return Effect(estimate, se, f, variance, df, units, item_units, share)


def _combine(
    by_subject: Floats, df_subjects: Floats, by_item: Floats, df_items: float, covariance: Floats
) -> tuple[Floats, Floats]:
    """Return the whole variance, and its degrees of freedom by Satterthwaite's rule."""
    noise = by_item - covariance
    # The sum can fall to 0 by chance, and its df with it, though the true variance is never below
    # that by items. These two floors were chosen by simulating the three mean squares: they keep
    # false positives nearest to the stated level, both at 0.05 and in the far tail.
    total = np.maximum(by_subject + covariance, 0.75 * by_item)
    doubt = by_subject**2 / df_subjects + by_item**2 / df_items
    least_df = np.minimum(0.43 * (by_subject + by_item) ** 2 / doubt, df_items)
    doubt += noise**2 / (df_subjects * df_items)
    return total, np.maximum(total**2 / doubt, least_df)


def belongs_to_items(
    values: Floats, items: NDArray[np.intp], rows: Sequence[NDArray[np.intp]]
) -> bool:
    """Say whether (trials, columns) come with the items, exactly or in part.

    Word frequency does, and so does a condition that each item occurs in. A reaction time does so
    if some items are answered faster than others.
    """
    from scipy.special import fdtrc

    subjects = np.repeat(np.arange(len(rows)), [len(own) for own in rows])
    versions = np.unique(np.c_[items, values.round(9)], axis=0, return_inverse=True)[1].ravel()
    seen_by = np.bincount(np.unique(np.c_[versions, subjects], axis=0)[:, 0])
    if np.mean(seen_by[versions] > 1) > 0.5:
        return True
    table = pd.DataFrame(values)
    centred = table - table.groupby(subjects).transform("mean")
    between = np.sum(centred.groupby(items).transform("mean").to_numpy() ** 2, axis=0)
    within = np.sum(centred.to_numpy() ** 2, axis=0) - between
    df = items.max(), len(items) - items.max() - len(rows)
    with np.errstate(divide="ignore", invalid="ignore"):
        return bool((fdtrc(*df, between * df[1] / (np.abs(within) * df[0])) < 0.001).any())


class ItemVariance:
    """Turns residuals into the variance by items, and the covariance between subjects.

    An estimate is a weighted sum of trials. If the weights belong to the items, as for word
    frequency, one variance is pooled over all items, as a random intercept is. Otherwise, as for
    a condition that each item occurs in, each item's weighted residuals speak for that item
    alone, which also covers random slopes.

    Parameters
    ----------
    items
        The item of every trial of the study.
    rows, bases, weights
        For each subject: their trials, an orthonormal basis of their design, and the (q, trials)
        weights that give their coefficients.
    axes, n_nuisance
        An orthonormal basis (subjects, r) of the design over subjects. The axes after the first
        ``n_nuisance`` are tested.
    """

    def __init__(
        self,
        items: NDArray[np.intp],
        rows: Sequence[NDArray[np.intp]],
        bases: Sequence[Floats],
        weights: Sequence[Floats],
        axes: Floats,
        n_nuisance: int,
    ) -> None:
        self._n_trials, self._trials = len(items), np.concatenate(rows)
        self._subject = np.repeat(np.arange(len(rows)), [len(own) for own in rows])
        self._item = np.unique(items[self._trials], return_inverse=True)[1]
        self._cell = np.unique(self._item * len(rows) + self._subject, return_inverse=True)[1]
        basis = np.zeros((len(self._trials), max(own.shape[1] for own in bases)))
        for index, own in enumerate(bases):
            basis[self._subject == index, : own.shape[1]] = own
        n_subjects, rank = axes.shape
        self._tested = np.arange(rank) >= n_nuisance
        # A covariance of subjects s and t counts as Σ pairing[s] × pairing[t]: once because it adds
        # to the estimate's variance, and again because it shrinks the spread between subjects.
        self._gain = self._tested / self._tested.sum() + 1 / (n_subjects - rank)
        self._axes = axes[self._subject]
        self._pairing = axes * np.sqrt(self._gain)
        weight = np.concatenate(weights, axis=1).T
        whole = _outer(self._axes[:, self._tested], weight)
        by_item = np.sum(_sums(self._item, whole) ** 2, axis=1)
        pooled = np.sum(by_item / np.bincount(self._item)) > _ITEM_PROPERTY * np.sum(whole**2)
        if pooled:
            scores, self.df = self._pool(weight, basis)
        else:
            scores, self.df = self._adjust(weight, basis, whole)
        self._to_items = self._summing(self._item, _outer(self._axes, scores))
        own_pairing = np.linalg.norm(self._pairing, axis=1)[self._subject, None]
        self._to_cells = self._summing(self._cell, own_pairing * scores)
        self._shape = (self._item.max() + 1, rank, scores.shape[1])
        # Units of unequal size would count for fewer than they are.
        size = _sums(self._item, _outer(self._axes[:, self._tested], scores) ** 2).sum(axis=1)
        self._unit_scale = 1 / np.sqrt(np.maximum(size, 0.01 * size.mean()) + 1e-300)
        self._n_units = max(_MAX_UNITS, 3 * whole.shape[1])

    def __call__(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the variance by items, the covariance, and the units, for (trials, points)."""
        sums = (self._to_items @ residuals).reshape(*self._shape, -1)
        squares = np.einsum("irqp,irqp->rp", sums, sums)
        cells = self._to_cells @ residuals
        covariance = self._gain @ squares - np.einsum("cp,cp->p", cells, cells)
        units = sums[:, self._tested].reshape(len(sums), -1, sums.shape[-1])
        units = _sums(np.arange(len(sums)) % self._n_units, units * self._unit_scale[:, None, None])
        q = self._shape[2]
        return squares[self._tested].mean(axis=0) / q, covariance / q, units

    def _pool(self, weight: Floats, basis: Floats) -> tuple[Floats, float]:
        """Return one score for all contrasts, scaled to be unbiased, and its degrees of freedom."""
        trials = np.bincount(self._subject)
        size = np.sqrt(_sums(self._subject, weight**2).sum(axis=1) / trials)
        pairing = self._pairing[self._subject]
        wanted = np.sum(_sums(self._item, _outer(pairing, weight)) ** 2)
        wanted -= np.sum(_sums(self._cell, _outer(pairing, weight)) ** 2)
        # Residuals keep only the part of the items' effects that a subject's fit leaves: in the
        # space of items, diag(counts) − B Bᵀ.
        counts = np.zeros((len(trials), self._item.max() + 1))
        np.add.at(counts, (self._subject, self._item), 1)
        fitted = np.zeros((*counts.shape, basis.shape[1]))
        np.add.at(fitted, (self._subject, self._item), basis)
        flat = fitted.swapaxes(0, 1).reshape(counts.shape[1], -1)
        overlap = ((flat.T @ flat) ** 2).reshape(2 * (len(trials), basis.shape[1]))
        leverage = np.sum(fitted**2, axis=2)
        kept = counts @ (counts - leverage).T - leverage @ counts.T + overlap.sum(axis=(1, 3))
        pairs = (self._pairing @ self._pairing.T) * np.outer(size, size)
        np.fill_diagonal(pairs, 0)
        found = np.sum(pairs * kept)
        df = (size @ (counts - leverage).sum(axis=1)) ** 2 / max(size @ kept @ size, 1e-300)
        if found <= 1e-9 * np.sum(np.abs(pairs) * (counts @ counts.T)):
            return size[self._subject, None], 0.0
        # Centring within subjects can leave nothing wanted, where they share very few items.
        scale = wanted / weight.shape[1] / found if wanted > 0 else 1 / weight.shape[1]
        return np.sqrt(scale) * size[self._subject, None], float(df)

    def _adjust(self, weight: Floats, basis: Floats, whole: Floats) -> tuple[Floats, float]:
        """Return the weights, enlarged by as much as fitting shrinks the residuals, and the df."""
        size = _sums(self._cell, weight**2)
        fitted = np.sum(_sums(self._cell, weight[:, :, None] * basis[:, None]) ** 2, axis=2)
        rest = 1 - fitted / np.maximum(size, 1e-300)
        spread = sum(np.sum(_sums(self._item, whole * w[:, None]) ** 2) for w in whole.T)
        df = np.sum(whole**2) ** 2 / spread * np.average(rest, weights=size)
        return weight / np.sqrt(np.maximum(rest, 1e-6))[self._cell], float(df)

    def _summing(self, groups: NDArray[np.intp], weights: Floats) -> Any:
        """Return the sparse matrix that sums the study's trials, for each group and weight."""
        from scipy.sparse import coo_array

        n = weights.shape[1]
        at = (groups[:, None] * n + np.arange(n)).ravel(), np.repeat(self._trials, n)
        return coo_array((weights.ravel(), at), ((groups.max() + 1) * n, self._n_trials)).tocsr()


def _outer(first: Floats, second: Floats) -> Floats:
    """Return the products of all pairs of columns."""
    return (first[:, :, None] * second[:, None]).reshape(len(first), -1)


def _sums(groups: NDArray[np.intp], values: Floats) -> Floats:
    """Sum the rows of each group."""
    from scipy.sparse import csr_array

    member = csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
    return np.asarray(member @ values.reshape(len(groups), -1)).reshape(-1, *values.shape[1:])
