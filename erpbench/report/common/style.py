"""One style for all figures."""

import inspect
from collections.abc import Callable
from functools import wraps
from io import BytesIO
from typing import Any, Literal, ParamSpec, TypeAlias, TypeVar

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from ...core.errors import unknown_name
from .looks import PALETTE

P = ParamSpec("P")
T = TypeVar("T")
Width: TypeAlias = Literal["single", "double"]
SNR_AXIS = "Relative SNR (dB)"
WIDTHS_INCH = {"single": 3.35, "double": 6.85}  # 85 and 174 mm
PAGE_INCH = 9.0  # 229 mm: no figure is taller

RC: dict[Any, Any] = {
    "font.size": 7.5,
    "axes.titlesize": 7.5,
    "axes.titley": 1.0,  # or every draw would search for a place
    "axes.labelsize": 7.5,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "figure.labelsize": 7.5,
    "figure.titlesize": 8.5,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.labelspacing": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": f"cycler(color={list(PALETTE)})",
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.8,
    "lines.markeredgewidth": 0.8,
    "hatch.linewidth": 0.4,
    "savefig.dpi": 300,
    "pdf.fonttype": 42,  # text stays editable
    "svg.fonttype": "none",
    "svg.hashsalt": "erpbench",
    "text.usetex": False,
}
# The parameters that figure functions share, documented once.
_PARAMETERS = {
    "run": ("Results or path", "What ``erpbench.run`` returned, or its folder."),
    "measured": ("Measurements or path", "What ``erpbench.measure`` returned, or its folder."),
    "folder": ("Regression or path", "What ``erpbench.rerp`` returned, or its folder."),
    "recordings": ("path, object or list", "Recorded EEG, as for the background of a run."),
    "snr_db": ("float or None", "One of the run's SNRs. Default: the one nearest to 0 dB."),
    "metric": ("str", "The score to draw, as ``scores.csv`` names it."),
    "metrics": ("list of str", "The scores to draw, as ``scores.csv`` names them."),
    "parameter": ("str or None", "A swept parameter of the method. Default: the first."),
    "variant": ("str", "A variant of the scenario."),
    "measure": ("str", "A measure, as ``subjects.csv`` names it."),
    "covariate": ("str or None", "A covariate of the participants. Default: the first."),
    "subject": ("str or None", "The subject to draw. Default: all together."),
    "subjects": ("list of str or None", "The subjects to draw."),
    "method": ("str or None", "The method to draw. Default: the first that suits."),
    "methods": ("list of str or None", "The only methods to draw."),
    "component": ("str or None", "Which of several components to draw. Default: the first."),
    "anchored": ("bool", "Whether to add each coefficient to the intercept."),
    "predicted": ("bool", "Whether to draw predicted ERPs in place of coefficients."),
    "channels": ("list of str or None", "The channels to draw. Default: the verb's ``show``."),
    "negative_up": ("bool or None", "Whether negative is up. Default: as given to the verb."),
    "width": ('{"single", "double"}', "One column of a journal (85 mm) or two (174 mm)."),
}
_RETURNS = """Returns
-------
matplotlib.figure.Figure
    At its printed size, with its numbers as ``.table`` and a ``.caption``.
"""


class PaperFigure(Figure):
    """A matplotlib figure at its printed size, with its numbers and a caption."""

    table: pd.DataFrame
    caption: str

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with mpl.rc_context(RC):
            super().savefig(*args, **kwargs)

    def fix_layout(self) -> None:
        """Lay the figure out for good. With a layout engine, every save draws it twice."""
        with mpl.rc_context(RC):
            self.set_dpi(RC["savefig.dpi"])
            for ax in self.axes:
                for axis in (ax.xaxis, ax.yaxis):
                    if not axis.get_label_text():  # or every draw would search for its place
                        axis.set_label_coords(0, 0)
            if engine := self.get_layout_engine():
                engine.execute(self)
            self.set_layout_engine(None)

    def _repr_png_(self) -> bytes:
        """Show in a notebook, whether or not it has set up pyplot."""
        self.savefig(image := BytesIO(), format="png", dpi=120)
        return image.getvalue()


def styled(draw: Callable[P, T]) -> Callable[P, T]:
    """Draw in our style, leaving the user's settings as they were, and document the parameters."""

    @wraps(draw)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        with mpl.rc_context(RC):
            return draw(*args, **kwargs)

    names = [name for name in inspect.signature(draw).parameters if name in _PARAMETERS]
    entries = "".join("{} : {}\n    {}\n".format(name, *_PARAMETERS[name]) for name in names)
    wrapper.__doc__ = f"{inspect.getdoc(draw)}\n\nParameters\n----------\n{entries}\n{_RETURNS}"
    return wrapper


def width_inch(width: str) -> float:
    if width not in WIDTHS_INCH:
        raise unknown_name("width", width, WIDTHS_INCH)
    return WIDTHS_INCH[width]


def new_figure(width: Width, height_inch: float, table: pd.DataFrame, caption: str) -> PaperFigure:
    size_inch = width_inch(width), min(height_inch, PAGE_INCH)
    figure = PaperFigure(figsize=size_inch, layout="constrained")
    figure.table, figure.caption = table, caption
    return figure


def plain(text: object) -> str:
    """Keep matplotlib from reading a user's text as mathematics, or hiding it from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped
