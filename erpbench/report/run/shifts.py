"""The report of ``shifts``: how well methods follow hidden shifts in each recorded data set."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from ..common.page import Page, Section, within_limit
from .leaderboard import (
    captioned,
    cells,
    everything,
    for_print,
    marks_note,
    scores_table,
    side_by_side,
)
from .rankings import leading_methods
from .verdicts import against_rivals, outcome, score_text, subject_of, unreliable
from .view import CAPTIONS, FINDINGS, SHIFT_R, RunView

_HEADLINES = (SHIFT_R, "average_shift_r")
_CHECKS = ("shift_null_r", "rt_r", "flag_rate")
_TERMINAL_SETS = 4  # more would not fit into its width


def _blinking(view: RunView) -> list[str]:
    return [name for name, facts in view.data_sets.items() if facts["blink"]]


def _supports_any(view: RunView) -> bool:
    return len(_blinking(view)) < len(view.data_sets)


def opening(views: Sequence[RunView], terse: bool = False) -> Page:
    view = views[0]
    cautions = [FINDINGS("blinks", _blinking(view), _supports_any(view))]
    cautions.append(unreliable(view, _HEADLINES))
    if (metric := view.headline(_HEADLINES)) is None:
        return Page("", ["No method gave a score.", *cautions])
    order = view.order([metric], 0)
    labels = view.shortlist(order)
    if (terse and len(view.data_sets) > _TERMINAL_SETS) or len(view.data_sets) == 1:
        metrics = (metric, *_CHECKS)
        columns = {m if terse else view.metrics[m].label: cells(view, m, 0) for m in metrics}
        names = {label: view.noted(label, [metric], [0]) for label in labels}
        caption = view.caption(marks_note(view), of=metrics, at=[0])
        table = {caption: side_by_side(names, columns)}
    else:
        table = _by_data_set(view, metric, labels)
    finding = cautions
    if _supports_any(view):
        finding = [outcome(view, metric), *cautions, _checks(view, metric)]
    figure = partial(leading_methods, view, [metric, *_CHECKS], order)
    return Page("", within_limit(finding), {"ranking": figure}, table)


def _checks(view: RunView, metric: str) -> str:
    """Say how the subject of the report did in each data set, and by the other scores."""
    if (label := subject_of(view, metric)) is None:
        return ""
    boards = [view.ranked(metric, 0, n) for n in view.data_sets if n not in _blinking(view)]
    leaders = [board.index[0] for board in boards if len(board)]
    return FINDINGS(
        "shift_checks",
        view.names[label],
        n_best=leaders.count(label),
        n_sets=len(leaders),
        null=score_text(view, "shift_null_r", label),
        rt=score_text(view, "rt_r", label),
        flagged=view.board("flag_rate", 0)["value"][label],
    )


def _by_data_set(view: RunView, metric: str, labels: Sequence[str]) -> dict[str, pd.DataFrame]:
    """Return a column for each data set, after the pooled score and rank, under a caption."""
    columns = {}
    if len(view.data_sets) > 1:
        ranked = view.ranked(metric, 0).index if _supports_any(view) else ()
        columns["Rank"] = {label: str(place) for place, label in enumerate(ranked, 1)}
        columns["Pooled"] = cells(view, metric, 0)
    for name, facts in view.data_sets.items():
        title = f"{name}{'‡' if facts['blink'] else ''} ({len(facts['subjects'])})"
        columns[title] = cells(view, metric, 0, variant=name)
    text = CAPTIONS("data_sets", view.metrics[metric].title, len(view.data_sets), _blinking(view))
    return captioned(view, labels, columns, text, marks_note(view), of=[metric], at=[0])


def whole(views: Sequence[RunView], columns: Sequence[str] | None = None) -> Page:
    """``columns`` are the metrics of the Markdown and LaTeX tables."""
    view, page = views[0], opening(views)
    each = {m: _by_data_set(view, m, view.order([m], 0)) for m in (*_HEADLINES, *_CHECKS)}
    sections = [
        Section(
            "Your methods against each rival",
            tables=dict(against_rivals(view, _HEADLINES)) if _supports_any(view) else {},
        ),
        Section("Every method, with intervals", tables=scores_table(view, list(each))),
        *(Section(view.metrics[metric].title, tables=own) for metric, own in each.items()),
    ]
    printed = {} if columns else each[view.headline(_HEADLINES) or SHIFT_R]
    printed = printed | scores_table(view, columns or list(each))
    files = for_print(printed) | {"leaderboard.csv": everything(view)}
    notes = [marks_note(view), CAPTIONS("intervals_note"), *view.notes(list(each), [0])]
    return replace(page, sections=sections, notes=notes, files=files)
