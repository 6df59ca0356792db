"""The report of a run that scores latencies and amplitudes against the truth."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from ..common.page import Drawing, Page, Section, within_limit
from ..common.tables import number
from . import detection
from .curves import against_parameter, against_snr, swept_parameters
from .heatmaps import power, variant_table, variants
from .leaderboard import (
    captioned,
    cells,
    everything,
    for_print,
    marks_note,
    scores_table,
    snr_table,
)
from .rankings import accuracy_against_time, estimated_against_true, grand_averages, leading_methods
from .verdicts import TOPICS, against_rivals, outcome, score_text, subject_of, unreliable
from .view import AMPLITUDE_MAE, CAPTIONS, FINDINGS, MAE, SHRUNK, SUBJECT_MAE, R, RunView

# The scores of the first table, each with its heading in the terminal.
_MAIN = {
    SHRUNK: "shrunk ms",
    MAE: "trial ms",
    R: "r",
    SUBJECT_MAE: "subject ms",
    AMPLITUDE_MAE: "amp µV",
    "shape_rmae": "shape",
    "topography_rmae": "topo",
}
_HEADLINES = (SHRUNK, MAE, SUBJECT_MAE, AMPLITUDE_MAE, "amplitude_r")
_MIN_EXPERIMENTS = 10  # with fewer, the power to tell groups apart is too rough to open with
_FURTHER = ("jitter_mae_ms", "interval_coverage", "amplitude_bias_uv", "amplitude_r")
_BY_VARIANT = (MAE, SHRUNK, R, SUBJECT_MAE, "amplitude_bias_uv", "interval_coverage")


def opening(views: Sequence[RunView], terse: bool = False) -> Page:
    """Return the top of the page, on the first component. ``terse`` is for the terminal."""
    view = views[0]
    if detection.compares_groups(view) and view.scenario["repeats"] >= _MIN_EXPERIMENTS:
        page = detection.opening(views, terse)
        if page.table:
            return replace(page, figure=view.named(_group_power(view, [view.snr()])))
    metric, snr_db = view.headline(_HEADLINES), view.snr()
    if metric is None:
        return Page("", ["No method gave a score.", unreliable(view, [MAE, SUBJECT_MAE])])

    metrics = _main_metrics(view)
    labels = view.shortlist(view.order(metrics, snr_db))
    columns = {_heading(view, own, terse): cells(view, own, snr_db) for own in metrics}
    for other in views[1:]:
        title = f"{other.component.title} {_heading(view, metric, terse)}"
        columns[title] = cells(other, metric, snr_db)
    texts = f"Scores{view.at()}.", marks_note(view)
    table = captioned(view, labels, columns, *texts, of=metrics, at=[snr_db])

    finding = [
        outcome(view, metric),
        unreliable(view, [MAE, SUBJECT_MAE]),
        *(outcome(other, metric, brief=True) for other in views[1:]),
        _winners(view, {own: f"“{view.metrics[own].title}”" for own in view.own_metrics}),
        _variants(view, metric),
        _winners(view, {own: TOPICS[own] for own in (SUBJECT_MAE, AMPLITUDE_MAE) if own != metric}),
    ]
    return Page("", within_limit(finding), view.named(_ranking(view)), table)


def whole(views: Sequence[RunView], columns: Sequence[str] | None = None) -> Page:
    """``columns`` are the metrics of the Markdown and LaTeX tables."""
    page, view = opening(views), views[0]
    sections = [own.headed(part) for own in views for part in _sections(own)]
    printed: dict[str, pd.DataFrame] = {}
    for own in views:
        printed |= scores_table(own, columns or _main_metrics(own))
    notes = [marks_note(view), CAPTIONS("intervals_note"), *view.notes(list(_MAIN), view.grid)]
    files = for_print(printed) | {"leaderboard.csv": pd.concat(map(everything, views))}
    return replace(page, sections=sections, notes=[*page.notes, *notes], files=files)


def _main_metrics(view: RunView) -> list[str]:
    return list(dict.fromkeys([view.headline(_HEADLINES) or SHRUNK, *_MAIN, *view.own_metrics]))


def _heading(view: RunView, metric: str, terse: bool) -> str:
    if metric in view.own_metrics:  # whose title may be another's
        return metric
    return _MAIN.get(metric, metric) if terse else view.metrics[metric].label


def _ranking(view: RunView) -> dict[str, Drawing]:
    if (headline := view.headline(_HEADLINES)) is None:
        return {}
    metrics = dict.fromkeys([headline, R, SUBJECT_MAE, AMPLITUDE_MAE])
    order = view.order(_main_metrics(view), view.snr())
    return {"ranking": partial(leading_methods, view, list(metrics), order)}


def _group_power(view: RunView, grid: Sequence[float]) -> dict[str, Drawing]:
    return {f"power_{at:+g}dB": view.drawing(power, at) for at in grid}


def _winners(view: RunView, topics: Mapping[str, str]) -> str:
    winners = []
    for metric, topic in topics.items():
        if len(rivals := view.ranked(metric, view.snr())) > 1:
            best, n_tied = rivals.index[0], (rivals["verdict"] == "tied").sum()
            score = score_text(view, metric, best) + (f", tied with {n_tied}" if n_tied else "")
            plain_peak = best == view.baseline and metric == AMPLITUDE_MAE
            winners.append((topic, "the baseline" if plain_peak else view.names[best], score))
    return FINDINGS("other_winners", winners)


def _variants(view: RunView, metric: str) -> str:
    """Say how the winner of the base design fares in the others."""
    ranked, label = view.ranked(metric, view.snr()).index, subject_of(view, metric)
    if len(view.manifest["variants"]) < 2 or label is None:
        return ""
    table = variant_table(view, metric, view.snr()).reindex(columns=ranked).dropna(subset=label)
    losses = view.metrics[metric].loss(table)
    worst = losses[label].idxmax()
    score = f"{view.value(metric, table[label][worst])} {view.metrics[metric].unit}".strip()
    n_best = (losses.idxmin(axis=1) == label).sum()
    return FINDINGS("variants", view.names[label], n_best, len(table), worst, score)


def _sections(view: RunView) -> list[Section]:
    """Return the evidence on one component."""
    snr_db, scored = view.snr(), set(view.scores()["metric"])
    at_middle = {metric for metric in scored if len(view.board(metric, snr_db))}
    own = [metric for metric in view.own_metrics if metric in scored]

    def curves(name: str, *metrics: str) -> dict[str, Drawing]:
        return {name: view.drawing(against_snr, metrics)} if scored & set(metrics) else {}

    by_snr = curves("latency_error", MAE, R)
    by_snr |= curves("subject_errors", SUBJECT_MAE, "topography_rmae", "shape_rmae")
    by_snr |= curves("amplitude", "amplitude_bias_uv", "amplitude_r")
    for metric in own:
        by_snr |= curves(f"metric_{metric}", metric)
    trials, cost = {}, {}
    if MAE in at_middle:
        trials["estimated_against_true"] = view.drawing(estimated_against_true)
        cost["accuracy_against_time"] = view.drawing(accuracy_against_time)
    averages = {
        f"grand_averages_{value:+g}dB": view.drawing(grand_averages, value)
        for value in view.grid
        if "shape_rmae" in scored and len(view.board("shape_rmae", value))
    }
    swept = {}
    if detection.compares_groups(view):
        swept = _group_power(view, view.grid if scored else ())
    elif len(view.manifest["variants"]) > 1:
        metrics = [metric for metric in (*_BY_VARIANT, *own) if metric in at_middle]
        swept = {f"variants_{m}": view.drawing(variants, snr_db, m) for m in metrics}
    parameters = {
        f"parameter_{place}": view.drawing(against_parameter, *pair)
        for place, pair in enumerate(swept_parameters(view), 1)
    }
    rates = view.board("failure_rate", snr_db)["value"][::-1]
    shares = view.shares(rates)
    return [
        Section("Your methods against each rival", tables=dict(against_rivals(view, _HEADLINES))),
        Section(
            "Every method, with intervals",
            text=FINDINGS.paragraphs("oracle") if len(view.references) > 1 else (),
            tables=scores_table(view, _main_metrics(view)),
            figures=_ranking(view),
        ),
        Section("Further scores", tables=scores_table(view, _FURTHER)),
        Section("At each SNR", tables=snr_table(view, _main_metrics(view)[0]), figures=by_snr),
        Section("Variants", tables=dict(_false_alarms(view)), figures=swept),
        Section("Parameters", figures=parameters),
        Section("Single trials", figures=trials),
        Section("Realigned grand averages", figures=averages),
        Section("Computing time", figures=cost),
        Section("Missing estimates", text=FINDINGS.paragraphs("missing", snr_db, shares)),
    ]


def _false_alarms(view: RunView) -> Iterator[tuple[str, pd.DataFrame]]:
    for level in ("trial", "subject"):
        metric = f"{level}_false_alarm_rate"
        if (view.scores(metric, variant=None)["snr_db"] == view.snr()).any():
            table = variant_table(view, metric, view.snr()).T.map(lambda rate: number(rate, 2))
            table = table.rename(index=view.names).reset_index(names="Method")
            yield view.caption(CAPTIONS("false_alarms", level, view.snr())), table
