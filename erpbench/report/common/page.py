"""The one page builder: ``report.html``, the files beside it, and the terminal's summary."""

import base64
import re
import textwrap
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from ...engine.folder import CAPTIONS, FIGURE_FORMATS, remove_report
from ...engine.pools import Pool
from ...engine.progress import Tick, counted, untold
from ...io.output import atomic, write_csv, write_text
from ...references import cited_in
from .style import PaperFigure, Width
from .tables import text_table

# A function that draws a figure, given its ``width``. It may be called in another process.
Drawing: TypeAlias = Callable[..., PaperFigure]
NEEDED_FOR_DRAWING = (__name__, "matplotlib.backends.backend_pdf", "mne.viz.topomap")
OPENING_WORDS = 80
TERMINAL_LINES, TERMINAL_WORDS = 23, 215  # which leaves room to say what was written
_MAX_PROBLEMS, _FEWEST_ROWS = 3, 4
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 3}},  # 3% larger than the default, in 60% of its time
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}


@dataclass(frozen=True)
class Section:
    """Paragraphs, then tables of text by their captions, then figures by their file names."""

    title: str
    text: Sequence[str] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    figures: Mapping[str, Drawing] = field(default_factory=dict)


@dataclass(frozen=True)
class Page:
    """A report. It opens with one ``figure``, a ``finding`` of at most 80 words and one ``table``.

    The figure is given by its file name and the table by its caption, as in a section. Any
    ``cautions`` follow the table. The ``sections`` are folded away, without the empty ones.
    ``notes`` are passages that many captions need: the page cuts them from each, and gives them
    once. The references are ``bibtex``, and those of our own that ``methods`` cites. ``files`` are
    written beside the page, by name: a table as CSV, text as it is.
    """

    title: str
    finding: Sequence[str]
    figure: Mapping[str, Drawing] = field(default_factory=dict)
    table: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    cautions: Sequence[str] = ()
    sections: Sequence[Section] = ()
    notes: Sequence[str] = ()
    methods: str = ""
    bibtex: Iterable[str] = ()
    files: Mapping[str, str | pd.DataFrame] = field(default_factory=dict)
    width: Width = "double"


class _Drawn(NamedTuple):
    caption: str
    base64_png: str


def within_limit(paragraphs: Iterable[str]) -> list[str]:
    """Keep the first paragraph of a finding, and each later one for which there is still room."""
    kept: list[str] = []
    for text in filter(None, paragraphs):
        if not kept or len(" ".join([*kept, text]).split()) <= OPENING_WORDS:
            kept.append(text)
    return kept


def terminal_text(page: Page, problems: Sequence[str] = (), without: Sequence[str] = ()) -> str:
    """Return a page's table, ``without`` some columns, its finding, and then any problems.

    Rows go from the end of the table until the text is short enough, and then cautions.
    """
    table = next(iter(page.table.values()), pd.DataFrame()).drop(columns=without, errors="ignore")
    extras = [*problems[:_MAX_PROBLEMS], *page.cautions]
    text = ""
    for n_extras in range(len(extras), -1, -1):
        n_more = len(problems) + len(page.cautions) - n_extras
        prose = [*page.finding, *extras[:n_extras]]
        prose += [f"Further notes in the report: {n_more}."] if n_more else []
        lines = [textwrap.fill(paragraph, 100) for paragraph in prose]
        for n_rows in range(len(table), min(len(table), _FEWEST_ROWS) - 1, -1):
            rest = [f"and {len(table) - n_rows} more rows"] if n_rows < len(table) else []
            top = [text_table(table.head(n_rows)), *rest, ""] if n_rows else []
            text = "\n".join([*top, *lines])
            if text.count("\n") < TERMINAL_LINES and len(text.split()) <= TERMINAL_WORDS:
                return text
    return text


def save_figure(figure: PaperFigure, stem: Path, formats: Sequence[str]) -> Image.Image:
    """Write a figure as PNG and in these formats, and its numbers as CSV. Return the PNG."""
    canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a label in another script
        figure.fix_layout()
        for extension in dict.fromkeys(["png", *formats]):
            with atomic(stem.with_name(f"{stem.name}.{extension}")) as scratch:
                figure.savefig(scratch, format=extension, **_SAVE_OPTIONS[extension])
    write_csv(stem.with_name(f"{stem.name}.csv"), figure.table, digits=5)
    return Image.fromarray(np.asarray(canvas.buffer_rgba()))


def _draw(
    draw: Drawing, width: Width, stem: Path, formats: Sequence[str], is_first: bool, *_: Any
) -> _Drawn:
    """Save a figure. The page gets it at half the resolution in 256 colours, to stay small."""
    figure = draw(width=width)
    small = save_figure(figure, stem, formats).convert("RGB").reduce(2)
    # Refining the colours keeps grey from being tinted, but is too slow for every figure.
    small = small.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=int(is_first))
    small.save(content := BytesIO(), "png")
    return _Drawn(figure.caption, base64.b64encode(content.getvalue()).decode())


def write_page(
    page: Page,
    folder: Path,
    formats: Sequence[str] = FIGURE_FORMATS,
    pool: Pool | None = None,
    tick: Tick = untold,
) -> Path:
    """Write the figures, and a page that embeds them and needs no other file."""
    remove_report(folder)
    for name, content in page.files.items():
        if isinstance(content, str):
            write_text(folder / name, content)
        else:
            write_csv(folder / name, content, digits=5)
    drawings, figures = dict(page.figure), folder.resolve() / "figures"
    for section in page.sections:
        drawings |= section.figures
    jobs = [
        partial(_draw, draw, page.width, figures / name, formats, name in page.figure)
        for name, draw in drawings.items()
    ]
    # The largest figures come last on a page. Started first, they leave no worker waiting.
    jobs.reverse()
    done = pool.map(jobs, tick) if pool else [job() for job in counted(jobs, tick)]
    drawn = dict(zip(drawings, reversed(done), strict=True))
    captions = [(name, own.caption) for name, own in drawn.items()]
    write_csv(folder / CAPTIONS, pd.DataFrame(captions, columns=["name", "caption"]))

    keys = [*page.table, *(key for section in page.sections for key in section.tables)]
    keys += [own.caption for own in drawn.values()]
    environment = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined
    )
    html = environment.get_template("page.html.jinja").render(
        page=page,
        drawn=drawn,
        bibtex=_distinct_entries([*cited_in(page.methods), *page.bibtex]),
        notes=[note for note in dict.fromkeys(page.notes) if any(note in text for text in keys)],
        unsaid=partial(_unsaid, page.notes),
    )
    write_text(folder / "report.html", html)
    return folder / "report.html"


def _unsaid(notes: Sequence[str], caption: str, said: list[str]) -> str:
    """Cut from a caption the page's notes and the sentences in ``said``, and add the rest to it."""
    for note in notes:
        caption = caption.replace(note, "")
    sentences = re.split(r"(?<=\.)\s+(?=[A-Z†‡])", caption.strip())
    fresh = [sentence for sentence in sentences if sentence not in said]
    said += fresh
    return " ".join(fresh)


def _distinct_entries(texts: Iterable[str]) -> str:
    """Join BibTeX entries, keeping the first with each key."""
    entries: dict[str, str] = {}
    for text in texts:
        for entry in re.split(r"^(?=@)", text.strip(), flags=re.MULTILINE):
            if entry.strip():
                entries.setdefault(entry.partition(",")[0], entry.strip())
    return "\n\n".join(entries.values())
