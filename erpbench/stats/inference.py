"""Tests of means, the jackknife, and corrections for making many tests."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats

ALPHA = 0.05


class Interval(NamedTuple):
    """An estimate, its 95% interval, its two-sided p against 0, and the number of values."""

    estimate: float = np.nan
    low: float = np.nan
    high: float = np.nan
    p: float = np.nan
    n: int = 0


def varies(values: Any) -> bool:
    """False for values that differ by no more than rounding."""
    return bool(len(values) and np.ptp(values) > 1e-9 * np.abs(values).max())


class TTest(NamedTuple):
    """An estimate, its standard error (NaN if it has none), and the SD of one subject's value."""

    estimate: float
    se: float
    df: float
    sd: float
    n: int

    @property
    def interval(self) -> Interval:
        from scipy.special import stdtrit

        half, p = stdtrit(self.df, 0.975) * self.se, two_sided_p(self.estimate / self.se, self.df)
        return Interval(self.estimate, self.estimate - half, self.estimate + half, float(p), self.n)


def t_test(groups: Sequence[Floats], weights: Sequence[float] = (1.0,)) -> TTest:
    """Test a weighted sum of the groups' means, each with its own variance, as Welch did.

    With one group of differences, this is the paired t test. Values that do not vary have no test.
    """
    sizes = np.array([len(own) for own in groups])
    estimate = float(np.dot(weights, [own.mean() if len(own) else np.nan for own in groups]))
    if sizes.min() < 2 or not any(map(varies, groups)):
        return TTest(estimate, np.nan, np.nan, np.nan, int(sizes.sum()))
    variances = np.array([own.var(ddof=1) for own in groups])
    errors = np.square(weights) * variances / sizes
    df = errors.sum() ** 2 / np.sum(errors**2 / (sizes - 1))
    return TTest(estimate, np.sqrt(errors.sum()), df, np.sqrt(variances.mean()), int(sizes.sum()))


def one_sample_t(values: ArrayLike) -> Interval:
    """Test a mean against 0."""
    return t_test([np.asarray(values, dtype=float)]).interval


def two_sided_p(t: Any, df: Any) -> Any:
    """Return the p of each t value."""
    from scipy.special import stdtr

    return 2 * stdtr(df, -np.abs(t))


def holm(p_values: ArrayLike) -> Floats:
    """Adjust p-values by Holm's step-down method."""
    p = np.asarray(p_values, dtype=float)
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def jackknife_t(whole: float, left_out: Floats) -> Interval:
    """Test a difference between grand averages (Miller, Patterson and Ulrich 1998).

    ``whole`` is the difference with all subjects, and ``left_out`` has it without each in turn.
    """
    test = one_sample_t(retrieved(left_out, whole))
    return test._replace(estimate=whole)


def retrieved(left_out: Floats, whole: Any = None) -> Floats:
    """Turn leave-one-out values, along the first axis, into subjects' own (Smulders 2010).

    Their mean is ``whole``, if that is given. An ordinary t test or ANOVA of them is the
    jackknife's.
    """
    mean = left_out.mean(axis=0)
    return (mean if whole is None else whole) + (len(left_out) - 1) * (mean - left_out)
