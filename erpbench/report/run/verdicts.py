"""What a leaderboard says in words: who won, how the user's method did, and whom to ignore."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...stats.inference import ALPHA
from ..common.tables import p_text
from .view import AMPLITUDE_MAE, CAPTIONS, FINDINGS, MAE, SHIFT_R, SHRUNK, SUBJECT_MAE, R, RunView

TOPICS = {
    SHRUNK: "single-trial latency",
    MAE: "single-trial latency",
    SUBJECT_MAE: "a subject's latency",
    AMPLITUDE_MAE: "amplitude",
    "amplitude_r": "amplitude",
    SHIFT_R: "hidden shifts of recorded trials",
    "average_shift_r": "hidden shifts of recorded averages",
}


def score_text(view: RunView, metric: str, label: str) -> str:
    """Return a score with its unit, or nothing if the method lacks it."""
    value = view.board(metric, view.snr())["value"].get(label)
    if value is None:
        return ""
    return f"{view.value(metric, value)} {view.metrics[metric].unit}".strip()


def subject_of(view: RunView, metric: str) -> str | None:
    """Return the best of the user's methods, or else the best of all."""
    ranked = view.ranked(metric, view.snr()).index
    return next(iter([*ranked[ranked.isin(view.plugins)], *ranked]), None)


def outcome(view: RunView, metric: str, brief: bool = False) -> str:
    """Say how the user's method did against its rivals, or else who won."""
    if (label := subject_of(view, metric)) is None:
        return ""
    ranked, score = view.ranked(metric, view.snr()), score_text(view, metric, label)
    if view.metrics[metric].best == "high":
        score = f"r = {score}"
    else:
        score += " shrunk error" if metric == SHRUNK else " error"
    facts: dict[str, Any] = {"prefix": view.prefix, "topic": TOPICS[metric] + view.at()}
    facts |= {"name": view.name(label), "score": score, "n_rivals": len(ranked)}
    if label in view.plugins:
        rivals = _tested_against(view, metric, label).rename(index=view.names)
        for kind in ("better", "worse", "level"):
            facts[kind] = list(rivals.index[rivals["outcome"] == kind])
        return FINDINGS("plugin", place=list(ranked.index).index(label) + 1, **facts)
    oracle, in_full = view.references[-1], not (brief or view.recorded)
    return FINDINGS(
        "winner",
        r=in_full and metric in (SHRUNK, MAE) and score_text(view, R, label),
        baseline=in_full and label != view.baseline and score_text(view, metric, view.baseline),
        oracle=oracle != view.baseline and score_text(view, metric, oracle),
        tied=[view.names[tied] for tied in ranked.index[ranked["verdict"] == "tied"]],
        n=ranked["n"].max(),
        **facts,
    )


def unreliable(view: RunView, metrics: Sequence[str]) -> str:
    """Name the methods whose scores say little. Each is judged by the first metric that it has."""
    verdicts = pd.concat(view.board(metric, view.snr())["verdict"] for metric in metrics)
    verdicts = verdicts[~verdicts.index.duplicated()]
    untrained = [k for k in view.methods if any(view.learned_nothing(k, at) for at in view.grid)]
    return FINDINGS(
        "unreliable",
        failed=view.failed,
        declined=[view.names[label] for label in verdicts.index[verdicts == "declined"]],
        untrained=[view.names[label] for label in untrained],
    )


def _tested_against(view: RunView, metric: str, label: str) -> pd.DataFrame:
    """Return the rows that were tested against ``label``, with how it did against each."""
    board = view.board(metric, view.snr(), against=label)
    rivals = board.dropna(subset="p_against")
    is_behind = board.index.get_indexer(rivals.index) > list(board.index).index(label)
    found = np.select([rivals["p_against"] >= ALPHA, is_behind], ["level", "better"], "worse")
    return rivals.assign(difference=board["value"][label] - rivals["value"], outcome=found)


def against_rivals(view: RunView, metrics: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield a caption and a table for each plugin, tested by the first metric that it has."""
    for label in view.plugins:
        metric = next((m for m in metrics if label in view.ranked(m, view.snr()).index), None)
        if metric is None or (rivals := _tested_against(view, metric, label)).empty:
            continue
        columns = {
            "Rival": rivals.index.map(view.name),
            "Its score": [view.value(metric, value) for value in rivals["value"]],
            "Difference": [view.value(metric, value) for value in rivals["difference"]],
            "This pair": rivals["p_pair"].map(p_text),
            "Corrected": rivals["p_against"].map(p_text),
            "Verdict": rivals["outcome"].replace("level", "no reliable difference"),
        }
        caption = CAPTIONS("rivals", view.name(label), view.metrics[metric].title, view.at())
        yield view.caption(caption), pd.DataFrame(columns)
