"""The report of ``delay``: the people and trials that a study needs, with each method."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from ...benchmark.leaderboard import MOSTLY
from ...benchmark.recorded.needs import MAX_SUBJECTS, POWER
from ...stats.inference import ALPHA
from ..common.looks import GREY
from ..common.page import Drawing, Page, Section, within_limit
from ..common.plots import panels
from ..common.style import PaperFigure, Width, plain, styled
from ..common.tables import number
from . import detection
from .leaderboard import for_print, side_by_side
from .view import CAPTIONS, FINDINGS, RunView

_PEOPLE_TICKS = (5, 10, 20, 50, 100, 200)


def _rows(view: RunView, name: str, data: str, measure: str) -> pd.DataFrame:
    """Return a table's rows on latency, or on any kind of amplitude, in one data set."""
    table = view.table(name)
    is_latency = table["measure"] == "latency_ms"
    return table[(table["data"] == data) & (is_latency == (measure == "latency"))]


def _questions(view: RunView) -> list[tuple[str, str]]:
    """Return each data set with each measure in which a difference was planted."""
    pairs = ((data, measure) for data in view.data_sets for measure in ("latency", "amplitude"))
    return [pair for pair in pairs if len(_rows(view, "needs", *pair))]


def _standing(view: RunView, data: str, measure: str) -> pd.DataFrame:
    """Rank methods by the people needed with the most trials. Those not to be trusted go last."""
    needs, scores = _rows(view, "needs", data, measure), view.table("conditions")
    scores = scores[(scores["measure"] == measure) & scores["variant"].isin(needs["variant"])]
    false = scores[scores["score"] == "false_positive_rate"]
    table = needs[needs["trials"] == needs["trials"].max()].set_index("method")
    most = scores[scores["variant"].isin(table["variant"])]
    table = table.join(most.pivot(index="method", columns="score", values="value"))
    table = table.reindex(columns=["subjects", "effect_size", "recovered", "false_positive_rate"])
    table["excess"] = table.index.isin(false.loc[false["low"] > ALPHA, "method"])
    table["missing"] = most.groupby("method")["missing"].max()
    table["unsound"] = table["excess"] | (table["missing"] > MOSTLY)
    return table.sort_values(["unsound", "subjects", "effect_size"], ascending=[True, True, False])


def _people(count: float) -> str:
    return f">{MAX_SUBJECTS}" if np.isnan(count) else number(count, 0)


def _range(row: Mapping[Any, float], joint: str = " to ") -> str:
    return "" if np.isnan(row["low"]) else joint.join([_people(row["low"]), _people(row["high"])])


def _table(view: RunView, data: str, measure: str, first: bool = False) -> dict[str, pd.DataFrame]:
    needs, standing = _rows(view, "needs", data, measure), _standing(view, data, measure)
    columns: dict[str, dict[Any, str]] = {}
    for row in needs.sort_values("trials", ascending=False).to_dict("records"):
        text = _people(row["subjects"])
        if interval := _range(row, ", "):
            text += f" [{interval}]"
        columns.setdefault(f"People, {row['trials']} trials", {})[row["method"]] = text
    percents = (100 * standing[["recovered", "false_positive_rate"]]).map(number, digits=0)
    columns["Recovered (%)"] = percents["recovered"].to_dict()
    false = percents["false_positive_rate"] + np.where(standing["excess"], "!", " ")
    columns["False (%)"] = false[standing["false_positive_rate"].notna()].to_dict()
    labels = view.shortlist(list(standing.index)) if first else standing.index
    names = {k: detection.with_missing(view.name(k), standing["missing"][k]) for k in labels}
    caption = CAPTIONS("needs", data, measure, needs["trials"].max())
    return {caption: side_by_side(names, columns)}


def _finding(view: RunView, data: str, measure: str) -> list[str]:
    """Say what the user's best method needs, and then what the best of all does."""
    needs, standing = _rows(view, "needs", data, measure), _standing(view, data, measure)
    sound = list(standing[~standing["unsound"]].dropna(subset="subjects").index)
    effect = view.scenario["conditions"]
    if not sound:
        return [FINDINGS("no_power", effect, measure, MAX_SUBJECTS)]
    texts: list[str] = []
    best_plugin = [label for label in sound if label in view.plugins][:1]
    for label in dict.fromkeys([*best_plugin, sound[0]]):
        own = needs[needs["method"] == label].sort_values("trials", ascending=False)
        people = [
            {"trials": row["trials"], "people": _people(row["subjects"]), "interval": _range(row)}
            for row in own.to_dict("records")
        ]
        recovered = number(100 * standing["recovered"][label], 0)
        facts = view.name(label), label == sound[0], people, recovered
        texts.append(FINDINGS("needs", None if texts else effect, measure, *facts))
    return texts


def _figure(view: RunView, data: str, measure: str) -> dict[str, Drawing]:
    place = _questions(view).index((data, measure))
    name = f"power_against_people_{place + 1}" if place else "power_against_people"
    return {name: partial(power_against_people, view, data, measure)}


def opening(views: Sequence[RunView], terse: bool = False) -> Page:
    """Return the top of the page, on the first data set."""
    view = views[0]
    if not (questions := _questions(view)):  # nothing was planted, or no method ran
        return detection.opening(views, terse)
    data, measure = questions[0]
    facts, standing = view.data_sets[data], _standing(view, data, measure)
    excess = [view.names[label] for label in standing.index[standing["excess"]]]
    n_people, effect = len(facts["subjects"]), view.scenario["conditions"]
    first, *rest = _finding(view, data, measure)
    finding = [first, *FINDINGS.paragraphs("pilot", data, n_people, effect, excess), *rest]
    if facts["blink"]:
        finding = [FINDINGS("blinks", [data], False)]
    finding.insert(2, FINDINGS("unreliable", view.failed))
    table = _table(view, data, measure, first=True)
    return Page("", within_limit(finding), _figure(view, data, measure), table)


def whole(views: Sequence[RunView]) -> Page:
    view, page, scores = views[0], opening(views), detection.whole(views)
    sections = []
    for data, measure in _questions(view):
        text = view.data_sets[data]["blink"] or " ".join(_finding(view, data, measure))
        tables, figures = _table(view, data, measure), _figure(view, data, measure)
        sections.append(Section(f"People needed for {measure}: {data}", [text], tables, figures))
    sections += scores.sections
    files = for_print({key: table for own in sections for key, table in own.tables.items()})
    return replace(page, sections=sections, files=files)


@styled
def power_against_people(
    view: RunView, data: str, measure: str, width: Width = "double"
) -> PaperFigure:
    """Draw each method's power against the number of people, a panel for each number of trials."""
    labels = view.shortlist(list(_standing(view, data, measure).index))
    table = _rows(view, "power_curves", data, measure).query("method in @labels")
    counts = sorted(table["trials"].unique(), reverse=True)
    caption = CAPTIONS("power_curves", data, measure, len(view.data_sets[data]["subjects"]))
    figure, axes = panels(len(counts), width, 2.1, table, caption, columns=(1, 3))
    for ax, trials in zip(axes, counts, strict=True):
        for label, rows in table[table["trials"] == trials].groupby("method"):
            look = view.looks[str(label)] | {"linewidth": 1.8 if label in view.plugins else 1}
            ax.plot(rows["subjects"], 100 * rows["power"], **look | {"marker": ""})
            ax.plot(rows["subjects"], 100 * rows["observed"], **look | {"linestyle": ""})
        ax.axhline(100 * POWER, color=GREY, linewidth=0.6, dashes=(4, 2))
        ax.set(title=f"{trials} trials in each condition", xscale="log", ylim=(0, 103))
        ax.set(xlabel="People", ylabel="Power (%)")
        ax.set_xticks(_PEOPLE_TICKS, map(str, _PEOPLE_TICKS))
        ax.minorticks_off()
        ax.label_outer()
    handles = [Line2D([], [], label=plain(view.name(k)), **view.looks[k]) for k in labels]
    figure.legend(handles=handles, loc="outside lower center", ncols=5 if width == "double" else 2)
    return figure
