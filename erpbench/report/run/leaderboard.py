"""Leaderboards as tables of text."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ...simulation.scenario import BASE
from ..common.tables import latex, markdown
from ..common.words import decibels
from .view import CAPTIONS, RunView

_MARKS = {"best": "*", "tied": "="}


def cells(
    view: RunView, metric: str, snr_db: float, intervals: bool = False, variant: str = BASE
) -> dict[str, str]:
    """Return each method's score as text, marked if it is the best or could be."""
    found, off_peak = {}, view.off_peak([metric])
    for label, row in view.board(metric, snr_db, variant).to_dict("index").items():
        value, low, high = (view.value(metric, row[key]) for key in ("value", "low", "high"))
        mark = "†" if label in off_peak else _MARKS.get(row["verdict"], " ")
        found[str(label)] = f"{value} [{low}, {high}]{mark}" if intervals and low else value + mark
    return found


def side_by_side(
    names: Mapping[str, str], columns: Mapping[str, Mapping[str, str]]
) -> pd.DataFrame:
    """Return a row for each label of ``names``. Columns with nothing in those rows are left out."""
    table = pd.DataFrame(columns, index=list(names)).dropna(axis=1, how="all").fillna("")
    return table.rename(index=names).reset_index(names="Method")


def captioned(
    view: RunView,
    labels: Sequence[str],
    columns: Mapping[str, Mapping[str, str]],
    *texts: str,
    of: Sequence[str],
    at: Sequence[float],
) -> dict[str, pd.DataFrame]:
    """Return columns of ``cells`` under a caption, with the notes on these metrics and SNRs."""
    names = {label: view.noted(label, of, at) for label in labels}
    return {view.caption(*texts, of=of, at=at): side_by_side(names, columns)} if names else {}


def scores_table(view: RunView, metrics: Sequence[str]) -> dict[str, pd.DataFrame]:
    """Return every method's scores at the SNR nearest to 0 dB, under their caption."""
    snr_db, columns = view.snr(), {}
    for metric in metrics:
        title = view.metrics[metric].label
        columns[metric if title in columns else title] = cells(view, metric, snr_db, intervals=True)
    texts = f"Scores{view.at()}.", marks_note(view), CAPTIONS("intervals_note")
    return captioned(view, view.order(metrics, snr_db), columns, *texts, of=metrics, at=[snr_db])


def snr_table(view: RunView, metric: str) -> dict[str, pd.DataFrame]:
    """Return one score at every SNR, under its caption."""
    labels = view.order([metric], view.snr()) if len(view.grid) > 1 else []
    columns = {decibels(snr_db): cells(view, metric, snr_db) for snr_db in view.grid}
    text = f"{view.metrics[metric].label} at each SNR."
    return captioned(view, labels, columns, text, marks_note(view), of=[metric], at=view.grid)


def marks_note(view: RunView) -> str:
    return CAPTIONS("marks_note", has_oracle=len(view.references) > 1)


def everything(view: RunView) -> pd.DataFrame:
    """Return every metric at every SNR, as numbers."""
    scored = set(view.scores()["metric"])
    boards = {
        (metric, snr_db): view.board(metric, snr_db)
        for metric in view.metrics
        if metric in scored
        for snr_db in view.grid
    }
    if not boards:
        return pd.DataFrame()
    table = pd.concat(boards, names=["metric", "snr_db"]).reset_index()
    return table.assign(component=view.component.name)


def for_print(tables: Mapping[str, pd.DataFrame]) -> dict[str, str | pd.DataFrame]:
    """Return tables, each above its caption, as the files for Markdown and for LaTeX."""
    return {
        "leaderboard.md": "\n".join(markdown(table, key) for key, table in tables.items()),
        "leaderboard.tex": "\n".join(latex(table, key) for key, table in tables.items()),
    }
