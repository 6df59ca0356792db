"""The text of a formula: its terms, the data that they name, and what is wrong with it.

Its size is checked before any work that grows with it.
"""

import ast
import builtins
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import comb, prod
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from ..core.errors import InputError

MAX_CHARACTERS = 10_000
MAX_NESTING = 20
MAX_TERMS = 256
MAX_COLUMNS = 2_000
_MAX_PRODUCTS = 20_000  # formulaic expands (a + b)**k by trying every sequence of k terms
_QUOTED = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"")
_BASIS = re.compile(r"\b(bs|cr|cs|cc|poly)\(")
_BASIS_SIZE = re.compile(r"(?:,|\b(?:df|degree)\s*=)\s*(\d[\d_]*)\s*(?=[,)])")
_BACKTICKS = re.compile(r"`([^`]*)`")


def random_terms(formula: str) -> list[tuple[int, int, int]]:
    """Find lme4's ``(slopes | group)``: where each opens, has its bar, and closes."""
    text, found, depth = _unquoted(formula), [], 0
    start, bar = 0, None
    for index, character in enumerate(text):
        if character in "([{":
            if not depth:
                # In a function's brackets, the bar is Python's "or".
                is_call = character != "(" or re.search(r"\w$", text[:index].rstrip())
                start, bar = -1 if is_call else index, None
            depth += 1
        elif character in ")]}":
            depth -= 1
            if not depth and start >= 0 and bar is not None:
                found.append((start, bar, index))
        elif character == "|" and depth == 1 and bar is None:
            bar = index
    return found


def parse_formula(formula: str) -> Any:
    """Return the formula's terms, or say what is wrong with it."""
    from formulaic import Formula, SimpleFormula

    check_text(formula)
    with explained(formula):
        if random_terms(formula):
            raise InputError(
                f"formula {formula!r}: random effects cannot be given here. Drop them."
            )
        _check_terms(formula)
        parsed = Formula(formula)
    if not isinstance(parsed, SimpleFormula) or not len(parsed) or not formula.strip():
        raise InputError(
            f"formula {formula!r}: write predictors alone, as in '~ a * b'. The left side is "
            "always the EEG, and each subject gets a fit of its own."
        )
    return parsed


def mentioned(formula: str, columns: Sequence[str]) -> list[str]:
    parsed = parse_formula(formula)
    with explained(formula):
        return [name for term in parsed for f in term.factors for name in names_in(f, columns)]


def names_in(factor: Any, columns: Sequence[str]) -> list[str]:
    """Return the data that a factor names. formulaic's own list omits those inside splines."""
    from formulaic.transforms import TRANSFORMS

    if factor.eval_method.value != "python":
        return [factor.expr] if factor.eval_method.value == "lookup" else []
    nodes = list(ast.walk(ast.parse(_BACKTICKS.sub("0", factor.expr))))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
    known = {*TRANSFORMS, *dir(builtins)}.difference(columns)
    return [*_BACKTICKS.findall(factor.expr), *(name for name in names if name not in known)]


@contextmanager
def explained(formula: str) -> Iterator[None]:
    """Report a formula's failure as bad input. It holds Python, so it can raise anything."""
    from formulaic.errors import DataMismatchWarning

    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            # formulaic only warns of a level that it does not know, and then codes it as 0.
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = str(error).strip().split("\n")[0].rstrip(".")
        raise InputError(
            f"formula {formula!r}: {reason}. Write it like '~ a + b', with `backticks` around "
            "names that hold spaces."
        ) from None


def _unquoted(formula: str) -> str:
    """Blank out quoted names and levels, in which brackets and operators mean nothing."""
    return _QUOTED.sub(lambda match: "_" * len(match[0]), formula)


def check_text(formula: str) -> None:
    if not isinstance(formula, str):
        raise InputError(f"the formula is a {type(formula).__name__}. Give text, as in '~ a + b'.")
    if len(formula) > MAX_CHARACTERS:
        raise _past(formula, f"it has {len(formula):,} characters", MAX_CHARACTERS)
    depth = 0
    for character in _unquoted(formula):
        depth += (character in "([{") - (character in ")]}")
        if depth > MAX_NESTING:
            raise _past(formula, "its brackets are nested too deeply", MAX_NESTING)


def _check_terms(formula: str) -> None:
    """Count the terms that the operators would give, without making them."""
    from formulaic.parser import DefaultFormulaParser

    def count(node: Any) -> int:
        if not hasattr(node, "operator"):
            return 1
        sizes, symbol = list(map(count, node.args)), node.operator.symbol
        if symbol in ("**", "^"):
            power = str(getattr(node.args[1], "token", ""))
            order = int(power) if power.isdigit() else 1
            if order > MAX_NESTING or sizes[0] ** order > _MAX_PRODUCTS:
                raise _past(formula, f"the power {order} has too many products", _MAX_PRODUCTS)
            total = sum(comb(sizes[0], size) for size in range(1, order + 1))
        elif symbol == "-":
            total = sizes[0]
        elif symbol == ":":
            total = prod(sizes)
        else:
            total = sum(sizes) + prod(sizes) if symbol == "*" else sum(sizes)
        if total > MAX_TERMS + 1:  # and the intercept
            raise _past(formula, "it has too many terms", MAX_TERMS)
        return total

    try:
        count(DefaultFormulaParser().get_ast(formula))
    except RecursionError:
        raise _past(formula, "it has too many terms", MAX_TERMS) from None


def check_columns(formula: str, terms: Any, table: pd.DataFrame) -> None:
    """Estimate the width of the design from each term's factors: their text and their data."""

    def width(factor: Any) -> int:
        text, names = factor.expr, names_in(factor, list(table.columns))
        levels = [n for n in names if text.startswith("C(") or not is_numeric_dtype(table[n])]
        if levels:
            return max(max(table[name].nunique() for name in levels) - 1, 1)
        return max(map(int, _BASIS_SIZE.findall(text)), default=3) if _BASIS.search(text) else 1

    total = sum(prod(map(width, term.factors)) for term in terms)
    if total > MAX_COLUMNS:
        raise _past(formula, f"it has about {total:,} coefficients", MAX_COLUMNS)


def _past(formula: str, cause: str, limit: int) -> InputError:
    shown = formula if len(formula) <= 100 else f"{formula[:100]}…"
    return InputError(
        f"formula {shown!r}: {cause}; the limit is {limit:,}. A fit needs more trials than terms "
        "in each subject, so use fewer predictors, levels or interactions."
    )
