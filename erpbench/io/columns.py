"""The columns that have a meaning, under the names that labs give them."""

import re
from collections.abc import Container, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.errors import InputError, unknown_name
from ..core.options import TimeUnits
from .options import ReadOptions
from .stored import CHANNELS, DURATION, FAULT, LABEL, ONSET
from .units import TO_MS

SUBJECT = tuple(
    word + ending
    for ending in ("", "id", "no", "nr", "num", "number", "code")
    for word in ("subject", "participant", "subj", "sub")
    if word != "sub" or ending in ("", "id")
)
TRIAL_NUMBER = ("trial", "trialnum", "trialnumber", "trialno", "trialid", "trialindex", "epoch")
ITEM = ("item", "itemnum", "itemnumber", "itemno", "itemid")
CONDITION = ("condition", "cond", "trialtype")
TIME = ("time", "timems", "timestamp", "timestampms", "times", "timesec", "timepoint", "ms")
CHANNEL = ("channel", "electrode", "chan", "chname")
VALUE = ("value", "amplitude", "amplitudeuv", "voltage", "uv", "μv")
ROW_NAMES = "row_name"  # The heading given to a first column of names that has none.
MAYBE_SUBJECT = re.compile(
    r"[sp]?id|p(nr|no|num)|(subject|participant)name|"
    r"(pp|vp|person|patient|proband|teilnehmer|user|child|erpset)(id|nr|no|num|number|code|name)?"
)
_RT = ("rtms", "rt", "reactiontimems", "reactiontime", "responsetimems", "responsetime", "rts")
_NUMERAL = r"\s*[-+]?[\d.,]*\d\s*"
_UNIT_SUFFIX = re.compile(r"(?i)(?:[\s_.]+[(\[]?|[(\[])(ms|msec|s|sec)[)\].]?$")


def column_key(name: object) -> str:
    """Return what all spellings share: ``Item_Num`` and ``item num`` give ``itemnum``."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def find_column(columns: Iterable[str], keys: Sequence[str]) -> str | None:
    """Return the column that goes by the earliest of ``keys``."""
    found = {column_key(name): name for name in reversed(list(columns))}
    return next((found[key] for key in keys if key in found), None)


def named_column(columns: Iterable[str], name: str, where: str) -> str:
    """Return the column that the user asked for, in any letter case."""
    own = [column for column in columns if column not in (LABEL, ONSET, DURATION, FAULT)]
    found = name if name in own else find_column(own, [column_key(name)])
    if found is None:
        raise unknown_name("column", name, own, where)
    return found


def as_text(column: "pd.Series[Any]") -> "pd.Series[str]":
    """Return a column as text. Missing values stay missing, which pandas 2 would spell "nan"."""
    return column.astype("str").where(column.notna())


def numeric(column: "pd.Series[Any]", where: str) -> "pd.Series[Any]":
    """Return a column as numbers, or name the cell that is not one."""
    numbers = pd.to_numeric(column, errors="coerce")
    if (wrong := numbers.isna() & column.notna()).any():
        # Where decimal commas are the rule, the cell to blame is the one that is no number at all.
        odd = wrong & ~column.astype("str").str.fullmatch(r"[-+−\d.,eE]*\d")
        row = int((odd if odd.any() else wrong).to_numpy().argmax())
        raise InputError(
            f"{where}: {column.iloc[row]!r} in column {column.name!r}, data row {row + 1}, is not "
            "a number. Correct it, or leave the cell empty if the value is missing."
        )
    return numbers


def require_filled(table: pd.DataFrame, names: Iterable[str], where: str) -> None:
    """Refuse a row without its trial or time, such as one of totals or units."""
    for name in names:
        if column_key(name) in (*TRIAL_NUMBER, *TIME) and table[name].hasnans:
            row = table[name].isna().to_numpy().argmax() + 1
            raise InputError(f"{where}: data row {row} has no {name}. Fill it in or remove it.")


def heading_units(name: str) -> TimeUnits | None:
    """Read the units off a heading such as ``Time (s)`` or ``rt_ms``."""
    if suffix := _UNIT_SUFFIX.search(name):
        return "s" if suffix[1].lower().startswith("s") else "ms"
    return None


def holds_numbers(column: "pd.Series[Any]") -> bool:
    """Say whether a column has numbers or durations, be it among words such as ``None``."""
    return column.dtype.kind in "iufm" or bool(column.astype("str").str.fullmatch(_NUMERAL).any())


def _durations(column: "pd.Series[Any]", where: str) -> Floats:
    """Return numbers, or time spans in seconds. A word is a miss, but a garbled number is not."""
    if column.dtype.kind == "m":
        column = column.dt.total_seconds()
    elif column.dtype.kind not in "iuf":
        text = column.astype("str")
        column = numeric(text.where(text.str.contains(r"\d") & holds_numbers(column)), where)
    return column.to_numpy(dtype=float, na_value=np.nan)


def column_reaction_times(
    events: pd.DataFrame, options: ReadOptions, where: str
) -> tuple[Floats, str] | None:
    """Return reaction times in ms from the trials' own columns, with a note, if they hold any."""
    keys = [column_key(name) for name in options.response] or _RT
    name = find_column(events.columns, keys)
    if name is None:
        return None
    values = _durations(events[name], where)
    if np.isnan(values).all() and events[name].notna().any():
        return None
    # Presentation programs write 0 or -1 for a miss.
    values = np.where(np.isfinite(values) & (values > 0), values, np.nan)
    median = np.nanmedian(values) if np.isfinite(values).any() else np.nan
    units = "s" if events[name].dtype.kind == "m" else heading_units(name)
    if (units == "s" and median > 200) or (units == "ms" and median < 10):
        likely = "ms" if units == "s" else "s"
        raise InputError(
            f"{where}: the reaction times in {name!r} have a median of {median:g} {units}. "
            f"If they are in {likely}, rename the column rt_{likely}."
        )
    if units is None and 10 <= median <= 50:
        if not options.response:
            return None
        raise InputError(
            f"{where}: the reaction times in {name!r} (median {median:g}) could be s or ms. "
            "Rename the column rt_s or rt_ms."
        )
    units = units or ("s" if median < 10 else "ms")
    return (values * TO_MS[units]).round(6), f"reaction times from the column {name!r}, in {units}"


def free_name(name: str, taken: Container[str]) -> str:
    """Put ``source_`` before the name of a user's column until it differs from ours."""
    return free_name(f"source_{name}", taken) if name in taken else name


def trial_metadata(
    events: pd.DataFrame, condition: Iterable[str], rt_ms: Floats | None, options: ReadOptions
) -> pd.DataFrame:
    """Put ``condition``, ``item`` and ``rt_ms`` before the trials' own columns."""
    ours = (LABEL, ONSET, DURATION, FAULT, CHANNELS)
    own = {name: events[name] for name in events.columns if name not in ours}
    known: dict[str, Any] = {"condition": pd.Series(list(condition), events.index, dtype="str")}
    if item := find_column(own, ITEM):
        known["item"] = own[item]
    if rt_ms is not None:
        in_time = rt_ms <= (options.max_rt_ms or np.inf)
        known["rt_ms"] = pd.Series(np.where(in_time, rt_ms, np.nan), events.index)
    # Results have columns of these names, so the source's own are kept only if they say more.
    repeated = [c for c in known if c in own and own[c].astype(str).equals(known[c].astype(str))]
    if "rt_ms" in known and "rt_ms" in own:
        repeated.append("rt_ms")
    reserved = {*known, "rt_ms", "trial", "subject", "sample"}
    for name in (name for name in own if name not in repeated):
        known[free_name(name, {*own, *known}) if name in reserved else name] = own[name]
    return pd.DataFrame(known)


def subject_column(columns: Iterable[str], options: ReadOptions, where: str) -> str | None:
    """Return the column that names people: the one given, or one with a usual heading."""
    if options.subject_column is None:
        return find_column(columns, SUBJECT)
    if options.subject_column.lower() == "none":
        return None
    return named_column(columns, options.subject_column, where)


def maybe_subject(column: "pd.Series[Any]", where: str) -> InputError:
    """Build the error for a column that may or may not name people."""
    return InputError(
        f"{where}: the column {column.name!r} ({', '.join(map(str, column.unique()[:3]))}, …) may "
        f"name people. If it does, pass --subject-column {column.name!r}; if these are one "
        "person's data, pass --subject-column none."
    )
