"""Files in, trials out.

``sources`` sorts what was given into subjects, ``formats`` reads each into a ``Stored``,
``channels`` keeps its EEG in µV, and ``continuous`` or ``epoched`` turns that into trials.
Trials that fail the screening are not in a Recording's ``trials``; ``rejected_trials`` has their
metadata, so that results can list every trial and reaction time.
"""

from .arrays import from_array
from .channels import common_channels
from .continuous import Continuous
from .files import data_files, file_hashes
from .mne_objects import make_info, to_evoked
from .options import ReadOptions
from .read import read_continuous, read_recordings
from .rejection import rejected_trials
from .sources import Source, Sources, find_files, further_sessions, session_notes
from .text import read_table

__all__ = [
    "Continuous",
    "ReadOptions",
    "Source",
    "Sources",
    "common_channels",
    "data_files",
    "file_hashes",
    "find_files",
    "from_array",
    "further_sessions",
    "make_info",
    "read_continuous",
    "read_recordings",
    "read_table",
    "rejected_trials",
    "session_notes",
    "to_evoked",
]
