"""What a test is run on: each subject's values, and the trials that show how items differ."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.arrays import Floats
from ..stats.crossed import ContrastTest, belongs_to_items
from ..stats.inference import retrieved
from ..stats.two_stage import Contrast, SubjectDesign, TwoStage
from ..study.design import consecutive

Mask = NDArray[np.bool_]
_MIN_JACKKNIFED = 3


class Widening(NamedTuple):
    """The factors by which items change a test's error variance and its degrees of freedom."""

    variance: float
    df: float


class TrialModel:
    """Each subject's (trials, columns) design, and the number of each trial's item, if known.

    Responses are (trials,) arrays, with the subjects in the same order.
    """

    def __init__(self, designs: Mapping[str, Floats], items: NDArray[np.intp] | None) -> None:
        self.subjects, self._items = list(designs), items
        self._matrix = np.concatenate(list(designs.values())).astype(float)
        self._rows = consecutive(list(designs.values()))
        self._tests: dict[Any, tuple[ContrastTest, ContrastTest] | None] = {}

    @cached_property
    def _stage(self) -> TwoStage:
        return TwoStage(self._matrix, self._rows, list(range(self._matrix.shape[1])))

    def fit(self, response: Floats) -> tuple[pd.DataFrame, Floats]:
        """Return each subject's coefficients, and the response with its gaps filled by the fit."""
        coefficients, filled = [], response.copy()
        for rows, whole in zip(self._rows, self._stage.subjects, strict=True):
            known = rows[np.isfinite(response[rows])]
            design = whole if len(known) == len(rows) else SubjectDesign.of(self._matrix[known])
            beta = design.weights @ response[known]
            gaps = np.setdiff1d(rows, known)
            filled[gaps] = self._matrix[gaps] @ beta
            coefficients.append(np.where(design.estimable, beta, np.nan))
        return pd.DataFrame(coefficients, self.subjects), filled

    def widening(
        self, response: Floats, weights: Floats, groups: Sequence[Sequence[str]], between: bool
    ) -> Widening | None:
        """Compare the test over subjects and items with that over subjects, if items matter."""
        key = weights.tobytes(), repr(groups), between
        if key not in self._tests:
            self._tests[key] = self._make_tests(weights, groups, between)
        if (tests := self._tests[key]) is None:
            return None
        filled = self.fit(response)[1][:, None]
        coefficients, residuals = self._stage.coefficients(filled), self._stage.residuals(filled)
        alone, crossed = (test(coefficients, residuals) for test in tests)
        if not alone.variance.item() > 0:
            return None
        return Widening((crossed.variance / alone.variance).item(), (crossed.df / alone.df).item())

    def _make_tests(
        self, weights: Floats, groups: Sequence[Sequence[str]], between: bool
    ) -> tuple[ContrastTest, ContrastTest] | None:
        from scipy.linalg import helmert

        names, items = [name for members in groups for name in members], self._items
        if items is None or len(names) < 2 or not set(names) <= set(self.subjects):
            return None
        if not belongs_to_items(self._matrix @ weights.T, items, self._rows):
            return None
        coding = np.repeat(helmert(len(groups), full=True).T, [len(g) for g in groups], axis=0)
        tested = np.arange(len(groups)) > 0 if between else np.arange(len(groups)) == 0
        subjects = np.array([self.subjects.index(name) for name in names])
        contrast = Contrast(subjects, weights, coding, tested)
        crossed = ContrastTest(self._stage, contrast, items)
        return (ContrastTest(self._stage, contrast), crossed) if crossed.over_items else None


@dataclass(frozen=True, eq=False)
class Observed:
    """A measure in each subject (rows) and cell or coefficient (columns).

    ``flags`` has the method's doubts by subject and column. ``response`` has a value for each of
    the ``model``'s trials, on which items act as they do on the measure.
    """

    values: pd.DataFrame
    flags: Mapping[tuple[str, int], str] = field(default_factory=dict)
    model: TrialModel | None = None
    response: Floats | None = None
    is_jackknife = False

    def scores(self, needed: Mask, subjects: Sequence[str]) -> pd.DataFrame:
        """Return the values of those who have the ``needed`` columns; other gaps become 0."""
        values = self.values.reindex(list(subjects))
        return values[~np.isnan(values.to_numpy()[:, needed]).any(axis=1)].fillna(0.0)

    def flags_in(self, needed: Mask) -> dict[str, str]:
        """Return a flag for each subject who has one; that of a missing value, if there is any."""
        own = [key for key in self.flags if needed[key[1]]]
        own.sort(key=lambda key: bool(pd.isna(self.values.loc[key])))
        return {key[0]: self.flags[key] for key in own}

    def over_items(
        self, weights: Floats, scores: Sequence[pd.DataFrame], between: bool = False
    ) -> Widening | None:
        if self.model is None or self.response is None:
            return None
        return self.model.widening(self.response, weights, [list(s.index) for s in scores], between)


@dataclass(frozen=True, eq=False)
class Jackknife(Observed):
    """Latencies of grand averages. ``values`` only tells who has which cell.

    ``latencies(column, subjects)`` gives that of their grand average, and of it without each.
    """

    latencies: Any = None
    is_jackknife = True

    def scores(self, needed: Mask, subjects: Sequence[str]) -> pd.DataFrame:
        present = super().scores(needed, subjects).index
        values = np.full((len(present), len(needed)), np.where(needed, np.nan, 0))
        if len(present) >= _MIN_JACKKNIFED:
            for column in np.flatnonzero(needed):
                whole, left_out = self.latencies(column, tuple(present))
                values[:, column] = retrieved(left_out, whole)
        return pd.DataFrame(values, present)
