"""Files in, trials out.

``sources`` sorts what was given into subjects. ``formats`` or ``tables`` reads each into a
``Stored``, and ``pipeline`` turns that into a Recording. Rejected trials are not in its ``trials``;
``rejected_trials`` has their metadata, so that results can list every trial and reaction time.
"""

from .arrays import from_array
from .columns import (
    CONDITION,
    ITEM,
    SUBJECT,
    TRIAL_NUMBER,
    column_key,
    find_column,
    free_name,
    named_column,
    numeric,
)
from .formats.mne_objects import make_info, to_evoked
from .labels import as_label, check_spelling, matching, natural_order
from .options import ReadOptions
from .pipeline.accounts import (
    describe_steps,
    matched_notes,
    methods_sentence,
    preprocessing_note,
    reject,
    rejected_trials,
)
from .pipeline.baseline import baseline_step
from .pipeline.common import (
    common_channels,
    common_times,
    on_channels,
    on_times,
    shared_channels,
    shared_times,
)
from .pipeline.continuous import Continuous
from .pipeline.filtering import with_gentle_highpass
from .pipeline.trials import cut
from .read import read_continuous, read_recordings
from .sources import Listing, Sources, list_sources
from .stored import NO_CONDITION
from .tables.text import MISSING, read_table
