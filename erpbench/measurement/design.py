"""A study's design: its factors and their cells, its groups, its items, and its predictors."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.trials import Subject
from ..engine.cells import Cell
from ..formula.design import Coding
from ..formula.random_effects import split_random
from ..io import as_label, check_spelling, free_name, named_column, natural_order
from ..stats.two_stage import SubjectDesign
from ..study.design import joint_design, missing_predictors, stack
from ..study.items import item_columns, unknown_item_notes
from .subjects import SpooledSubject, conditions, labels_of, one_average

MAX_LEVELS, MAX_CELLS = 12, 64
# Ratios of two mean numbers of trials: from which noise biases a comparison, and badly.
UNEQUAL, VERY_UNEQUAL = 1.1, 1.5
_TAKEN = ("subject", "method", "measure", "value", "flag", "component")
Levels = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class StudyDesign:
    """What varies within and between subjects.

    Attributes
    ----------
    factors
        Each factor's levels, in order.
    standards
        For each factor and level that has standards of its own: their labels in that column.
    predictors
        For each subject: the formula's columns, less the intercept, for the target trials that
        have a value of every predictor.
    groups
        For each column of the participants' table: the group of each subject who has one.
    items
        The columns of the trials' metadata that tell their item.
    counts
        The numbers of ``target`` and ``standard`` trials, by subject and position of the cell.
    left_out
        Why each of those subjects is in no test.
    most_trials
        If trials are subsampled: the most targets and standards that a cell may keep.
    """

    factors: Mapping[str, Levels] = field(default_factory=dict)
    standards: Mapping[tuple[str, str], Levels] = field(default_factory=dict)
    predictors: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    groups: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    items: Sequence[str] = ()
    counts: pd.DataFrame = field(default_factory=pd.DataFrame)
    left_out: Mapping[str, str] = field(default_factory=dict)
    most_trials: Sequence[int] = ()
    notes: Sequence[str] = ()

    def __bool__(self) -> bool:
        return bool(self.factors or self.predictors)

    @property
    def cells(self) -> list[Levels]:
        """Every combination of levels. Without factors there is one cell, with no levels."""
        return list(product(*self.factors.values()))

    @property
    def columns(self) -> list[str]:
        """The factors' names in the tables, where a few names are taken."""
        return [free_name(name, _TAKEN) for name in self.factors]

    @property
    def equalises(self) -> bool:
        return bool(self.most_trials)

    @property
    def unequal_groups(self) -> list[str]:
        """The participants' columns whose groups differ in their numbers of trials."""
        return [name for name in self.groups if self.imbalance([name]) > UNEQUAL]

    def only(self, subject: str) -> "StudyDesign":
        """Leave out the other subjects' predictors, which a worker has no use for."""
        own = {name: table for name, table in self.predictors.items() if name == subject}
        return replace(self, predictors=own)

    def members(self, column: str | None = None) -> dict[str, list[str]]:
        """Return each group's subjects, by default for the first column. Or all, as one group."""
        subjects = list(self.counts.index.unique("subject"))
        if not self.groups:
            return {"": subjects}
        labels = self.groups[column or next(iter(self.groups))]
        return {
            group: [name for name in subjects if labels.get(name) == group]
            for group in sorted(set(labels.values()))
        }

    def mean_of(self, levels: Mapping[str, str]) -> Floats:
        """Return the weights that average the cells which have these levels."""
        cells = [dict(zip(self.factors, cell, strict=True)) for cell in self.cells]
        inside = [all(levels.get(name, own) == own for name, own in c.items()) for c in cells]
        return np.array(inside) / sum(inside)

    def imbalance(self, names: Iterable[str]) -> float:
        """Return the largest ratio of mean numbers of trials between these factors' levels."""
        subjects, places = (self.counts.index.get_level_values(k) for k in ("subject", "cell"))
        labels = {name: subjects.map(groups) for name, groups in self.groups.items()}
        labels |= dict(zip(self.factors, np.array(self.cells)[places].T, strict=True))
        if not (keys := [labels[name] for name in names if name in labels]):
            return 1.0
        means = self.counts.groupby(keys).mean()
        return float((means.max() / means.min()).max())

    def indicators(self, targets: pd.DataFrame) -> Any:
        """Say which of the (trials, cells) each target trial is in, given their metadata."""
        labels = [labels_of(targets, name).to_numpy() for name in self.factors]
        inside = np.ones((len(targets), len(self.cells)), dtype=bool)
        for own, levels in zip(labels, np.array(self.cells, dtype=object).T, strict=True):
            inside &= own[:, None] == levels
        return inside

    def masks(self, metadata: Sequence[pd.DataFrame]) -> Iterator[tuple[Levels, list[Any]]]:
        """Yield each cell that has targets, with masks of them and, if any, of its standards."""
        for levels, inside in zip(self.cells, self.indicators(metadata[0]).T, strict=True):
            masks = [inside, *(np.ones(len(table), dtype=bool) for table in metadata[1:])]
            for name, level in zip(self.factors, levels, strict=True):
                if own := self.standards.get((name, level)):
                    masks[1] &= labels_of(metadata[1], name).isin(own).to_numpy()
            if inside.any():
                yield levels, masks

    def split(self, subject: Subject, averaged: bool) -> dict[Levels, Cell]:
        """Return the cells in which a subject has target trials."""
        masks = self.masks([trials.metadata for trials in conditions(subject)])
        cells = {levels: Cell.of(subject, *own) for levels, own in masks}
        if averaged:
            cells = {k: replace(c, subject=one_average(c.subject)) for k, c in cells.items()}
        return cells

    def subsamples(
        self, subject: Subject, rng: np.random.Generator
    ) -> Iterator[tuple[Subject, dict[Levels, Cell]]]:
        """Yield random draws that leave all cells equal, until every target has been drawn."""
        masks = dict(self.masks([trials.metadata for trials in conditions(subject)]))
        counts = np.array([[mask.sum() for mask in own] for own in masks.values()])
        sizes = np.where(counts > 0, counts, np.inf).min(axis=0).clip(max=self.most_trials)
        orders = [rng.permutation(len(trials)) for trials in conditions(subject)]
        for draw in range(int(np.ceil(counts[:, 0].max() / sizes[0]))):
            drawn = {
                levels: [*map(partial(_part, draw), own, orders, sizes.astype(int))]
                for levels, own in masks.items()
            }
            kept = np.any([own[0] for own in drawn.values()], axis=0)
            fewer = replace(subject, target=subject.target.take(kept))
            yield fewer, {k: Cell.of(fewer, own[0][kept], *own[1:]) for k, own in drawn.items()}

    def with_predictors(self, subject: Subject) -> tuple[Subject, tuple[str, ...]]:
        """Add the predictors that vary to the metadata, and name those columns.

        A trial that lacks one gets the mean here, and is left out of the slopes later.
        """
        trials, table = subject.target, self.predictors.get(subject.name, pd.DataFrame())
        table = table.loc[:, table.nunique() > 1]
        table = table.set_axis([f"_predictor_{index}" for index in range(table.shape[1])], axis=1)
        filled = table.reindex(trials.metadata.index).fillna(table.mean())
        target = replace(trials, metadata=trials.metadata.join(filled))
        return replace(subject, target=target), tuple(table.columns)


def _part(draw: int, mask: Any, order: Any, size: int) -> Any:
    """Keep ``size`` of a mask's trials: the next in ``order`` after those of the earlier draws."""
    chosen = np.roll(order[mask[order]], -draw * size)[:size]
    return np.isin(np.arange(len(mask)), chosen)


def study_design(
    subjects: Sequence[SpooledSubject],
    by: Sequence[str],
    formula: str | None,
    named: Sequence[str],
    groups: pd.DataFrame,
    on: Sequence[str],
) -> StudyDesign:
    """Find the levels of the columns ``by``. Those among ``named`` keep that order."""
    usable = [subject for subject in subjects if not subject.flag]
    targets = [subject.labels[0] for subject in usable]
    everyone = stack(targets)
    standards = [table for subject in usable for table in subject.labels[1:]]
    columns = [name for name in map(str, everyone.columns) if not name.startswith("_")]
    factors = {}
    for name in dict.fromkeys(named_column(columns, name, "--by") for name in by):
        factors[name] = _levels(everyone, name, named)
        if all(labels_of(table, name).nunique() < 2 for table in targets):
            raise InputError(
                f"--by {name}: no subject has target trials at two of its levels "
                f"({', '.join(factors[name])}). Name more conditions in --target; or, to compare "
                "people, use --participants with --group."
            )
    if np.prod([len(levels) for levels in factors.values()]) > MAX_CELLS:
        raise InputError(
            f"--by {','.join(factors)} makes over {MAX_CELLS} cells. Use fewer factors."
        )
    split = dict(_own_standards(factors, stack(standards))) if standards else {}
    notes = list(_standard_notes(factors, split)) if standards else []
    fixed, item = split_random(formula or "~ 1", on)
    items = item_columns(targets, item, on)
    has_slopes = formula is not None and not (item and fixed == "~ 1")
    predictors = _predictors(usable, fixed, bool(items), notes) if has_slopes else {}
    labels: dict[str, Any] = {
        str(name): column.dropna().to_dict() for name, column in groups.items()
    }
    left_out = {subject.name: subject.flag for subject in subjects if subject.flag}
    if labels:
        first, known = next(iter(labels.items()))
        left_out |= {s.name: f"no value for {first}" for s in usable if s.name not in known}
    design = StudyDesign(factors, split, predictors, labels, items, left_out=left_out, notes=notes)
    design = replace(design, counts=_counts(design, usable))
    return design if any(subject.averaged for subject in usable) else _equalised(design)


def _counts(design: StudyDesign, subjects: Sequence[SpooledSubject]) -> pd.DataFrame:
    rows = []
    for subject in subjects:
        for levels, masks in design.masks(subject.labels):
            cells = [table[mask] for table, mask in zip(subject.labels, masks, strict=True)]
            counts = [_n_averaged(cell) if subject.averaged else len(cell) for cell in cells]
            rows.append((subject.name, design.cells.index(levels), *counts))
    columns = ["subject", "cell", "target", "standard"][: len(rows[0])]
    return pd.DataFrame(rows, columns=columns).set_index(["subject", "cell"])


def _n_averaged(metadata: pd.DataFrame) -> float:
    return metadata["n_averaged"].sum() if "n_averaged" in metadata else np.nan


def _equalised(design: StudyDesign) -> StudyDesign:
    """Ask for subsamples if cells or groups differ in their numbers of trials."""
    unequal = design.unequal_groups
    if not (unequal or design.imbalance(design.factors) > UNEQUAL):
        return design
    fewest = design.counts.groupby("subject").min()
    typical = [fewest.groupby(pd.Series(design.groups[name])).median() for name in unequal]
    most = (pd.concat(typical).min() if unequal else fewest.max()).clip(lower=1).astype(int)
    names = " and ".join(unequal or design.factors)
    note = (
        f"The number of trials differs by {names}, and noise biases all measures but a mean "
        "amplitude. So those were compared on random subsamples of equal size: each subject's "
        f"smallest cell, and at most {most['target']} trials."
    )
    return replace(design, most_trials=most.tolist(), notes=[*design.notes, note])


def _levels(table: pd.DataFrame, name: str, named: Sequence[str]) -> Levels:
    present = set(labels_of(table, name).dropna())
    if len(present) > MAX_LEVELS:
        raise InputError(
            f"--by {name} has {len(present)} levels, and the limit is {MAX_LEVELS}. For a slope on "
            f'a number, use --formula "~ {name}".'
        )
    if present <= set(named):
        return tuple(level for level in dict.fromkeys(named) if level in present)
    check_spelling(sorted(present), name, "--by")
    if isinstance(table[name].dtype, pd.CategoricalDtype):
        order = [as_label(level) for level in table[name].cat.categories]
    elif pd.api.types.is_numeric_dtype(table[name]):
        order = [as_label(level) for level in sorted(table[name].dropna().unique())]
    else:
        order = sorted(present, key=natural_order)
    return tuple(level for level in dict.fromkeys(order) if level in present)


def _own_standards(
    factors: Mapping[str, Levels], standards: pd.DataFrame
) -> Iterator[tuple[tuple[str, str], Levels]]:
    """Standards belong to a level if they have it, or share a tag: easy/rare and easy/frequent."""
    for name, levels in factors.items():
        present = sorted(set(labels_of(standards, name).dropna()))
        common = set.intersection(*(set(level.split("/")) for level in levels))
        for level in levels:
            tags = set(level.split("/")) - common
            shared = {label: len(tags & set(label.split("/"))) for label in present}
            most = max(shared.values(), default=0)
            if level in present:
                yield (name, level), (level,)
            elif most:
                yield (name, level), tuple(label for label in present if shared[label] == most)


def _standard_notes(
    factors: Mapping[str, Levels], split: Mapping[tuple[str, str], Levels]
) -> Iterator[str]:
    for name, levels in factors.items():
        lacking = [level for level in levels if (name, level) not in split]
        if not lacking:
            yield f"The standards were split by {name} too."
        elif len(lacking) == len(levels):
            yield f"The standards do not have the levels of {name}, so all levels share them."
        else:
            yield (
                f"The standards were split by {name} too, but none is {' or '.join(lacking)}, so "
                "the standards of all levels were subtracted there."
            )


def _predictors(
    subjects: Sequence[SpooledSubject], formula: str, has_items: bool, notes: list[str]
) -> dict[str, pd.DataFrame]:
    if any(subject.averaged for subject in subjects):
        raise InputError("--formula needs single trials, and these are averages. Use --by.")
    tables = {subject.name: subject.labels[0] for subject in subjects}
    reasons = missing_predictors(tables, [formula], Coding())
    complete = {name: table[reasons[name] == ""] for name, table in tables.items()}
    if not any(map(len, complete.values())):
        raise InputError(f"--formula {formula!r}: no target trial has a value of every predictor.")
    if n_lacking := sum(np.sum(own != "") for own in reasons.values()):
        notes.append(f"{n_lacking} target trials lack a predictor, so are in no slope.")
    design, rows = joint_design(list(complete.values()), formula, Coding())
    notes += [f"{note}." for note in design.notes()]
    if "Intercept" not in design.terms or len(design.terms) < 2:
        raise InputError(
            f"--formula {formula!r} needs an intercept and a predictor, as in '~ cloze'. "
            "For the mean of each condition, use --by."
        )
    if not has_items:
        notes += [f"S{note[1:]}." for note in unknown_item_notes(design.table, rows)]
    matrix = pd.DataFrame(design.matrix(), columns=design.terms)
    able = {
        name: matrix.iloc[own].set_axis(table.index).drop(columns="Intercept")
        for (name, table), own in zip(complete.items(), rows, strict=True)
        if len(own) > matrix.shape[1] and SubjectDesign.of(matrix.to_numpy()[own]).estimable.all()
    }
    if not able:
        raise InputError(
            f"--formula {formula!r}: no subject has enough trials in which its terms vary "
            "independently. Remove a term; for one that describes people, use --covariate."
        )
    if lost := [subject.name for subject in subjects if subject.name not in able]:
        notes.append(f"The formula cannot be fitted in {', '.join(lost)}, who are in no slope.")
    return able
