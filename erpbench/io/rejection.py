"""The trials that were rejected. Their EEG is gone, but their behaviour still counts."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..core.errors import InputError
from ..core.recording import Recording
from .columns import column_key, named_column
from .options import ReadOptions
from .where import Where

UNWANTED = "left out by --where"


def rejected_trials(recording: Recording) -> pd.DataFrame:
    """Return the metadata of rejected trials, indexed like those kept, and their ``rejection``."""
    if recording.rejected is not None:
        return recording.rejected
    return recording.trials.metadata.iloc[:0].assign(rejection=pd.array([], dtype="str"))


def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Join tables of trials. Those without rows have no say in the columns' types."""
    return pd.concat([table for table in tables if len(table)] or tables[:1])


def reject(recording: Recording, reasons: ArrayLike) -> Recording:
    """Drop each trial whose reason is not empty."""
    trials = recording.trials
    why = np.broadcast_to(np.asarray(reasons, dtype=object), len(trials))
    lost = trials.metadata[why != ""].assign(rejection=pd.array(why[why != ""], dtype="str"))
    dropped = dict(recording.dropped)
    for reason in lost["rejection"]:
        dropped[reason] = dropped.get(reason, 0) + 1
    rejected = stacked([lost, rejected_trials(recording)]).sort_index()
    return replace(recording, trials=trials.take(why == ""), dropped=dropped, rejected=rejected)


def unwanted(
    metadata: pd.DataFrame, subject: str, options: ReadOptions, where: str
) -> NDArray[Any]:
    """Return a reason for each trial that ``--where`` leaves out, and an empty one for the rest."""
    if options.where is None or not len(metadata):
        return np.full(len(metadata), "", dtype=object)
    test = Where(options.where)
    own = {*map(column_key, metadata.columns), "subject", "trial"}
    if options.join_items and not own.issuperset(map(column_key, test.columns)):
        metadata = options.join_items(metadata, subject)
    known: dict[str, Any] = {"subject": subject, "trial": metadata.index}
    table = metadata.assign(**{name: known[name] for name in known if name not in metadata})
    try:
        columns = {name: table[named_column(table.columns, name, where)] for name in test.columns}
    except InputError as error:
        raise InputError(f"{error} In --where, put quotes around a value that is text.") from None
    return np.where(test.holds(columns, len(table), where), "", UNWANTED).astype(object)


def forget_unwanted(recording: Recording) -> Recording:
    """Keep only a count of the trials that ``--where`` left out, whose behaviour is unwanted."""
    if (lost := recording.rejected) is None:
        return recording
    return replace(recording, rejected=lost[lost["rejection"] != UNWANTED])
