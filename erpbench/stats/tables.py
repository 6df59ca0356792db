"""Arrays as long tables."""

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats


def long_table(axes: Mapping[str, Any], **values: Floats) -> pd.DataFrame:
    """Return a row for each element of the arrays, whose axes are named and labelled in order."""
    sizes = [len(labels) for labels in axes.values()]
    columns: dict[str, Any] = {}
    for axis, (name, labels) in enumerate(axes.items()):
        text = all(isinstance(label, str) for label in labels)
        own = np.arange(len(labels), dtype=np.int32) if text else np.asarray(labels)
        spread = np.tile(np.repeat(own, prod(sizes[axis + 1 :])), prod(sizes[:axis]))
        columns[name] = pd.Categorical.from_codes(spread, pd.Index(labels)) if text else spread
    columns.update({name: np.ravel(array) for name, array in values.items()})
    return pd.DataFrame(columns, copy=False)


def mean_and_se(values: Floats) -> tuple[Floats, Floats]:
    """Return the mean over the first axis and its standard error, leaving out NaN."""
    n = np.sum(~np.isnan(values), axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.nansum(values, axis=0) / n
        variance = np.nansum((values - mean) ** 2, axis=0) / (n - 1)
        return mean, np.sqrt(variance / n)


def known_rows(table: pd.DataFrame, value: str) -> pd.DataFrame:
    """Drop the rows whose ``value`` is NaN, without copying a table that has none."""
    known = table[value].notna()
    return table if known.all() else table[known].reset_index(drop=True)
