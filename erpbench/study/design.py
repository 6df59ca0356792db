"""One design matrix for all of a study's subjects, so that their coefficients compare."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.errors import unknown_name
from ..formula.design import Coding, DesignMatrix, make_design
from ..formula.syntax import mentioned


def missing_predictors(
    metadata: Mapping[str, pd.DataFrame], formulas: Sequence[str], coding: Coding
) -> dict[str, NDArray[np.object_]]:
    """Name the first predictor that each trial of each subject lacks; "" if it has all."""
    everyone = stack(list(metadata.values()))
    columns = [str(name) for name in everyone]
    for option, names in coding:
        for name in names:
            if name not in columns:
                raise unknown_name("predictor", name, columns, option)
    reasons = np.full(len(everyone), "", dtype=object)
    for name in _predictors(formulas, columns):
        if name not in coding.partial:
            absent = everyone[name].isna()
            if not pd.api.types.is_numeric_dtype(everyone[name]):
                absent |= everyone[name].astype(str).str.strip() == ""
            reasons[absent.to_numpy() & (reasons == "")] = f"no value for {name}"
    rows = consecutive(list(metadata.values()))
    return {subject: reasons[own] for subject, own in zip(metadata, rows, strict=True)}


def joint_design(
    metadata: Sequence[pd.DataFrame], formula: str, coding: Coding
) -> tuple[DesignMatrix, list[Any]]:
    """Return the design of all subjects together, and each subject's rows in it."""
    table = stack(metadata)
    design = make_design(formula, table[_predictors([formula], list(table.columns))], coding)
    return design, consecutive(metadata)


def _predictors(formulas: Sequence[str], columns: Sequence[str]) -> list[str]:
    """Return the columns that the formulas use."""
    used = []
    for formula in formulas:
        for name in mentioned(formula, columns):
            if name not in columns:
                raise unknown_name("predictor", name, columns, f"formula {formula!r}")
            used.append(name)
    return list(dict.fromkeys(used))


def stack(metadata: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join the subjects' trials. Unlike ``pd.concat``, keep factors whose levels differ."""
    table = pd.concat(metadata, ignore_index=True)
    for name in table.columns:
        dtypes = [own[name].dtype for own in metadata if name in own]
        declared = [list(d.categories) for d in dtypes if isinstance(d, pd.CategoricalDtype)]
        if declared and not isinstance(table[name].dtype, pd.CategoricalDtype):
            levels = dict.fromkeys([*max(declared, key=len), *table[name].dropna().unique()])
            table[name] = pd.Categorical(table[name], list(levels))
    return table


def consecutive(parts: Sequence[Any]) -> list[NDArray[np.intp]]:
    """Return the rows that each part would have if they were joined."""
    ends = np.cumsum([len(part) for part in parts])
    return np.split(np.arange(ends[-1]), ends[:-1])
