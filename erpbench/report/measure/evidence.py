"""The evidence for each method on recorded data."""

import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from ...core.errors import unknown_name
from ...measurement.validation import by_subject
from ..common.looks import BLUE, GREY
from ..common.plots import draw_estimate, panels, row_axis
from ..common.style import PaperFigure, Width, new_figure, plain, styled
from .view import CAPTIONS, LATENCY, MEASURE_LABELS, Measured, MeasureView

Key = tuple[str, str]  # a method and one of its measures


def _intervals(
    view: MeasureView, table: pd.DataFrame, column: str, label: str, caption: str, width: Width
) -> PaperFigure:
    table = table.sort_values(column, ascending=False, kind="stable")
    figure = new_figure(width, 0.17 * len(table) + 0.7, table, caption)
    ax, names = figure.subplots(), []
    ax.axvline(0, color=GREY, linewidth=0.6)
    for place, row in enumerate(table.to_dict("records")):
        draw_estimate(ax, place, row[column], row["low"], row["high"], view.looks[row["method"]])
        mark = " (subjects)" if row.get("over") == "subjects" else ""
        names.append(view.name(row["method"]) + mark)
    if "null_r" in table:
        ax.plot(table["null_r"], range(len(table)), "|", color=GREY, markersize=6)
    row_axis(ax, names)
    ax.set_xlabel(label)
    return figure


@styled
def reaction_time_correlations(
    measured: Measured,
    *,
    methods: Sequence[str] | None = None,
    component: str | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw each method's within-subject correlation of latency with reaction time."""
    view = MeasureView(measured, methods, component)
    table, label = view.known("reaction_times", "r"), "Correlation with reaction time"
    view.require(len(table), "correlations with reaction time")
    return _intervals(view, table, "r", label, CAPTIONS("rt_figure"), width)


@styled
def hidden_shifts(
    measured: Measured,
    *,
    methods: Sequence[str] | None = None,
    component: str | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw how well each method's latencies follow shifts that were hidden in the data."""
    view = MeasureView(measured, methods, component)
    table, label = view.known("shifts", "r"), "Correlation with the hidden shift"
    view.require(len(table), "hidden-shift test")
    return _intervals(view, table, "r", label, CAPTIONS("shift_figure"), width)


@styled
def split_half_reliability(
    measured: Measured,
    measure: str = LATENCY,
    *,
    methods: Sequence[str] | None = None,
    component: str | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw how well odd and even trials agree on the differences between subjects."""
    view = MeasureView(measured, methods, component)
    table, name = view.known("reliability", "reliability", measure), _in_words(measure)
    view.require(len(table), f"reliability of {measure}")
    caption = CAPTIONS("reliability_figure", name, _count(table["n"]))
    label = f"Split-half reliability of {plain(name)}\n(negative set to 0)"
    return _intervals(view, table, "reliability", label, caption, width)


def _in_words(measure: str) -> str:
    """Turn a column's name into words, without its unit."""
    return re.sub(r"(_uv)?_ms$|_uv$", "", measure).replace("_", " ")


def _key_name(view: MeasureView, key: Key) -> str:
    return f"{view.name(key[0])}: {_in_words(key[1])}"


def _count(n: "pd.Series[int]") -> str:
    return f"{n.min():.0f}" if n.min() == n.max() else f"{n.min():.0f} to {n.max():.0f}"


@styled
def against_covariate(
    measured: Measured,
    covariate: str | None = None,
    measure: str = "latency_ms",
    *,
    methods: Sequence[str] | None = None,
    component: str | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw each method's measure against a covariate, by default the first, with its line."""
    view = MeasureView(measured, methods, component)
    fits = view.known("regressions", "slope", measure)
    view.require(len(fits), f"regression of {measure}")
    covariate = covariate or fits["covariate"].iloc[0]
    if covariate not in set(fits["covariate"]):
        raise unknown_name("covariate", str(covariate), fits["covariate"].unique())
    fits, values = fits[fits["covariate"] == covariate], view.table("covariates")
    values = values[values["covariate"] == covariate].rename(columns={"value": "covariate_value"})
    table = view.known("subjects", "value", measure).merge(values, on="subject")
    caption = CAPTIONS("covariate", _in_words(measure), covariate)
    figure, axes = panels(len(fits), width, 1.2, table, caption)
    for ax, (_, fit) in zip(axes, fits.iterrows(), strict=True):
        own = table[table["method"] == fit["method"]]
        ax.plot(own["covariate_value"], own["value"], ".", color=BLUE, markersize=2.5)
        ends = own["covariate_value"].agg(["min", "max"])
        ax.plot(ends, fit["intercept"] + fit["slope"] * ends, color="black")
        title = f"{view.name(fit['method'])}: {fit['slope']:.3g}, {fit['rmse']:.3g}"
        ax.set_title(plain(title), loc="left", pad=2)
    figure.supxlabel(plain(covariate))
    figure.supylabel(MEASURE_LABELS.get(measure, plain(measure)))
    return figure


@styled
def measure_correlations(
    measured: Measured,
    *,
    methods: Sequence[str] | None = None,
    component: str | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw the correlations over subjects of per-subject measures and mean trial latencies."""
    view = MeasureView(measured, methods, component)
    table = shown_correlations(view)
    view.require(len(table), "correlations between measures")
    pairs = table.set_index(["method", "measure", "other_method", "other_measure"])["r"]
    keys = list(dict.fromkeys([*(key[:2] for key in pairs.index), *(k[2:] for k in pairs.index)]))
    repeats = _repeats(view, keys)
    keys = [key for key in keys if key not in repeats]
    keys.sort(key=lambda key: (not re.search(r"(?<!_uv)_ms$", key[1]), key[1] != "latency_ms"))
    names, r = [_key_name(view, key) for key in keys], pairs.to_dict()
    matrix = [[r.get(a + b, r.get(b + a, np.nan)) for b in keys] for a in keys]
    same = [(_key_name(view, key), _key_name(view, other)) for key, other in repeats.items()]
    caption = CAPTIONS("correlations", _count(table["n"]), same)
    tallest = 6.2 if width == "double" else 3.4
    figure = new_figure(width, min(0.2 * len(names) + 2, tallest), table, caption)
    ax = figure.subplots()
    ax.set_facecolor("0.75")  # white would read as r = 0
    image = ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
    size = 6 if width == "double" else 5.5 if len(names) <= 16 else 4
    ax.set_xticks(range(len(names)), map(plain, names), rotation=90, fontsize=size)
    ax.set_yticks(range(len(names)), map(plain, names), fontsize=size)
    figure.colorbar(image, shrink=0.4, label=f"r (n = {_count(table['n'])})")
    return figure


def _repeats(view: MeasureView, keys: list[Key]) -> dict[Key, Key]:
    """Map each measure to another that has the same value wherever it has one."""
    values = by_subject(view.table("subjects"))
    found: dict[Key, Key] = {}
    for first, second in combinations(sorted(keys, key=lambda key: -values[key].count()), 2):
        given = values[second].notna()
        if first not in found and np.allclose(values[first][given], values[second][given]):
            found.setdefault(second, first)
    return found


def shown_correlations(view: MeasureView) -> pd.DataFrame:
    table = view.known("correlations", "r")
    per_trial = [label for label, method in view.methods.items() if method["latency"] == "trial"]
    for side in ("", "other_") if len(table) else ():
        latency = table[f"{side}measure"] == "latency_ms"
        table = table[latency | ~table[f"{side}method"].isin(per_trial)]
    return table
