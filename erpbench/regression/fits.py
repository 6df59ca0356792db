"""Fitting one design to each subject of a study."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Floats, Span
from ..core.errors import InputError
from ..core.recording import Recording
from ..core.trials import Trials
from ..engine.progress import Tick, untold
from ..formula.design import Coding, DesignMatrix
from ..formula.syntax import parse_formula
from ..stats.least_squares import (
    Solution,
    check_design,
    check_trials,
    leverage,
    solve,
    variance_inflation,
)
from ..stats.two_stage import TwoStage, within_columns
from ..study.channels import recorded
from ..study.design import consecutive, joint_design
from .study import BASELINE, uses_baseline


@dataclass(frozen=True, eq=False)
class Columns:
    """Which of the study's columns a subject's trials can estimate.

    Attributes
    ----------
    kept
        The columns that are fitted: within subjects, and independent of each other.
    blind
        (directions, columns): changes of the coefficients that this subject's trials cannot show,
        as when a level never occurs.
    """

    kept: list[int]
    blind: Floats

    @classmethod
    def of(cls, matrix: Floats, within: Sequence[int], where: str) -> "Columns":
        kept = [within[i] for i in within_columns(matrix[:, within], [np.arange(len(matrix))])]
        check_trials(len(matrix), len(kept), matrix.shape[1], where)
        lost = [column for column in within if column not in kept]
        blind = np.eye(matrix.shape[1])[lost]
        if lost:
            size = np.linalg.norm(matrix, axis=0)
            parts = np.linalg.lstsq(matrix[:, kept] / size[kept], matrix[:, lost])[0].T
            blind[:, kept] = -parts * (np.abs(parts) > 1e-7 * size[lost, None]) / size[kept]
        return cls(kept, blind)

    @property
    def estimable(self) -> NDArray[np.bool_]:
        return np.isin(np.arange(self.blind.shape[1]), self.kept) & ~self.blind.any(axis=0)

    def unknown(self, rows: Floats) -> NDArray[np.bool_]:
        """Say which rows of the design need what this subject cannot estimate."""
        rounding = 1e-6 * (np.abs(rows) @ np.abs(self.blind.T))
        return np.asarray((np.abs(rows @ self.blind.T) > rounding).any(axis=-1))

    def spread(self, values: Floats, missing: float) -> Floats:
        """Put (kept, ...) values among all columns."""
        if len(values) == self.blind.shape[1]:
            return values
        whole = np.full((self.blind.shape[1], *values.shape[1:]), missing)
        whole[self.kept] = values
        return whole


@dataclass(frozen=True, eq=False)
class SubjectFit:
    """One subject's trials, their rows in the study's design, and the solution.

    Attributes
    ----------
    recording
        Its trials are cleared of overlap, or of their baseline's effect, if those are modelled.
    solution
        Of the kept ``columns``. Its ``se`` is NaN outside an event's own epoch.
    designs
        (channels, trials, kept columns), if each channel has its own.
    overlap_vif
        (kept columns, lags) variance inflation factors, if overlap is modelled.
    """

    recording: Recording
    rows: NDArray[np.intp]
    matrix: Floats
    columns: Columns
    solution: Solution
    designs: Floats | None = None
    overlap_vif: Floats | None = None

    @property
    def trials(self) -> Trials:
        return self.recording.trials

    @cached_property
    def beta(self) -> Floats:
        """(all columns, channels, times), with NaN for what this subject cannot estimate."""
        beta = self.columns.spread(self.solution.beta, np.nan)
        known = self.columns.estimable[:, None, None] & ~np.isnan(self.se)
        return beta if known.all() else np.where(known, beta, np.nan)

    @property
    def se(self) -> Floats:
        return self.columns.spread(self.solution.se, np.nan)

    @property
    def vif(self) -> Floats:
        """(all columns, values): one value, or one for each lag or channel."""
        own = self.overlap_vif
        if own is None:
            own = np.transpose([variance_inflation(design) for design in self._designs()])
        return np.where(self.columns.estimable[:, None], self.columns.spread(own, np.nan), np.nan)

    def estimate(self, matrix: Floats) -> Floats:
        """Predict rows of the design. Those that need what this subject lacks are NaN."""
        unknown = self.columns.unknown(matrix)
        rows = np.where(unknown[..., None], np.nan, matrix[..., self.columns.kept])
        return np.tensordot(rows, self.solution.beta, axes=1)

    def residuals(self, channels: Any = slice(None)) -> Floats:
        fitted = np.tensordot(self.matrix[:, self.columns.kept], self.solution.beta[:, channels], 1)
        return self.trials.data_uv[:, channels] - fitted

    def held_out_residuals(self) -> Floats:
        """Return each trial's residual under a fit to all others, at the recorded channels."""
        rest = 1 - np.transpose([leverage(design) for design in self._designs()])
        residuals = self.residuals(recorded(self.trials))
        # Without a trial whose leverage is 1, the design would be redundant.
        return residuals / np.where(rest > 1e-8, rest, np.nan)[..., None]

    def _designs(self) -> Any:
        return [self.matrix[:, self.columns.kept]] if self.designs is None else self.designs


@dataclass(frozen=True, eq=False)
class StudyFit:
    """Every subject's fit of one design.

    Attributes
    ----------
    matrix
        The design of all trials, with the mean baseline of all channels if that is a predictor.
    within
        Its columns that vary within subjects. The others are fitted over subjects.
    source, baseline_ms
        The recordings before any baseline was regressed out, and its span if so.
    """

    design: DesignMatrix
    coding: Coding
    subjects: dict[str, SubjectFit]
    matrix: Floats
    within: list[int]
    overlap: bool = False
    source: Sequence[Recording] = ()
    baseline_ms: Span | None = None

    @property
    def first(self) -> Trials:
        return next(iter(self.subjects.values())).trials

    @cached_property
    def stage(self) -> TwoStage:
        """The two-stage design of the trials that were kept, subject after subject."""
        rows = [fit.rows for fit in self.subjects.values()]
        return TwoStage(self.matrix[np.concatenate(rows)], consecutive(rows), self.within)

    @cached_property
    def between(self) -> list[str]:
        """The predictors that only between-subject terms use."""
        terms = self.design.whole_terms.values()
        inside = {n for columns, names in terms if set(columns) & set(self.within) for n in names}
        return [name for name in self.design.table.columns if name not in inside]

    def check_within(self, names: Sequence[str]) -> None:
        for name in set(self.between).intersection(names):
            raise InputError(
                f"{name} differs only between subjects, so a subject's own fit cannot set or hold "
                "it. Compare the subjects' results instead."
            )

    def held(self, names: Sequence[str]) -> Floats:
        """Return the design with these predictors at their mean."""
        self.check_within([names] if isinstance(names, str) else names)
        return self.design.matrix(hold=names)

    def notes(self) -> Iterator[str]:
        terms = np.array(self.design.terms)
        for name, fit in self.subjects.items():
            if len(lost := terms[self.within][~fit.columns.estimable[self.within]]):
                yield (
                    f"the trials of subject {name} cannot estimate {', '.join(lost)}, as when a "
                    "level never occurs; the subject still counts for the other terms"
                )
            if len(lost := np.array(fit.trials.channels)[~recorded(fit.trials)]):
                yield f"subject {name} lacks {', '.join(lost)}, and counts at the other channels"
        if self.between:
            yield f"fitted over subjects, as constant within each: {', '.join(self.between)}"


def fit_study(
    recordings: Sequence[Recording],
    formula: str,
    coding: Coding,
    baseline_ms: Span | None = None,
    tick: Tick = untold,
) -> StudyFit:
    """Fit usable recordings. The predictor ``baseline`` is the mean over any ``baseline_ms``."""
    design, rows = joint_design([r.trials.metadata for r in recordings], formula, coding)
    matrix = typical = design.matrix()
    means = None
    if baseline_ms is not None and BASELINE in design.table:
        means = [_baseline_means(recording, baseline_ms) for recording in recordings]
        slopes = _baseline_slopes(design)
        typical = matrix + slopes * np.nanmean(np.concatenate(means), axis=1, keepdims=True)
    within, columns = study_columns(design, typical, rows, [r.subject for r in recordings])
    fits = {}
    for index, (recording, own, used) in enumerate(zip(recordings, rows, columns, strict=True)):
        tick(index, len(recordings))
        plain, designs = matrix[own][:, used.kept], None
        if means is None:
            solution = solve(plain, recording.trials.data_uv)
        else:
            recording, solution, designs = _solve_with_baseline(
                recording, plain, slopes[own][:, used.kept], means[index]
            )
        fits[recording.subject] = SubjectFit(recording, own, matrix[own], used, solution, designs)
    return StudyFit(design, coding, fits, typical, within, False, recordings, baseline_ms)


def _solve_with_baseline(
    recording: Recording, plain: Floats, slopes: Floats, means: Floats
) -> tuple[Recording, Solution, Floats]:
    """Regress each channel on its own baseline mean too (Alday 2019)."""
    data = recording.trials.data_uv.copy()
    beta, se = np.full((2, plain.shape[1], *data.shape[1:]), np.nan)
    r2, designs = np.full(data.shape[1:], np.nan), []
    for channel in np.flatnonzero(recorded(recording.trials)):
        added = slopes * means[:, [channel]]
        if np.ptp(means[:, channel]) == 0:
            raise InputError(
                f"{recording.where}: the baseline of {recording.trials.channels[channel]} is the "
                "same on every trial. Leave out this channel with --exclude."
            )
        one = solve(plain + added, data[:, channel])
        beta[:, channel], se[:, channel], r2[channel] = one.beta, one.se, one.r2
        data[:, channel] -= added @ one.beta
        designs.append(plain + added)
    cleared = replace(recording, trials=replace(recording.trials, data_uv=data))
    return cleared, Solution(beta, se, r2, len(plain) - plain.shape[1]), np.array(designs)


def study_columns(
    design: DesignMatrix, matrix: Floats, rows: Sequence[Any], subjects: Sequence[str]
) -> tuple[list[int], list[Columns]]:
    """Return the within-subject columns and each subject's, or refuse a redundant design."""
    within, where = within_columns(matrix, rows), repr(design.formula)
    columns = [
        Columns.of(matrix[own], within, f"subject {name}, {where}")
        for name, own in zip(subjects, rows, strict=True)
    ]
    check_design(matrix, design.terms, f"formula {where}")
    if len(within) < matrix.shape[1]:
        loads = TwoStage(matrix, rows, within).loadings.any(axis=0).sum(axis=0)
        if tangled := [term for term, n in zip(design.terms, loads, strict=True) if n > 1]:
            raise InputError(
                f"formula {where}: within each subject, {tangled[0]} follows from several other "
                "terms. For a between-subject predictor, give the formula an intercept."
            )
    return within, columns


def _baseline_slopes(design: DesignMatrix) -> Floats:
    """Return what each column of the design gains for 1 µV of baseline."""
    for factor in (factor for term in parse_formula(design.formula) for factor in term.factors):
        if (
            factor.expr != BASELINE
            and factor.eval_method.value == "python"
            and uses_baseline(f"{{{factor.expr}}}")
        ):
            raise InputError(
                f"formula {design.formula!r}: the baseline cannot be transformed. Write baseline "
                "alone, or in an interaction such as baseline * condition."
            )
    return design.matrix(design.table.assign(**{BASELINE: 1.0})) - design.matrix()


def _baseline_means(recording: Recording, window_ms: Span) -> Floats:
    """Return (trials, channels)."""
    data = recording.trials.data_uv
    means = data[..., recording.trials.samples(window_ms)].mean(axis=-1)
    done = recording.history.baseline_ms
    # The subtracted span may end a sample earlier than ours, which leaves a trace of noise.
    same = done and np.allclose(done, window_ms, atol=1.5 * recording.trials.step_ms)
    if same or np.nanstd(means) < 1e-3 * np.nanstd(data):
        raise InputError(
            f"{recording.where}: the baseline has already been subtracted from these epochs, so it "
            "cannot be a predictor. Give continuous data, or epochs without a baseline correction."
        )
    return np.asarray(means)
