"""Overlap correction for a study of continuous recordings."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Floats, Span
from ..core.errors import InputError, unknown_name
from ..core.preprocessing import subtract_baseline
from ..core.trials import Trials
from ..engine.progress import Tick, untold
from ..formula.design import Coding
from ..io import Continuous, Listing, ReadOptions, cut, read_continuous
from ..stats.least_squares import Solution
from ..study.channels import Places, on_all_channels, widened
from ..study.design import joint_design
from ..study.items import ItemTable
from .deconvolution import deconvolve
from .fits import Columns, StudyFit, SubjectFit, study_columns
from .study import BASELINE, no_trials, uses_baseline, why_unmodelled


@dataclass(frozen=True, eq=False)
class _OverlapModel:
    """What all subjects' fits share. ``epochs_ms`` has every event's epoch, if they differ."""

    formula: str
    matrix: Floats
    within: list[int]
    options: ReadOptions
    epochs_ms: Mapping[str, Span]


def read_events(
    listing: Listing, options: ReadOptions, formula: str, items: ItemTable | None
) -> Iterator[Continuous]:
    """Yield each recording, with the items' columns among those of its events."""
    for one in read_continuous(listing, options):
        events = items.join(one.events, one.subject) if items else one.events
        if uses_baseline(formula) and BASELINE not in events:
            raise InputError(
                "the baseline cannot be a predictor with --overlap, where it is part of "
                "other events' responses. Drop one of the two."
            )
        yield replace(one, events=events)


def fit_continuous(
    read: Callable[[], Iterable[Continuous]],
    options: ReadOptions,
    formula: str,
    coding: Coding,
    event_epochs_ms: Mapping[str, Span] | None = None,
    tick: Tick = untold,
) -> StudyFit:
    """Fit every event of each recording at once.

    ``read`` is called twice, for the design and for the fits, so that only one recording is in
    memory at a time.
    """
    events, rates, places = {}, {}, Places()
    for recording in read():
        events[recording.subject] = recording.events
        places.add(recording)
        rates[round(recording.sfreq_hz, 3)] = recording.subject
    if len(rates) > 1:
        listed = ", ".join(f"{name} at {hz:g} Hz" for hz, name in rates.items())
        raise InputError(f"the sampling rates differ: {listed}. Bring them to one with --resample.")
    reasons = why_unmodelled(events, [formula], coding)
    modelled = [table[reasons[name] == ""] for name, table in events.items()]
    design, rows = joint_design(modelled, formula, coding)
    matrix = design.matrix()
    within, _ = study_columns(design, matrix, rows, list(events))
    kinds = dict.fromkeys(kind for table in events.values() for kind in table["condition"])
    model = _OverlapModel(formula, matrix, within, *_epochs(options, event_epochs_ms or {}, kinds))
    fits = []
    for index, (recording, own) in enumerate(zip(read(), rows, strict=True)):
        tick(index, len(rows))
        whole, notes = places.interpolated(recording) if options.interpolate else (recording, ())
        whole = replace(whole, notes=(*recording.notes, *notes))
        fits.append(_fit(whole, model, own, reasons[recording.subject]))
    subjects = {}
    for fit, wide in zip(fits, on_all_channels([fit.recording for fit in fits]), strict=True):
        parts = fit.solution.beta, fit.solution.se, fit.solution.r2
        beta, se, r2 = (widened(x, fit.trials.channels, wide.trials.channels) for x in parts)
        solution = Solution(beta, se, r2, fit.solution.df)
        subjects[wide.subject] = replace(fit, recording=wide, solution=solution)
    return StudyFit(design, coding, subjects, matrix, within, overlap=True)


def _epochs(
    options: ReadOptions, given: Mapping[str, Span], kinds: Iterable[str]
) -> tuple[ReadOptions, dict[str, Span]]:
    """Return the options that cut an epoch long enough for every event, and each event's own."""
    if not given:
        return options, {}
    epochs_ms = dict.fromkeys(kinds, options.epoch_ms)
    for name, epoch_ms in given.items():
        if name not in epochs_ms:
            raise unknown_name("event", name, epochs_ms, "--event-epoch")
        epochs_ms[name] = epoch_ms
    cleaning = options.preprocessing
    if cleaning.baseline_ms is None:  # No one span precedes them all.
        cleaning = cleaning.model_copy(update={"baseline_ms": "off"})
    elif not isinstance(cleaning.baseline_ms, str):
        for name, (start, stop) in epochs_ms.items():
            if not start <= cleaning.baseline_ms[0] <= cleaning.baseline_ms[1] <= stop:
                raise InputError(
                    f"the baseline is outside the epoch of {name}, {start:g} to {stop:g} ms. "
                    "Choose one inside every event's epoch, or give none."
                )
    starts, stops = zip(*epochs_ms.values(), strict=True)
    update = {"epoch_ms": (min(starts), max(stops)), "preprocessing": cleaning}
    return options.model_copy(update=update), epochs_ms


def _fit(
    continuous: Continuous,
    model: _OverlapModel,
    rows: NDArray[np.intp],
    reasons: NDArray[np.object_],
) -> SubjectFit:
    """Fit the samples of the clean epochs. A rejected event still adds to its neighbours."""
    where = f"subject {continuous.subject}, {model.formula!r}"
    recording = cut(continuous, model.options, overlap=True)
    trials, baseline_ms = recording.trials, recording.history.baseline_ms
    lags = np.rint(trials.times_ms * continuous.sfreq_hz / 1000).astype(np.intp)
    onsets, modelled = continuous.events["sample"].to_numpy(), reasons == ""
    row_of = rows[np.cumsum(modelled) - 1]
    clean = continuous.events.index.get_indexer(trials.metadata.index)
    while True:
        # The response to an event without predictors is unknown, so it spoils the epochs it
        # reaches. So does one whose level is left in no clean epoch.
        spoilt = (np.abs(onsets[clean, None] - onsets[~modelled]) < len(lags)).any(axis=1)
        why = (
            reasons[event] or "overlaps an event that cannot be modelled" for event in clean[spoilt]
        )
        dropped, kept = Counter(recording.dropped) + Counter(why), clean[~spoilt]
        if not len(kept):
            raise no_trials(continuous.subject, dropped)
        columns = Columns.of(model.matrix[row_of[kept]], model.within, where)
        if not (unknown := modelled & columns.unknown(model.matrix[row_of])).any():
            break
        modelled &= ~unknown
    epochs = onsets[kept, None] + lags
    usable = np.zeros(continuous.data_uv.shape[1], dtype=bool)
    usable[epochs] = True

    design = model.matrix[row_of][:, columns.kept]
    lasting = _lasting(continuous, trials, model.epochs_ms)
    baseline = trials.samples(baseline_ms) if baseline_ms else None
    found = deconvolve(
        continuous.data_uv,
        onsets[modelled],
        design[modelled],
        lags,
        lasting[modelled],
        usable,
        baseline,
        where,
    )
    errors = found.residuals[:, epochs].swapaxes(0, 1)
    errors = subtract_baseline(errors, trials.times_ms, baseline_ms)
    corrected = np.tensordot(design[kept], found.beta, axes=1) + errors
    recording = replace(
        recording, trials=replace(trials.take(~spoilt), data_uv=corrected), dropped=dropped
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        r2 = 1 - np.mean(errors**2, axis=0) / corrected.var(axis=0)
    solution = Solution(found.beta, found.se, r2, found.df)
    matrix = model.matrix[row_of[kept]]
    return SubjectFit(recording, row_of[kept], matrix, columns, solution, overlap_vif=found.vif)


def _lasting(
    continuous: Continuous, trials: Trials, epochs_ms: Mapping[str, Span]
) -> NDArray[np.bool_]:
    """Return (events, times): whether each time is inside the event's own epoch."""
    lasting = np.ones((len(continuous.events), len(trials.times_ms)), dtype=bool)
    for name, (start, stop) in epochs_ms.items():
        margin = trials.step_ms / 2  # an epoch's ends go to the nearest samples
        own = (trials.times_ms >= start - margin) & (trials.times_ms <= stop + margin)
        lasting[(continuous.events["condition"] == name).to_numpy()] = own
    return lasting
