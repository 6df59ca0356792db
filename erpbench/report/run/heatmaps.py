"""Every method under every variant of a scenario."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.patches import Rectangle

from ...benchmark.conditions.scores import differing
from ...benchmark.leaderboard import MOSTLY
from ...benchmark.metrics import mean_over_folds
from ...core.errors import unknown_name
from ...simulation.scenario import BASE, Scenario
from ..common.style import PaperFigure, Width, new_figure, plain, styled
from ..common.tables import number
from .view import CAPTIONS, Run, RunView

_MARKED = 0.01


def variant_table(view: RunView, metric: str, snr_db: float) -> pd.DataFrame:
    """Return the mean over subjects, with a row for each variant and a column for each method."""
    scores = view.scores(metric, variant=None)
    table = mean_over_folds(scores[scores["snr_db"] == snr_db], ["variant", "method"]).unstack()
    rows = [name for name in view.manifest["variants"] if name in table.index]
    return table.loc[rows, view.among(table.columns)]


@styled
def variants(
    run: Run,
    snr_db: float | None = None,
    metric: str = "trial_latency_mae_ms",
    *,
    methods: Sequence[str] | None = None,
    component: str | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw a heat map of one metric, for each variant and method."""
    view = RunView(run, methods, component)
    snr_db = view.snr(snr_db)
    if metric not in view.metrics:
        raise unknown_name("metric", metric, view.metrics)
    meaning = view.metrics[metric]
    table = variant_table(view, metric, snr_db)
    table = table.drop(columns=view.off_peak([metric]), errors="ignore")
    view.require(len(table), metric)
    shares = view.missing(metric, snr_db)
    missing = table.apply(lambda own: [shares.get((name, own.name), 0.0) for name in own.index])
    missing = missing.where(table.notna())
    marks = missing.map(lambda share: "‡" if share > MOSTLY else "†" if share >= _MARKED else "")
    shades = table.mask(missing > MOSTLY)
    hatched, used = table.isna().any(axis=None), set(marks.to_numpy().flat)
    text = CAPTIONS("variants", meaning.label, snr_db, hatched, used)
    caption = view.caption(text, of=[metric], at=[snr_db])
    figure = new_figure(width, 0.16 * len(table) + 1.5, table.reset_index(), caption)
    ax = figure.subplots()
    low, high = float(np.nanmin(table)), float(np.nanmax(table))
    if isinstance(meaning.best, str):
        norm = Normalize(min(low, 0), high if high > min(low, 0) else 1)
        colours = "Oranges" if meaning.best == "low" else "Blues"
    else:
        reach = max(abs(low - meaning.best), abs(high - meaning.best)) or 1.0
        norm, colours = Normalize(meaning.best - reach, meaning.best + reach), "RdBu_r"
    size = max(abs(low), abs(high))
    digits = 0 if size >= 20 else 1 if size >= 2 else 2 if size >= 0.1 or not size else 4
    image = _shade(ax, shades, norm, colours)
    _print(ax, table.map(lambda value: number(value, digits)) + marks, [image], width)
    label = plain(meaning.label)
    figure.colorbar(image, location="bottom", shrink=0.5, pad=0.02, aspect=30, label=label)
    names = [plain(view.noted(label, [], [snr_db])) for label in table.columns]
    ax.set_xticks(range(table.shape[1]), names, rotation=90)
    ax.set_yticks(range(len(table)), map(plain, table.index))
    return figure


@styled
def power(
    run: Run,
    snr_db: float | None = None,
    *,
    methods: Sequence[str] | None = None,
    component: str | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw how often each method finds a group difference, for each measure and variant."""
    view = RunView(run, methods, component)
    snr_db = view.snr(snr_db)
    table = group_rates(view).query("snr_db == @snr_db")
    view.require(len(table), "group comparisons")
    labels = view.among(table["method"])
    names = [name for name in view.manifest["variants"] if name in set(table["variant"])]
    differs = _differing(view)
    caption = view.caption(CAPTIONS("power", snr_db, table["n"].max()))
    figure = new_figure(width, 0.16 * len(labels) + 1.6, table, caption)
    measures = list(dict.fromkeys(table["measure"]))
    axes = figure.subplots(1, len(measures), sharey=True, squeeze=False)[0]
    for ax, measure in zip(axes, measures, strict=True):
        rows = table[table["measure"] == measure]
        rates = 100 * rows.pivot(index="method", columns="variant", values="rate")
        rates = rates.reindex(index=labels, columns=names)
        real = np.tile([measure in differs[name] for name in names], (len(labels), 1))
        found = _shade(ax, rates.where(real), Normalize(0, 100), "Blues")
        false = _shade(ax, rates.mask(real), Normalize(0, 30), "Oranges")
        _print(ax, rates.map(lambda rate: number(rate, 0)), [found, false], width)
        upright = width == "double" and len(names) <= 4 and max(map(len, names)) < 10
        columns = ["none" if name == BASE and not differs[name] else name for name in names]
        ax.set_xticks(range(len(names)), map(plain, columns), rotation=0 if upright else 90)
        ax.tick_params(axis="x", labelsize=5.5)
        ax.set_xlabel(f"Test of {measure}" if width == "double" else f"Test of\n{measure}")
    scored = ["subject_latency_mae_ms", "amplitude_r"]
    axes[0].set_yticks(range(len(labels)), [plain(view.noted(k, scored, [snr_db])) for k in labels])
    bar: dict[str, Any] = {"ax": axes, "location": "bottom", "shrink": 0.5, "aspect": 40}
    figure.colorbar(false, label="False positives (%)", extend="max", pad=0.02, **bar)
    figure.colorbar(found, label="Power (%)", pad=0.03, **bar)
    return figure


def group_rates(view: RunView) -> pd.DataFrame:
    """Return ``power.csv``, and whether each rate is one of ``false_positives``."""
    table, differs = view.table("power"), _differing(view)
    tests = zip(table["variant"], table["measure"], strict=True)
    return table.assign(false_positives=[own not in differs[name] for name, own in tests])


def _differing(view: RunView) -> dict[str, list[str]]:
    """Return the measures in which the groups of each variant were made to differ."""
    variants = Scenario.model_validate(view.scenario).variants("")
    return {v.name: differing(v.design.groups) if v.design.groups else [] for v in variants}


def _shade(ax: Axes, values: pd.DataFrame, norm: Normalize, colours: str) -> Any:
    edges = (np.arange(size + 1) - 0.5 for size in values.shape[::-1])
    return ax.pcolormesh(*edges, values.to_numpy(float), norm=norm, cmap=colours)


def _print(ax: Axes, texts: pd.DataFrame, images: Sequence[Any], width: Width) -> None:
    """Print the cells' values, for greyscale, and hatch those that have none."""
    size = 6.5 if width == "double" else 5 if texts.shape[1] <= 12 else 4
    dark = np.zeros(texts.shape, dtype=bool)
    for image in images:
        rgba = image.to_rgba(image.get_array())
        dark |= (rgba[..., :3] @ [0.3, 0.6, 0.1] < 0.5) & (rgba[..., 3] > 0)
    centred: dict[str, Any] = {"ha": "center", "va": "center", "size": size, "in_layout": False}
    for (row, column), text in np.ndenumerate(texts.to_numpy()):
        if text:
            ax.text(column, row, text, color="white" if dark[row, column] else "black", **centred)
        else:
            corner = (column - 0.5, row - 0.5)
            ax.add_patch(Rectangle(corner, 1, 1, fill=False, hatch="//////", color="0.8", lw=0))
    ax.set_ylim(len(texts) - 0.5, -0.5)
    ax.tick_params(length=0, top=False, labeltop=True, bottom=False, labelbottom=False)
    ax.spines[:].set_visible(False)
