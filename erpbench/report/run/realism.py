"""The synthetic background beside a recorded one."""

import pandas as pd

from ...benchmark.backgrounds import read_backgrounds
from ...io import Sources
from ...simulation.design import BackgroundSettings, Design
from ...simulation.realism import describe_backgrounds
from ...simulation.simulator import Simulator
from ..common.looks import BLUE, ORANGE
from ..common.plots import panels
from ..common.style import PaperFigure, Width, styled

_AXES = {
    "spectrum": ("Frequency (Hz)", "Power (dB re 1 µV²/Hz)"),
    "correlation": ("Angle between electrodes (°)", "Correlation"),
    "eigenvalue": ("Principal component", "Share of variance (dB)"),
}


@styled
def background_realism(recordings: Sources, *, width: Width = "double") -> PaperFigure:
    """Draw the spectrum, spatial correlation and eigenvalues of recorded and synthetic EEG."""
    read = read_backgrounds(recordings, Design())
    real = Simulator(read.design, read.recorded)
    settings = BackgroundSettings(channels=real.background(real.names[0]).channels)
    synthetic = Simulator(Design(subjects=len(real.names), background=settings))
    values = pd.concat(
        describe_backgrounds(map(simulator.background, simulator.names)).assign(background=name)
        for name, simulator in (("recorded", real), ("synthetic", synthetic))
    )
    groups = values.groupby(["background", "statistic", "x"])["value"]
    quantiles = {"low": 0.1, "median": 0.5, "high": 0.9}
    table = pd.DataFrame({name: groups.quantile(q) for name, q in quantiles.items()}).reset_index()
    caption = f"Median and 10th to 90th percentile over {len(real.names)} people, after cleaning."

    figure, axes = panels(3, width, 1.4, table, caption, (1, 3), share="")
    for ax, (statistic, (xlabel, ylabel)) in zip(axes, _AXES.items(), strict=True):
        for name, colour, dashes in (("recorded", BLUE, "-"), ("synthetic", ORANGE, "--")):
            rows = table[(table["background"] == name) & (table["statistic"] == statistic)]
            ax.fill_between(rows["x"], rows["low"], rows["high"], color=colour, alpha=0.2, lw=0)
            ax.plot(rows["x"], rows["median"], dashes, color=colour, label=name)
        ax.set(xlabel=xlabel, ylabel=ylabel)
    axes[2].set_ylim(-40, 0)
    axes[2].locator_params(axis="x", integer=True)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
