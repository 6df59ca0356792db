"""A study's design in two stages: a fit within each subject, then a fit over the subjects."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Floats

_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class SubjectDesign:
    """One subject's design, which may be redundant.

    ``weights`` (columns, trials) turn a response into coefficients, of which only the ``estimable``
    mean anything. ``basis`` (trials, rank) is orthonormal, and spans the design.
    """

    weights: Floats
    basis: Floats
    estimable: NDArray[np.bool_]

    @classmethod
    def of(cls, design: Floats) -> "SubjectDesign":
        norms = np.linalg.norm(design, axis=0)
        norms[norms == 0] = 1
        left, singular, right = np.linalg.svd(design / norms, full_matrices=False)
        kept = singular > _TOLERANCE
        left, singular, right = left[:, kept], singular[kept], right[kept]
        weights = (right.T / singular) @ left.T / norms[:, None]
        return cls(weights, left, np.sum(right**2, axis=0) > 1 - 1e-10)


@dataclass(frozen=True, eq=False)
class Contrast:
    """A hypothesis on the coefficients of those ``subjects`` that have them.

    ``within`` (q, within columns) combines each subject's coefficients. These q values are
    regressed on ``group`` (subjects, r), whose ``tested`` coefficients are 0 under the hypothesis.
    """

    subjects: NDArray[np.intp]
    within: Floats
    group: Floats
    tested: NDArray[np.bool_]


class TwoStage:
    """Splits the columns of a design into those fitted within and between subjects.

    A column is between subjects if, in every subject, it follows from the columns before it: age
    is a multiple of the intercept, and age × frequency a multiple of frequency.

    Attributes
    ----------
    within
        The indices of the columns that each subject's fit has.
    loadings
        (subjects, within columns, all columns): those multiples.
    """

    def __init__(
        self, design: Floats, rows: Sequence[NDArray[np.intp]], within: list[int] | None = None
    ) -> None:
        self.rows, self.within = rows, within or within_columns(design, rows)
        self.subjects = [SubjectDesign.of(design[own][:, self.within]) for own in rows]
        self.estimable = np.array([subject.estimable for subject in self.subjects])
        loadings = np.array(
            [s.weights @ design[r] for s, r in zip(self.subjects, rows, strict=True)]
        )
        size = np.linalg.norm(design, axis=0)
        real = np.abs(loadings) * size[self.within, None] > 1e-6 * size
        self.loadings = np.where(real & self.estimable[..., None], loadings, 0.0)

    def coefficients(self, response: Floats) -> Floats:
        """Return (subjects, within columns, responses) for (trials, responses)."""
        pairs = zip(self.subjects, self.rows, strict=True)
        return np.array([subject.weights @ response[own] for subject, own in pairs])

    def residuals(self, response: Floats) -> Floats:
        residuals = np.zeros(response.shape)
        for subject, own in zip(self.subjects, self.rows, strict=True):
            residuals[own] = response[own] - subject.basis @ (subject.basis.T @ response[own])
        return residuals

    def contrast(
        self, columns: Sequence[int], present: NDArray[np.bool_] | None = None, alike: bool = False
    ) -> Contrast | None:
        """Return the hypothesis that these columns have no effect, or None if it has no test.

        Only the subjects that are ``present`` count. A within-subject column is tested at the mean
        of the between-subject predictors, and not where they are 0. With ``alike``, the hypothesis
        is that the columns' coefficients are equal.
        """
        loads = np.asarray(self.loadings.any(axis=0))
        involved = np.flatnonzero(loads[:, list(columns)].any(axis=1))
        if not len(involved) or (loads[:, loads[involved].any(axis=0)].sum(axis=0) > 1).any():
            return None
        complete = np.asarray(self.estimable[:, involved].all(axis=1))
        subjects = np.flatnonzero(complete if present is None else complete & present)
        siblings = np.flatnonzero(loads[involved[0]])
        group = self.loadings[subjects, involved[0]][:, siblings]
        tested = np.isin(siblings, columns)
        if not len(subjects):
            return None
        if columns[0] in self.within:
            varies = np.ptp(group, axis=0) > 1e-9 * np.abs(group).max(axis=0)
            group = np.where(tested, group, (group - group.mean(axis=0)) * varies)
        # The subjects that are left may lack a group, which matters only if it is tested.
        kept = np.flatnonzero(tested | group.any(axis=0))
        if not SubjectDesign.of(group).estimable[kept].all():
            return None
        within = np.eye(len(self.within))[involved]
        return Contrast(
            subjects, within[1:] - within[0] if alike else within, group[:, kept], tested[kept]
        )


def within_columns(design: Floats, rows: Sequence[NDArray[np.intp]]) -> list[int]:
    """Return the columns that, in at least one subject, do not follow from those before them."""
    new = np.zeros(design.shape[1], dtype=bool)
    for own in rows:
        basis = np.empty((len(own), 0))
        for index, column in enumerate(design[own].T):
            rest = column - basis @ (basis.T @ column)
            rest -= basis @ (basis.T @ rest)  # a second pass removes the rounding of the first
            if (norm := np.linalg.norm(rest)) > _TOLERANCE * np.linalg.norm(column):
                new[index] = True
                basis = np.column_stack([basis, rest / norm])
        if new.all():
            break
    return np.flatnonzero(new).tolist()
