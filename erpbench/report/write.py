"""Draws the report of any results folder, from its stored tables alone."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from os import PathLike
from pathlib import Path

from ..core.errors import InputError, unknown_name
from ..engine.folder import FIGURE_FORMATS, ResultsFolder, read_manifest
from .common.page import Page, write_page
from .common.style import Width, width_inch


def build_page(
    folder: Path,
    methods: Sequence[str] | None = None,
    width: Width = "double",
    columns: Sequence[str] | None = None,
) -> Page:
    """Describe a folder's report. Each command has a package here, whose ``page`` builds it."""
    command = read_manifest(folder)["command"]
    width_inch(width)  # a wrong width is refused before anything is removed
    build = import_module(f"{__package__}.{command}.page").build
    if not columns:
        return replace(build(folder, methods), width=width)
    if command != "run":
        raise InputError(f"{folder} holds no leaderboard to choose columns for. Drop --columns.")
    columns = [columns] if isinstance(columns, str) else columns
    return replace(build(folder, methods, columns), width=width)


def write_report(
    folder: str | PathLike[str] | ResultsFolder,
    *,
    methods: Sequence[str] | None = None,
    width: Width = "double",
    formats: Sequence[str] = FIGURE_FORMATS,
    columns: Sequence[str] | None = None,
) -> Path:
    """Redraw the figures, tables and ``report.html`` of a results folder. Nothing is refitted.

    Parameters
    ----------
    folder : path, Results or Measurements
        What a verb wrote.
    methods : list of str
        The only methods to show.
    width : {"single", "double"}
        One column of a journal (85 mm) or two (174 mm).
    formats : list of str
        Any of "png", "pdf" and "svg". PNG is always written, as the page needs it.
    columns : list of str
        The metrics of a run's ``leaderboard.tex`` and ``.md``. The first orders the rows.

    Returns
    -------
    Path
        The page.
    """
    folder = folder.folder if isinstance(folder, ResultsFolder) else folder
    if not isinstance(folder, str | PathLike):
        raise InputError(f"a {type(folder).__name__} has no folder. Give the one written by out=.")
    for extension in formats:
        if extension not in FIGURE_FORMATS:
            raise unknown_name("format", extension, FIGURE_FORMATS)
    page = build_page(Path(folder), methods, width, columns)
    return write_page(page, Path(folder), formats)
