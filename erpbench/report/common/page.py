"""``report.html``, and the figure files beside it."""

import base64
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from ...engine.folder import CAPTIONS, FIGURE_FORMATS, remove_report
from ...engine.pools import Pool
from ...engine.progress import Tick, counted, untold
from ...io.output import atomic, write_csv, write_text
from .style import PaperFigure

NEEDED_FOR_DRAWING = (__name__, "matplotlib.backends.backend_pdf", "mne.viz.topomap")
_NO_DATE: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


@dataclass(frozen=True)
class Section:
    """Paragraphs, then tables of text by their captions, then figures by their file names.

    A figure is given as a function that draws it, which may be called in another process.
    """

    title: str
    text: Sequence[str] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    figures: Mapping[str, Callable[[], PaperFigure]] = field(default_factory=dict)


@dataclass(frozen=True)
class Page:
    """A report: the finding in plain words, the evidence, and how it was obtained.

    ``files`` are written beside it, by name: a table as CSV, text as it is.
    """

    title: str
    finding: Sequence[str]
    sections: Sequence[Section]
    methods: str
    bibtex: Iterable[str]
    files: Mapping[str, str | pd.DataFrame] = field(default_factory=dict)


def save_figure(figure: PaperFigure, stem: Path, formats: Sequence[str] = FIGURE_FORMATS) -> None:
    """Write a figure in each format, and its numbers as CSV."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a label in another script
        figure.fix_layout()
        for extension in formats:
            with atomic(stem.with_name(f"{stem.name}.{extension}")) as scratch:
                figure.savefig(scratch, format=extension, metadata=_NO_DATE.get(extension))
    write_csv(stem.with_name(f"{stem.name}.csv"), figure.table, digits=5)


def _draw(draw: Callable[[], PaperFigure], stem: Path, formats: Sequence[str], *_: Any) -> str:
    figure = draw()
    save_figure(figure, stem, formats)
    return figure.caption


def write_page(
    page: Page,
    folder: Path,
    formats: Sequence[str] = FIGURE_FORMATS,
    pool: Pool | None = None,
    tick: Tick = untold,
) -> Path:
    """Write the figures, and a page that embeds them and needs no other file."""
    drawings = {name: draw for section in page.sections for name, draw in section.figures.items()}
    figures = folder.resolve() / "figures"
    remove_report(folder)
    for name, content in page.files.items():
        if isinstance(content, str):
            write_text(folder / name, content)
        else:
            write_csv(folder / name, content, digits=5)
    formats = list(dict.fromkeys(["png", *formats]))
    jobs = [partial(_draw, draw, figures / name, formats) for name, draw in drawings.items()]
    # The largest figures come last on a page. Started first, they leave no worker waiting.
    jobs.reverse()
    drawn = pool.map(jobs, tick) if pool else [job() for job in counted(jobs, tick)]
    captions = dict(zip(drawings, reversed(drawn), strict=True))
    write_csv(folder / CAPTIONS, pd.DataFrame(list(captions.items()), columns=["name", "caption"]))

    images = {
        name: base64.b64encode((figures / f"{name}.png").read_bytes()).decode() for name in drawings
    }
    environment = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined
    )
    html = environment.get_template("page.html.jinja").render(
        page=page, images=images, captions=captions, bibtex=distinct_entries(page.bibtex)
    )
    write_text(folder / "report.html", html)
    return folder / "report.html"


def distinct_entries(texts: Iterable[str]) -> str:
    """Join BibTeX entries, keeping the first with each key."""
    entries: dict[str, str] = {}
    for text in texts:
        for entry in re.split(r"^(?=@)", text.strip(), flags=re.MULTILINE):
            if entry.strip():
                entries.setdefault(entry.partition(",")[0], entry.strip())
    return "\n\n".join(entries.values())


def listed(items: Iterable[str]) -> str:
    """Join as in prose: "a, b and c"."""
    *most, last = list(items) or [""]
    return f"{', '.join(most)} and {last}" if most else last


def cited(methods: Iterable[Mapping[str, Any]]) -> str:
    """List methods in prose, each with its source, and with no brackets inside brackets."""
    by_source: dict[str, list[str]] = {}
    for method in methods:
        by_source.setdefault(re.sub(r"[()]", "", method["citation"]), []).append(method["label"])
    return "; ".join(
        listed(labels) + (f" ({source})" if source else "") for source, labels in by_source.items()
    )


def software(manifest: Mapping[str, Any]) -> str:
    """Return the sentence that ends a methods paragraph."""
    versions = manifest["versions"]
    names = {"python": "Python", "mne": "MNE-Python", "numpy": "NumPy", "scipy": "SciPy"}
    used = listed(f"{name} {versions[key]}" for key, name in names.items() if key in versions)
    return f"The analysis used erpbench {versions.get('erpbench', '')} with {used}."
