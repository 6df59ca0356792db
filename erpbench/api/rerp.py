"""``erpbench.rerp``: regression ERPs."""

import functools
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.arrays import Span
from ..core.errors import InputError
from ..core.settings import Range, Settings
from ..engine.folder import check_output, claim, replacing
from ..engine.progress import observe
from ..formula.design import Coding
from ..formula.random_effects import split_random
from ..formula.syntax import parse_formula
from ..io import ReadOptions, Sources, list_sources, with_gentle_highpass
from ..io.options import names
from ..regression.continuous import fit_continuous, read_events
from ..regression.coupling import EARLY_MS, LATE_MS
from ..regression.fits import fit_study
from ..regression.folder import RegressionTables, RerpResults
from ..regression.model import Analyses, Regression
from ..regression.study import read_trials, with_predictors
from ..study.items import read_items
from .arguments import Names, reads


@reads
def rerp(
    sources: Sources,
    formula: str,
    *,
    out: str | PathLike[str] | None = None,
    items: str | PathLike[str] | pd.DataFrame | None = None,
    on: Names = (),
    invert: Names = (),
    zscore: Names = (),
    partial: Names = (),
    overlap: bool = False,
    event_epochs_ms: Mapping[str, Span] | None = None,
    events: Names = (),
    window_ms: Span | None = None,
    region: Names = (),
    clusters: bool = False,
    by: str = "condition",
    hold: Names = (),
    anova: bool = False,
    pairwise: bool = False,
    compare: str | Sequence[str] = (),
    coupling: bool = False,
    early_ms: Span = EARLY_MS,
    late_ms: Span = LATE_MS,
    show: Names = (),
    negative_up: bool = False,
    seed: int = 0,
    report: bool = True,
    progress: bool = True,
    **reading: Any,
) -> Regression:
    """Regress each subject's single trials on their predictors, at every channel and time.

    Bad input raises an ``InputError``, and nothing is written then.

    Parameters
    ----------
    sources : path, object, list or dict
        Files, folders, DataFrames, ``Trials`` or MNE objects; a dict names the subjects.
        Continuous data are cut from −200 to 1200 ms, unless ``epoch_ms`` says otherwise.
    formula : str
        The predictors, as in ``"~ a * b"``: columns of the trials' metadata or of ``items``.
        ``baseline`` is each channel's baseline mean, and ``(1 | item)`` names the items' column.
        It is evaluated as Python.
    out : path or None
        A folder for the tables, figures and ``report.html``. Without it nothing is written.
    items : path or pandas.DataFrame
        A table of predictors.
    on : str or list of str
        The columns that match its rows to trials. Default: subject, item and condition.
    invert, zscore, partial : str or list of str
        Predictors to subtract from their largest value; to z-score over the whole study; and to
        count as 0 where they have no value, instead of dropping the trial.
    overlap : bool
        Correct continuous recordings for the overlap of responses to nearby events.
    event_epochs_ms : dict or None
        With ``overlap``, the epochs of events that need their own: ``{"button": (-600, 400)}``.
    events : str or list of str
        The events or conditions to keep. Default: all.
    window_ms : (float, float) or None
        A window, chosen in advance, in which to test each term's mean.
    region : str or list of str
        The channels to average for that test. Default: all.
    clusters : bool
        Also run a cluster test for each term.
    by : str
        The column that groups the trials in the further analyses, which are written to ``out``.
        Each of those is also a method of the result.
    hold : str or list of str
        Predictors to hold at their mean, each in turn.
    anova, pairwise, coupling : bool
        Run ANOVAs on the two windows; run them for each pair of conditions; test whether the two
        windows are coupled.
    compare : str or list of str
        Rival formulas.
    early_ms, late_ms : (float, float)
        The two windows.
    show : str or list of str
        The channels to draw and to test for coupling. Default: the midline.
    negative_up, report : bool
        Which way up to draw, and whether to draw at all.
    seed : int
        For sign flips, rotations and surrogates.
    progress : bool
        Whether to show the progress of phases that take more than a moment.
    **reading

    Returns
    -------
    erpbench.regression.Regression
        The fitted model.

    Examples
    --------
    >>> import erpbench
    >>> from erpbench.testing import example
    >>> case = example()
    >>> trials = case.subject.target
    >>> trials.metadata["size"] = case.amplitude_uv
    >>> erpbench.rerp(trials, "~ size").terms
    ['Intercept', 'size']
    """
    given = (compare,) if isinstance(compare, str) else tuple(compare)
    fixed, item = split_random(formula, names(on))
    rivals = tuple(split_random(text, (*names(on), item or ""))[0] for text in given)
    for text in (fixed, *rivals):
        parse_formula(text)
    coding = Coding(invert=names(invert), zscore=names(zscore), partial=names(partial))
    analyses = Analyses.parse(
        {"by": by, "hold": names(hold), "anova": anova, "compare": rivals, "coupling": coupling}
        | {"window_ms": window_ms, "region": names(region), "clusters": clusters}
        | {"early_ms": early_ms, "late_ms": late_ms, "pairwise": pairwise, "seed": seed}
        | {"show": names(show), "negative_up": negative_up},
        "rerp",
    )
    epochs_ms = _EventEpochs.parse(
        {"event_epochs_ms": event_epochs_ms or {}}, "rerp"
    ).event_epochs_ms
    options = ReadOptions.parse({"events": events, "epoch_ms": (-200, 1200)} | reading, "rerp")
    options = with_gentle_highpass(options)
    if out is not None:
        check_output(Path(out), "rerp")
    elif analyses != Analyses():
        raise InputError(
            "further analyses and figures are written to out=. Give a folder, or call the "
            "result's .window_tests(), .clusters(), .waveforms(), .anova(), .compare() or "
            ".coupling()."
        )
    item_table = read_items(items, names(on))
    if analyses.region and not analyses.window_ms:
        raise InputError("--region names the channels of a --window. Give one.")
    if epochs_ms and not overlap:
        raise InputError("events can have their own epochs only with --overlap. Add it.")

    listing = list_sources(sources, options)
    with observe(progress) as display:
        phase = display.phase
        if overlap:
            read = functools.partial(read_events, listing, options, fixed, item_table)
            study = fit_continuous(read, options, fixed, coding, epochs_ms, phase("Fitting"))
        else:
            recordings, baseline_ms = read_trials(
                listing, options, (fixed, *rivals), item_table, phase("Reading")
            )
            recordings = with_predictors(recordings, [fixed], coding)
            study = fit_study(recordings, fixed, coding, baseline_ms, phase("Fitting"))
        model = Regression(study, item, names(on))
        model.notes += listing.session_notes
        model._analyses = analyses
        if out is None:
            return model
        applied = coding.used_by(fixed, *rivals)
        model.notes += [
            f"--{option} names {name}, which no formula has, so nothing was done to it"
            for option, named in coding
            for name in named
            if name not in getattr(applied, option)
        ]
        made = RegressionTables(model)
        tables = made.all(phase)
        with claim(folder := Path(out), "rerp"):
            phase("Writing the tables")
            with replacing(
                folder, RerpResults, tables, None if report else display.note
            ) as manifest:
                manifest |= made.manifest | {
                    "coding": applied.model_dump(mode="json"),
                    "overlap": overlap,
                    "event_epochs_ms": epochs_ms,
                    "read": options.model_dump(mode="json"),
                    "files": listing.hashes(items),
                }
            if report:
                from ..report.common.page import write_page
                from ..report.write import build_page

                write_page(build_page(folder), folder, tick=phase("Drawing the report"))
    return model


class _EventEpochs(Settings):
    """The epochs of the events that have their own."""

    event_epochs_ms: dict[str, Range]
