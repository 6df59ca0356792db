"""Plots that several reports share: panels, scalp maps, estimates with intervals, and ERPs."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from math import ceil
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...core.arrays import Floats
from ...core.trials import Waveform
from .looks import GREY, PALETTE, RED
from .style import PaperFigure, Width, new_figure, plain

_MAP_SHARE = 0.3  # of a panel's width
MIN_CHANNELS = 5


def panels(
    count: int,
    width: Width,
    row_inch: float,
    table: pd.DataFrame,
    caption: str,
    columns: tuple[int, int] = (2, 4),
    share: Literal["xy", "y", ""] = "xy",
) -> tuple[PaperFigure, list[Any]]:
    """Return a figure with ``count`` panels that ``share`` these axes, in ``columns`` by width."""
    n_columns = min(columns[0] if width == "single" else columns[1], count)
    n_rows = ceil(count / n_columns)
    figure = new_figure(width, row_inch * n_rows + 0.8, table, caption)
    sharex, sharey = "x" in share, "y" in share
    axes = figure.subplots(n_rows, n_columns, sharex=sharex, sharey=sharey, squeeze=False)
    for index, ax in enumerate(axes.flat):
        ax.set_visible(index < count)
        ax.tick_params(labelbottom=not sharex or index + n_columns >= count)
    return figure, list(axes.flat[:count])


def average_panels(
    averages: Sequence[tuple[str, Waveform, Floats]],
    dashed: Waveform,
    sites: Sequence[str],
    positions: Floats | None,
    limit_uv: float,
    width: Width,
    table: pd.DataFrame,
    caption: str,
) -> PaperFigure:
    """Draw each title and average, and its scalp map if there are ``positions``."""
    figure, axes = panels(len(averages), width, 0.95, table, caption)
    image = None
    for ax, (title, wave, map_uv) in zip(axes, averages, strict=True):
        # All channels as one broken line, which draws far faster than a line for each.
        broken = np.pad(wave.data_uv, ((0, 0), (0, 1)), constant_values=np.nan).ravel()
        ax.plot(np.resize([*wave.times_ms, np.nan], len(broken)), broken, color="0.78", lw=0.3)
        ax.plot(wave.times_ms, wave.at(sites), color="black", linewidth=1)
        ax.plot(wave.times_ms, dashed.at(sites), color=RED, linewidth=0.7, dashes=(3, 1.5))
        ax.set_title(plain(title), loc="left", pad=2, y=1)
        if positions is not None:  # beyond the end of the epoch, where it covers nothing
            inset = ax.inset_axes((1 - _MAP_SHARE, 0.25, _MAP_SHARE, 0.5))
            inset.set_in_layout(False)
            inset.set_axis_off()
            image = draw_topomap(inset, map_uv, positions, limit_uv)
    start, stop = dashed.times_ms[[0, -1]]
    ticks = MaxNLocator(3, steps=[1, 2, 4, 5, 10]).tick_values(start, stop)
    for ax in axes:  # Not in the loop above, where each call would rescale all the panels.
        ax.spines["bottom"].set_bounds(start, stop)
    axes[0].set_xticks([tick for tick in ticks if start <= tick <= stop])
    axes[0].set_xlim(start, start + (stop - start) / (1 if image is None else 1 - _MAP_SHARE))
    figure.supxlabel("Time (ms)")
    figure.supylabel("Amplitude (µV)")
    if image is not None:
        shrink = 0.25 if width == "double" else 0.5
        figure.colorbar(
            image, ax=axes, location="top", shrink=shrink, pad=0.02, extend="both", label="Map (µV)"
        )
    return figure


def positions_of(places: Iterable[Any]) -> Floats:
    """Return (channels, 3) positions, with NaN for a place that is None."""
    return np.array([[np.nan] * 3 if place is None else place for place in places])


def can_map(positions: Floats) -> bool:
    """True if enough electrodes have a place, and they do not lie on one line."""
    known = positions[np.isfinite(positions).all(axis=1), :2]
    return len(known) >= MIN_CHANNELS and np.linalg.matrix_rank(known - known[0], 1e-4) == 2


def draw_topomap(ax: Axes, values_uv: Floats, positions: Floats, limit_uv: float) -> Any:
    """Draw a map from −``limit_uv`` to +``limit_uv``, nose up. Return the image."""
    from mne.viz import plot_topomap

    known = np.isfinite(positions).all(axis=1) & np.isfinite(values_uv)
    x, y, z = positions[known].T
    # An azimuthal equidistant projection that puts the head's equator on the unit circle.
    radius, angle = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    flat = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    image, _ = plot_topomap(
        values_uv[known],
        0.1 * flat,
        axes=ax,
        sphere=0.1,
        vlim=(-limit_uv, limit_uv),
        cmap="RdBu_r",
        contours=0,
        sensors=False,
        res=32,
        show=False,
    )
    for line in ax.lines:
        line.set_linewidth(0.4)
    return image


class ScalpMap(NamedTuple):
    """``positions`` is (channels, 3), with NaN for a channel that has none."""

    title: str
    values_uv: Floats
    positions: Floats


def row_axis(ax: Axes, names: Sequence[str]) -> None:
    """Name the rows 0, 1, … of a dot plot, from the top down."""
    ax.set_yticks(range(len(names)), map(plain, names))
    ax.set_ylim(len(names) - 0.4, -0.6)


def draw_estimate(
    ax: Axes, row: float, value: float, low: float, high: float, look: Mapping[str, Any]
) -> None:
    """Draw a value and its interval in one row of a dot plot."""
    ax.axhline(row, color="0.93", linewidth=0.5, zorder=0)
    ax.plot([low, high], [row, row], color=look["color"])
    ax.plot(value, row, **{**look, "marker": look.get("marker") or "|", "linestyle": ""})


def line_styles(labels: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Colours repeat after six lines and dashes after four, so that no two lines look alike."""
    dashes = cycle(["-", (0, (4, 1)), (0, (1.2, 0.8)), (0, (4, 1, 1, 1))])
    return {
        label: {"color": colour, "linestyle": dash, "label": plain(label)}
        for label, colour, dash in zip(labels, cycle(PALETTE), dashes)
    }


def draw_band(ax: Axes, x: Any, mean: Any, reach: Any, style: Mapping[str, Any]) -> None:
    """Draw a line with a band from ``mean - reach`` to ``mean + reach``."""
    ax.fill_between(x, mean - reach, mean + reach, color=style["color"], alpha=0.18, linewidth=0)
    ax.plot(x, mean, **style)


def erp_figure(
    table: pd.DataFrame,
    line: str,
    caption: str,
    width: Width,
    window_ms: Sequence[float] | None = None,
    scalp: ScalpMap | None = None,
    negative_up: bool = False,
) -> PaperFigure:
    """Draw an ERP for each value of the column ``line``, with the window and a map beside them.

    The table also has the columns ``time_ms``, ``mean_uv`` and ``se_uv``, the band's half width.
    """
    figure = new_figure(width, 2.9 if width == "double" else 2.4, table, caption)
    if scalp is not None:
        ax, head = figure.subplots(1, 2, width_ratios=[3.5, 1])
        limit_uv = float(np.nanmax(np.abs(scalp.values_uv))) or 1.0
        image = draw_topomap(head, scalp.values_uv, scalp.positions, limit_uv)
        head.set_title(plain(scalp.title))
        bar = head.inset_axes((0.1, -0.14, 0.8, 0.06))
        figure.colorbar(image, cax=bar, orientation="horizontal", label="µV")
    else:
        ax = figure.subplots()
    styles = line_styles(list(table[line].unique()))
    for label, style in styles.items():
        rows = table[table[line] == label]
        draw_band(ax, rows["time_ms"], rows["mean_uv"], rows["se_uv"], style)
    if window_ms is not None:
        ax.axvspan(window_ms[0], window_ms[1], color="0.94", zorder=0)
    ax.axhline(0, color=GREY, linewidth=0.5, zorder=1)
    ax.margins(x=0)
    ax.yaxis.set_inverted(negative_up)
    ax.set(xlabel="Time (ms)", ylabel="Amplitude (µV)")
    figure.legend(loc="outside upper left", ncols=4 if width == "double" else 2)
    return figure
