"""Read the subjects of a study, and bring them onto one footing before any fit."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.arrays import Span
from ..core.component import check_window
from ..core.errors import InputError, unknown_name
from ..core.recording import Recording
from ..core.trials import Trials
from ..engine.progress import Tick
from ..formula.design import Coding
from ..formula.syntax import mentioned
from ..io import Listing, ReadOptions, common_times, read_recordings, reject
from ..study.channels import on_all_channels
from ..study.design import missing_predictors
from ..study.items import ItemTable

BASELINE = "baseline"  # the predictor that stands for each channel's baseline mean


def uses_baseline(formula: str) -> bool:
    return BASELINE in mentioned(formula, [BASELINE])


def read_trials(
    listing: Listing,
    options: ReadOptions,
    formulas: Sequence[str],
    items: ItemTable | None,
    tick: Tick,
) -> tuple[list[Recording], Span | None]:
    """Return the usable trials and, if the baseline is a predictor, its span."""
    regressed = any(map(uses_baseline, formulas)) and not _has_own_baseline(listing, options, items)
    given = options.preprocessing.baseline_ms
    if regressed and given == "off":
        raise InputError(
            "the formula has the baseline as a predictor, but --baseline is off. Give its "
            "span, or leave the option out; it is not subtracted in either case."
        )
    options = _unsubtracted(options) if regressed else options
    options = options.model_copy(update={"join_items": items and items.join})
    recordings, total = [], len(listing.entries)
    for one in read_recordings(listing, options):
        metadata = items.join(one.trials.metadata, one.subject) if items else one.trials.metadata
        if regressed:  # Estimates hold it at 0.
            metadata = metadata.assign(**{BASELINE: 0.0})
        recordings.append(replace(one, trials=replace(one.trials, metadata=metadata)))
        tick(min(len(recordings), total), total)
    recordings = usable(recordings, options.resample_hz, options.interpolate)
    if not regressed:
        return recordings, None
    times_ms = recordings[0].trials.times_ms
    if not isinstance(given, tuple) and times_ms[0] >= 0:
        raise InputError(
            "the epochs have no time before the event. Give a --baseline to regress on."
        )
    baseline_ms = given if isinstance(given, tuple) else (float(times_ms[0]), 0.0)
    check_window("baseline", baseline_ms, times_ms, "rerp")
    return recordings, baseline_ms


def _has_own_baseline(listing: Listing, options: ReadOptions, items: ItemTable | None) -> bool:
    """Say whether the user's trials or items have a column of that name, by the first subject."""
    options = _unsubtracted(options).model_copy(update={"where": None})
    first = next(read_recordings(listing, options))
    metadata = first.trials.metadata
    return BASELINE in (items.join(metadata, first.subject) if items else metadata)


def _unsubtracted(options: ReadOptions) -> ReadOptions:
    """Return the options with the baseline inside the epoch, but not subtracted."""
    cleaning, epoch_ms = options.preprocessing, options.epoch_ms
    if isinstance(span := cleaning.baseline_ms, tuple) and span[0] < epoch_ms[0]:
        epoch_ms = span[0], epoch_ms[1]
    cleaning = cleaning.model_copy(update={"baseline_ms": "off"})
    return options.model_copy(update={"preprocessing": cleaning, "epoch_ms": epoch_ms})


def why_unmodelled(
    metadata: Mapping[str, pd.DataFrame], formulas: Sequence[str], coding: Coding
) -> dict[str, NDArray[np.object_]]:
    """Say which predictor each trial lacks, and refuse a subject who has no trial with all."""
    reasons = missing_predictors(metadata, formulas, coding)
    for subject, own in reasons.items():
        if (own != "").all():
            raise no_trials(subject, Counter(own))
    return reasons


def usable(
    recordings: Sequence[Recording], sfreq_hz: float | None = None, interpolate: bool = False
) -> list[Recording]:
    """Keep the trials with every sample, on the shared times and on every subject's channels."""
    kept = []
    for recording in recordings:
        if recording.averaged:
            raise InputError(
                f"{recording.where}: these are averages. Regression needs single trials."
            )
        if not len(recording.trials):
            raise no_trials(recording.subject, recording.dropped)
    for recording in common_times(recordings, sfreq_hz):
        flat = recording.trials.data_uv.reshape(len(recording.trials), -1)
        with np.errstate(invalid="ignore"):
            whole = np.isfinite(np.vecdot(flat, flat))
        kept.append(_without(recording, np.where(whole, "", "missing samples").astype(object)))
    return on_all_channels(kept, interpolate)


def with_predictors(
    recordings: Sequence[Recording], formulas: Sequence[str], coding: Coding
) -> list[Recording]:
    """Keep the trials that have every predictor of the formulas."""
    metadata = {r.subject: r.trials.metadata for r in recordings}
    reasons = why_unmodelled(metadata, formulas, coding)
    return [_without(recording, reasons[recording.subject]) for recording in recordings]


def _without(recording: Recording, reasons: NDArray[np.object_]) -> Recording:
    kept = reject(recording, reasons) if (reasons != "").any() else recording
    if not len(kept.trials):
        raise no_trials(kept.subject, kept.dropped)
    return kept


def no_trials(subject: str, dropped: Mapping[str, int]) -> InputError:
    return InputError(
        f"subject {subject} has no usable trial ({describe_dropped(dropped) or 'no events'}). "
        "Check the predictors and the rejection limits, or leave this subject out."
    )


def describe_dropped(dropped: Mapping[str, int]) -> str:
    return "; ".join(f"{count} × {reason}" for reason, count in dropped.items() if count)


def groups_of(trials: Trials, by: str | None) -> dict[str, Any]:
    """Return a mask for each value of a metadata column. Trials with no value are in none."""
    if by is None:
        return {"all": np.ones(len(trials), dtype=bool)}
    if by not in trials.metadata:
        raise unknown_name("trial column", by, map(str, trials.metadata))
    codes, levels = pd.factorize(trials.metadata[by], sort=True)
    if not len(levels):
        raise InputError(f"a subject has no value of {by} on any trial. Group by another column.")
    return {
        f"{level:.15g}" if isinstance(level, float) else str(level): codes == index
        for index, level in enumerate(levels)
    }
