"""Figures that compare methods at one SNR."""

from collections.abc import Sequence
from math import ceil
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D

from ...benchmark.record import TRUE, UNALIGNED, relative_error
from ...core.trials import Waveform
from ...simulation.scenario import BASE
from ..common.looks import GREY
from ..common.plots import average_panels, draw_estimate, panels, row_axis
from ..common.style import PaperFigure, Width, new_figure, plain, styled
from .curves import fitted, lower_limit
from .view import CAPTIONS, MAE, R, Run, RunView


@styled
def ranking(
    run: Run,
    snr_db: float | None = None,
    metrics: Sequence[str] = (MAE, R),
    *,
    methods: Sequence[str] | None = None,
    component: str | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw the leaderboard with its intervals, ordered by the first metric."""
    view = RunView(run, methods, component)
    snr_db = view.snr(snr_db)
    metrics = [metrics] if isinstance(metrics, str) else metrics
    order = list(view.drawn(metrics[0], snr_db).index)
    view.require(order, metrics[0])
    return _ranking(view, snr_db, metrics, order, width)


@styled
def leading_methods(
    view: RunView, metrics: Sequence[str], order: Sequence[str], width: Width = "double"
) -> PaperFigure:
    """Draw the ranking of the user's methods and the best of each family."""
    snr_db, labels = view.snr(), view.shortlist(order)
    scored = [m for m in metrics if view.drawn(m, snr_db).index.isin(labels).any()]
    remark = CAPTIONS("shortlist", len(labels), len(order))
    return _ranking(view, snr_db, scored[: 4 if width == "double" else 2], labels, width, remark)


def _ranking(
    view: RunView,
    snr_db: float,
    metrics: Sequence[str],
    labels: Sequence[str],
    width: Width,
    remark: str = "",
) -> PaperFigure:
    boards = {metric: view.drawn(metric, snr_db).filter([*labels], axis=0) for metric in metrics}
    table = pd.concat(boards, names=["metric", "method"]).reset_index()
    texts = f"The methods' scores{view.at(snr_db)}.", remark, CAPTIONS("intervals_note")
    caption = view.caption(*texts, of=metrics, at=[snr_db])
    row_inch = 0.15 if len(labels) > 12 else 0.2
    figure = new_figure(width, row_inch * len(labels) + 0.7, table, caption)
    room = (80 if width == "double" else 30) // len(metrics)
    draw_ranking(figure, view, snr_db, metrics, labels, room)
    return figure


def draw_ranking(
    figure: FigureBase,
    view: RunView,
    snr_db: float,
    metrics: Sequence[str],
    labels: Sequence[str],
    room: int,
) -> None:
    """Draw a panel for each metric, whose label has ``room`` characters to a line.

    The references are lines too, and plugins are shaded and bold.
    """
    axes = figure.subplots(1, len(metrics), sharey=True, squeeze=False)[0]
    for ax, metric in zip(axes, metrics, strict=True):
        board = view.drawn(metric, snr_db).filter([*labels], axis=0)
        for label, row in board.to_dict("index").items():
            place, look = labels.index(label), view.looks[str(label)]
            draw_estimate(ax, place, row["value"], row["low"], row["high"], look)
            if label in view.references:
                ax.axvline(row["value"], linewidth=0.7, zorder=0, **look)
            if label in view.plugins:
                ax.axhspan(place - 0.5, place + 0.5, color="#FFF3C4", linewidth=0, zorder=-1)
        ax.set_xlabel(plain(fill(view.metrics[metric].label, room)))
        ax.set_xlim(left=lower_limit(view.metrics[metric], board))
    row_axis(axes[0], [view.noted(label, metrics, [snr_db]) for label in labels])
    for label, text in zip(labels, axes[0].get_yticklabels(), strict=True):
        text.set_fontweight("bold" if label in view.plugins else "normal")


@styled
def estimated_against_true(
    run: Run,
    snr_db: float | None = None,
    *,
    methods: Sequence[str] | None = None,
    component: str | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw estimated against true latency for a sample of trials, a panel for each method."""
    view = RunView(run, methods, component)
    snr_db = view.snr(snr_db)
    table = view.table("latency_sample").query("snr_db == @snr_db")
    view.require(len(table), "single-trial latencies")
    labels = view.among(table["method"])
    caption = view.caption(CAPTIONS("estimated_against_true", snr_db, len(table) // len(labels)))
    titles = {label: fitted(view.noted(label, [MAE], [snr_db]), 19) for label in labels}
    row_inch = 1.1 + 0.11 * max(title.count("\n") for title in titles.values())
    figure, axes = panels(len(labels), width, row_inch, table, caption, columns=(3, 6))
    for ax, label in zip(axes, labels, strict=True):
        rows = table[table["method"] == label]
        middle = rows["true_latency_ms"].mean()
        ax.axline((middle, middle), slope=1, color=GREY, linewidth=0.5)
        colour = view.looks[label]["color"]
        ax.plot(rows["true_latency_ms"], rows["latency_ms"], ".", color=colour, ms=2.2, mew=0)
        ax.set_title(titles[label], pad=2, fontsize=7)
    figure.supxlabel("True latency (ms)")
    figure.supylabel("Estimated latency (ms)")
    return figure


@styled
def accuracy_against_time(
    run: Run,
    snr_db: float | None = None,
    metric: str = MAE,
    *,
    methods: Sequence[str] | None = None,
    component: str | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw a metric against the CPU time spent on each scored trial, training included."""
    view = RunView(run, methods, component)
    snr_db = view.snr(snr_db)
    board = view.drawn(metric, snr_db)
    view.require(len(board), metric)
    timing = view.results.timing
    timing = timing[(timing["variant"] == BASE) & (timing["snr_db"] == snr_db)]
    sums = timing.groupby("method")[["fit_s", "estimate_s", "n_trials"]].sum()
    cost_ms = 1000 * (sums["fit_s"] + sums["estimate_s"]) / sums["n_trials"]
    board = board[["value", "low", "high", "missing"]].assign(cpu_ms_per_trial=cost_ms)
    text = CAPTIONS("accuracy_against_time", view.metrics[metric].title, snr_db)
    caption = view.caption(text, CAPTIONS("intervals_note"), of=[metric], at=[snr_db])
    height = 2.7 if width == "double" else 2.4 + 0.13 * ceil(len(board) / 2)
    figure = new_figure(width, height, board.reset_index(), caption)
    ax = figure.subplots()
    handles = []
    for label in view.among(board.index):
        row, look = board.loc[label].to_dict(), view.looks[label]
        if label in view.references:
            ax.axhline(row["value"], **look)
        else:
            look = look | {"linestyle": "", "markersize": look["markersize"] * 1.4}
            x = row["cpu_ms_per_trial"]
            ax.plot([x, x], [row["low"], row["high"]], color=look["color"], linewidth=0.5)
            ax.plot(x, row["value"], **look)
        handles.append(Line2D([], [], label=plain(view.noted(label, [metric], [snr_db])), **look))
    ax.set(xscale="log", xlabel="CPU time per trial (ms)", ylabel=plain(view.metrics[metric].label))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.set_ylim(bottom=lower_limit(view.metrics[metric], board))
    if width == "double":
        figure.legend(handles=handles, loc="outside right upper", ncols=ceil(len(handles) / 18))
    else:
        figure.legend(handles=handles, loc="outside lower center", ncols=2)
    return figure


@styled
def grand_averages(
    run: Run,
    snr_db: float | None = None,
    *,
    methods: Sequence[str] | None = None,
    component: str | None = None,
    width: Width = "double",
) -> PaperFigure:
    """Draw each method's realigned grand average and its scalp map, at one SNR."""
    view = RunView(run, methods, component)
    snr_db = view.snr(snr_db)
    table = view.table("grand_averages")
    # The baseline shifts nothing, so it is the unaligned average.
    shown = [k for k, method in view.methods.items() if method["latency"] and k != view.baseline]
    # Aligning subjects on their onsets moves the whole average, which is no error of shape.
    shown = [label for label in shown if label not in view.off_peak(["grand_average_rmae"])]
    table = table[(table["snr_db"] == snr_db) & table["method"].isin([TRUE, UNALIGNED, *shown])]
    view.require(len(table), "grand averages")
    channels = view.manifest["channels"]
    waves = {
        str(label): Waveform(
            rows[list(channels)].to_numpy().T, rows["time_ms"].to_numpy(), channels
        )
        for label, rows in table.groupby("method")
    }
    labels = [label for label in (TRUE, UNALIGNED, *shown) if label in waves]
    sites, window_ms = view.component.channels, view.component.window_ms
    truth = waves[TRUE]
    true_window = truth.crop(window_ms)
    peak = int(np.argmax(view.component.sign * true_window.at(sites)))

    caption = view.caption(CAPTIONS("grand_averages", snr_db, sites, true_window.times_ms[peak]))
    drawn = []
    for label in labels:
        window = waves[label].crop(window_ms)
        error = relative_error(window.at(sites), true_window.at(sites))
        name = {TRUE: "True", UNALIGNED: "Unaligned"}.get(label) or view.name(label)
        title = name if label == TRUE else f"{name}: {error:.2f}"
        if label in shown and (remarks := view.remarks(label, ["shape_rmae"], [snr_db])):
            title += f"\n({remarks})"
        drawn.append((title, waves[label], window.data_uv[:, peak]))
    limit_uv = np.abs(true_window.data_uv[:, peak]).max()
    return average_panels(drawn, truth, sites, view.positions, limit_uv, width, table, caption)
