"""From a formula and trial metadata to a design matrix."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_integer_dtype, is_numeric_dtype

from ..core.arrays import Floats
from ..core.errors import InputError, unknown_name
from ..core.settings import Settings
from ..io import as_label, check_spelling
from ..stats.least_squares import spans
from .syntax import check_columns, explained, mentioned, names_in, parse_formula

MAX_CODES = 10  # more distinct numbers than this are measurements, not names of categories
_CUBIC_SPLINES = ("cr", "cs", "cc")


class Coding(Settings):
    """What is done to numeric predictors before the formula sees them, in this order.

    Attributes
    ----------
    invert
        Subtracted from their largest value.
    zscore
        Brought to mean 0 and SD 1 over the trials of all subjects together.
    partial
        These apply to some trials only. Their terms are 0 where they have no value, and are
        scaled or given knots by the other trials alone.
    """

    invert: tuple[str, ...] = ()
    zscore: tuple[str, ...] = ()
    partial: tuple[str, ...] = ()

    def used_by(self, *formulas: str) -> "Coding":
        """Drop the predictors that none of these formulas has."""
        named = [name for _, names in self for name in names]
        used = {name for formula in formulas for name in mentioned(formula, named)}
        return Coding(**{option: tuple(n for n in names if n in used) for option, names in self})


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """A formula bound to the trials of a whole study, so that all subjects share its coding.

    Attributes
    ----------
    table
        The predictors as the user gave them.
    spec, context
        The levels, scales and spline knots that formulaic has learnt, and the functions it calls.
    fill
        What stands in for each partial predictor where it has no value.
    zeroed
        The columns that are 0 unless all of some partial predictors have a value.
    """

    formula: str
    coding: Coding
    table: pd.DataFrame
    spec: Any
    context: Mapping[str, Any]
    fill: Mapping[str, float]
    zeroed: Mapping[tuple[str, ...], list[int]]
    _settable: set[str] = field(default_factory=set, init=False, repr=False)

    @cached_property
    def whole_terms(self) -> dict[str, tuple[list[int], list[str]]]:
        """Each term as the formula has it, with its columns and the predictors that it uses."""
        known = list(self.table.columns)
        return {
            str(term): (
                list(columns),
                list(dict.fromkeys(name for f in term.factors for name in names_in(f, known))),
            )
            for term, columns in self.spec.term_indices.items()
            if len(columns)
        }

    @property
    def terms(self) -> list[str]:
        """The names of the columns of the design matrix."""
        return [str(name) for name in self.spec.column_names]

    def matrix(self, rows: pd.DataFrame | None = None, hold: Sequence[str] = ()) -> Floats:
        """Return (rows, terms), with the predictors in ``hold`` at their mean.

        The mean of a factor is its levels, weighted by how often they occur.
        """
        rows = self.table if rows is None else rows
        hold = [hold] if isinstance(hold, str) else hold
        for name in hold:
            self._check_settable(name)
        typical = {name: self._typical(name, rows) for name in hold}
        anchor = {name: choices[0][0] for name, choices in typical.items()}
        # A term is averaged over the levels of its own factors alone: all combinations of all
        # factors would be far too many.
        varied: dict[tuple[str, ...], list[int]] = {}
        for columns, names in self.whole_terms.values():
            own = tuple(name for name in typical if name in names and len(typical[name]) > 1)
            varied.setdefault(own, []).extend(columns)
        total = np.zeros((len(rows), len(self.terms)))
        for own, columns in varied.items():
            for choice in product(*(typical[name] for name in own)):
                held = anchor | {name: value for name, (value, _) in zip(own, choice, strict=True)}
                values = self._finite(self._evaluate(rows.assign(**held)))
                total[:, columns] += np.prod([weight for _, weight in choice]) * values[:, columns]
        return total

    def at(self, values: Mapping[str, Any]) -> Floats:
        """Return the one row for these values, with the other predictors at their mean.

        A partial predictor that is not named applies as often as it does at the named levels.
        """
        values = {name: self._value(name, value) for name, value in values.items()}
        alike = self.table
        for name in filter(self.is_factor, values):
            if (same := alike[name] == values[name]).any():
                alike = alike[same]
        absent = alike[list(self.coding.partial)].isna().to_numpy(dtype=bool)
        _, first, counts = np.unique(absent, axis=0, return_index=True, return_counts=True)
        others = [name for name in self.table.columns if name not in values]
        return counts @ self.matrix(alike.iloc[first].assign(**values), others) / len(alike)

    def along(self, name: str, values: Sequence[Any]) -> Floats:
        """Return a row for each value of one predictor, with the others at their mean."""
        if self.coding.partial:
            return np.array([self.at({name: value}) for value in values])
        self._check_settable(name)
        rows = self.table.iloc[[0] * len(values)].assign(**{name: list(values)})
        return self.matrix(rows, [other for other in self.table.columns if other != name])

    def notes(self) -> Iterator[str]:
        """Point out predictors that may not be modelled as their user meant."""
        for name in self.table.columns:
            scaled = name in (*self.coding.invert, *self.coding.zscore)
            varies = self.table[name].nunique() > 1
            if varies and not scaled and (note := _doubt(self.table[name], self.is_factor(name))):
                yield note
        for name in self.coding.partial:
            if not spans(self.matrix(), np.where(self.table[name].isna(), 1.0, 0.0)):
                yield (
                    f"no term sets apart the trials without {name}, so its coefficient also takes "
                    "in how they differ from the rest; add a factor that does"
                )

    def _evaluate(self, rows: pd.DataFrame) -> Floats:
        rows = _coded(rows, self.table, self.coding)
        filled = rows.fillna(dict(self.fill))
        values = self._by_formulaic(filled)
        for names, columns in self.zeroed.items():
            present = np.flatnonzero(rows[list(names)].notna().all(axis=1))
            values[:, columns] = 0
            if present.size:
                own = self._by_formulaic(filled.iloc[present])
                values[present[:, None], columns] = own[:, columns]
        return values

    def _by_formulaic(self, rows: pd.DataFrame) -> Floats:
        with explained(self.formula):
            matrix = self.spec.get_model_matrix(rows.reset_index(drop=True), context=self.context)
            return np.array(pd.DataFrame(matrix), dtype=np.float64)

    def _finite(self, values: Floats) -> Floats:
        bad = ~np.isfinite(values)
        if bad.any():
            column = int(bad.any(axis=0).argmax())
            raise InputError(
                f"formula {self.formula!r}: {self.terms[column]} is not a finite number on "
                f"{bad[:, column].sum()} trials. Look for infinite values, or the logarithm of 0."
            )
        return values

    def _check_settable(self, name: str) -> None:
        """Refuse a term like ``I(x - x.mean())``, which would take its mean from the new values."""
        if name not in self.table:
            raise unknown_name("predictor", name, self.table.columns, f"formula {self.formula!r}")
        column = self.table[name]
        if (
            name in self._settable
            or not is_numeric_dtype(column)
            or not any(
                factor.eval_method.value == "python" and name in names_in(factor, [name])
                for factor in self.spec.factors
            )
        ):
            return
        fitted = self._evaluate(self.table)
        for row in (int(column.argmin()), int(column.argmax())):
            alone = self._evaluate(self.table.assign(**{name: column.iloc[row]}))
            if not np.allclose(alone[row], fitted[row]):
                raise InputError(
                    f"formula {self.formula!r}: a term depends on the other trials' {name}, so "
                    f"{name} cannot be set or held. Use center() or scale(), or add the term to "
                    "the trials as a column."
                )
        self._settable.add(name)

    def _value(self, name: str, value: Any) -> Any:
        self._check_settable(name)
        column = self.table[name]
        if is_numeric_dtype(column):
            if not isinstance(value, Real | np.bool_):
                raise InputError(f"predictor {name}: got {value!r}. Give one number.")
            return value
        levels = {as_label(level): level for level in column.unique()}
        if as_label(value) not in levels:
            raise unknown_name("level", str(value), levels, f"predictor {name}")
        return levels[as_label(value)]

    def is_factor(self, name: str) -> bool:
        spec = self.spec
        return any(name in spec.factor_variables[factor] for factor in spec.factor_contrasts)

    def _typical(self, name: str, rows: pd.DataFrame) -> list[tuple[Any, float]]:
        column = self.table[name]
        typical: list[tuple[Any, float]] = (
            list(column.value_counts(normalize=True).items())
            if self.is_factor(name)
            else [(column.mean(), 1.0)]
        )
        if name in self.coding.partial:
            return [(np.where(rows[name].isna(), np.nan, v), weight) for v, weight in typical]
        return typical


def make_design(formula: str, table: pd.DataFrame, coding: Coding) -> DesignMatrix:
    """Bind a formula to ``table``, which has a column for each of its predictors."""
    table = table.reset_index(drop=True)
    for name in table.columns:
        table[name] = _typed(table[name])
        if not is_numeric_dtype(table[name]):
            check_spelling(table[name].cat.categories, name, "the formula")
    coding = coding.used_by(formula)  # it may name predictors that only a rival formula has
    for option, names in coding:
        for name in names:
            column = table[name]
            if not is_numeric_dtype(column) or np.isinf(column).any() or column.nunique() < 2:
                raise InputError(
                    f"{option}: {name} must be a number that varies between trials, and is finite."
                )
    design = _bind(formula, table, coding, {})
    if re.search(rf"\b({'|'.join(_CUBIC_SPLINES)})\(", formula):
        # The columns of these splines add up to a constant, which the formula may already have.
        matrix = np.nan_to_num(design._evaluate(table))
        matrix = matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
        if np.linalg.matrix_rank(matrix, tol=1e-8) < matrix.shape[1]:
            design = _bind(formula, table, coding, {n: _centred(n) for n in _CUBIC_SPLINES})
    for name in (*coding.invert, *coding.zscore):
        if design.is_factor(name):
            raise InputError(
                f"formula {formula!r} uses {name} as a factor, whose levels inverting or z-scoring "
                "would rename. Do neither to it."
            )
    for name in table.columns:
        if design.is_factor(name) and table[name].nunique() < 2:
            raise InputError(
                f"formula {formula!r}: {name} is {table[name].iloc[0]!r} on every trial, so it "
                "has no effect to estimate. Remove it from the formula."
            )
    return design


def _typed(column: pd.Series) -> pd.Series:
    """Return a factor, or numbers of 64 bits, since a product of narrower ones can overflow."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if is_integer_dtype(column) and not column.hasnans:
        return column.astype(np.int64)
    if is_numeric_dtype(column) or is_bool_dtype(column):
        return column.astype(float)
    present = column.dropna()
    if not present.map(lambda value: isinstance(value, str)).any():
        if not present.map(lambda value: isinstance(value, Real | np.bool_)).all():
            raise InputError(f"predictor {column.name} holds neither numbers nor text. Convert it.")
        return column.astype(float)
    numbers = pd.to_numeric(column, errors="coerce")
    words = column[numbers.isna() & column.notna()]
    if len(words) and numbers.nunique() > MAX_CODES:
        raise InputError(
            f"predictor {column.name} holds numbers, but also {words.iloc[0]!r}. "
            "Leave a missing value empty, and write decimals with a point."
        )
    return column.map(as_label, na_action="ignore").astype("category")


def _doubt(column: pd.Series, is_factor: bool) -> str:
    """Say so if a slope looks like a factor, or a factor like numbers; else return nothing."""
    name, values = column.name, column.dropna().drop_duplicates()
    if is_factor:
        if name == "condition" or not all(isinstance(value, str) for value in values):
            return ""
        if pd.to_numeric(values.astype(str), errors="coerce").notna().mean() > 0.5:
            return (
                f"{name} is stored as text, so each of its {len(values)} values is a category; "
                "for a slope, store numbers and leave missing values empty"
            )
        return ""
    few = (name == "item" or len(values) <= MAX_CODES) and set(values) != {0, 1}
    if few and (values == values.round()).all():
        return f"{name} is fitted as a quantity; if its numbers are categories, write C({name})"
    return ""


def _coded(rows: pd.DataFrame, study: pd.DataFrame, coding: Coding) -> pd.DataFrame:
    rows, study = rows.copy(), study.copy()
    for name in dict.fromkeys(coding.invert):
        rows[name], study[name] = study[name].max() - rows[name], study[name].max() - study[name]
    for name in dict.fromkeys(coding.zscore):
        rows[name] = (rows[name] - study[name].mean()) / study[name].std()
    for name in rows.columns:
        if isinstance(study[name].dtype, pd.CategoricalDtype):
            rows[name] = rows[name].astype(study[name].dtype)
    return rows


def _bind(
    formula: str, given: pd.DataFrame, coding: Coding, context: Mapping[str, Any]
) -> DesignMatrix:
    """Learn a formula's levels, scales and knots."""
    from formulaic import ModelSpec

    parsed = parse_formula(formula)
    table, partial = _coded(given, given, coding), coding.partial
    with explained(formula):
        uses = {f.expr: names_in(f, list(table.columns)) for term in parsed for f in term.factors}
        check_columns(formula, parsed, table)
        # In a factor, the trials without a value are a level of their own.
        factors = {name for text, names in uses.items() if text.startswith("C(") for name in names}
        fill = {n: _unused(table[n]) if n in factors else float(table[n].mean()) for n in partial}
        filled, slopes = table.fillna(fill), set(partial) - factors
        state: dict[str, Any] = {}
        for term in parsed:
            for factor in term.factors:
                if names := sorted(slopes.intersection(uses[factor.expr])):
                    present = filled[table[names].notna().all(axis=1)].reset_index(drop=True)
                    alone = ModelSpec(formula=[type(term)([factor])], na_action="ignore")
                    state |= alone.get_model_matrix(present, context).model_spec.transform_state
        whole = ModelSpec(formula=parsed, na_action="ignore", transform_state=state)
        spec = whole.get_model_matrix(filled, context).model_spec
    zeroed: dict[tuple[str, ...], list[int]] = {}
    for term, columns in spec.term_indices.items():
        if names := sorted({name for f in term.factors for name in uses[f.expr]} & slopes):
            zeroed.setdefault(tuple(names), []).extend(columns)
    return DesignMatrix(formula, coding, given, spec, context, fill, zeroed)


def _unused(column: "pd.Series[float]") -> float:
    return float(column.min() - 1) if (column == 0).any() else 0.0


def _centred(name: str) -> Any:
    """Return one of formulaic's cubic splines, constrained to a mean of 0 as in mgcv."""
    from formulaic.transforms import TRANSFORMS, stateful_transform

    def spline(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        return TRANSFORMS[name](x, *args, **{"constraints": "center", **options}, _state=_state)

    return stateful_transform(spline)
