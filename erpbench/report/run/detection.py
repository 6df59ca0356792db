"""How often methods find a difference between conditions or groups, and how often a false one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from ...benchmark.leaderboard import MOSTLY
from ...simulation.scenario import BASE
from ...stats.inference import ALPHA
from ..common.looks import BLUE, GREY, RED
from ..common.page import Drawing, Page, Section, within_limit
from ..common.plots import draw_estimate, panels, row_axis
from ..common.style import PaperFigure, Width, plain, styled
from ..common.tables import number
from .heatmaps import group_rates
from .leaderboard import for_print
from .view import CAPTIONS, FINDINGS, NOTABLE, RunView

MEASURES = ("latency", "amplitude", "jitter")
_FALSE = "false_positive_rate"
_SCORES = {"recovered": "Recovered", "power": "Power", _FALSE: "False positives"}
_FIRST_ROWS = 10


def compares_groups(view: RunView) -> bool:
    return (view.results.folder / "power.csv").exists()


def rates(view: RunView, snr_db: float) -> pd.DataFrame:
    """Return rows as in ``conditions.csv``, in order, with a name for each method and test."""
    table = _between_groups(view) if compares_groups(view) else view.table("conditions")
    places = {label: place for place, label in enumerate(view.methods)}
    table = table[table["snr_db"] == snr_db]
    table = table.sort_values("method", key=lambda labels: labels.map(places), kind="stable")
    names = [
        f"{view.name(label)}, jackknife" if test == "jackknife" else view.name(label)
        for label, test in zip(table["method"], table["test"], strict=True)
    ]
    missing = table.groupby(["method", "test", "measure"])["missing"].transform("max")
    return table.assign(name=names, noted=list(map(with_missing, names, missing)))


def with_missing(name: str, share: float) -> str:
    return f"{name} ({share:.0%} missing)" if share >= NOTABLE else name


def _between_groups(view: RunView) -> pd.DataFrame:
    table = group_rates(view)
    low, high = exact_interval(table["rate"], table["n"])
    score = np.where(table["false_positives"], _FALSE, "power")
    return table.assign(value=table["rate"], low=low, high=high, score=score, test="", missing=0)


def exact_interval(rate: Any, n: Any) -> tuple[Any, Any]:
    """Return Clopper and Pearson's 95% interval of a share of ``n`` experiments."""
    from scipy.special import betaincinv

    hits = np.round(rate * n)
    low = np.where(hits > 0, betaincinv(hits, n - hits + 1, 0.025), 0)
    return low, np.where(hits < n, betaincinv(hits + 1, n - hits, 0.975), 1)


def _variant(name: str) -> str:
    return "no difference" if name == BASE else name


def _percent(row: Any) -> str:
    value, low, high = (number(100 * row[key], 0) for key in ("value", "low", "high"))
    return f"{value} [{low}, {high}]" if value else ""


def _worst(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each method's highest rate of false positives."""
    false = rows[rows["score"] == _FALSE].sort_values("value", kind="stable")
    return false.drop_duplicates("name", keep="last").set_index("name")


def _standing(rows: pd.DataFrame) -> pd.DataFrame:
    """Rank the methods of one measure by power, with those that cannot be trusted last."""
    power = rows[rows["score"] == "power"]
    if len(power):  # of several variants with a difference, the first
        rows = rows[(rows["variant"] == power["variant"].iloc[0]) | (rows["score"] == _FALSE)]
    table = rows.drop_duplicates("name").set_index("name")[["method"]]
    power = rows[rows["score"] == "power"].set_index("name").reindex(table.index)
    worst = _worst(rows).reindex(table.index)
    table = table.assign(
        power=power["value"],
        low=power["low"],
        high=power["high"],
        recovered=rows[rows["score"] == "recovered"].set_index("name")["value"],
        false=worst["value"],
        excess=worst["low"] > ALPHA,
        unsound=(worst["low"] > ALPHA) | (power["missing"] > MOSTLY),
    )
    table["miss"] = (table["recovered"] - 1).abs()
    return table.sort_values(["unsound", "power", "miss"], ascending=[True, False, True])


def _standings(view: RunView) -> dict[str, pd.DataFrame]:
    """Return the standing in each measure, with those that truly differ first."""
    table = rates(view, view.snr())
    table = table[~table["method"].isin(view.references)]
    found = {measure: table[table["measure"] == measure] for measure in MEASURES}
    standings = {measure: _standing(rows) for measure, rows in found.items() if len(rows)}
    return dict(sorted(standings.items(), key=lambda item: item[1]["power"].isna().all()))


def _finding(view: RunView) -> list[str]:
    """Say which method had the most power without excess false positives, and who had those."""
    leaders, excess = [], {}
    for measure, table in _standings(view).items():
        if len(sound := table[~table["unsound"]].dropna(subset="power")):
            n_close = (sound["high"].iloc[1:] >= sound["low"].iloc[0]).sum()
            leaders.append((measure, sound.index[0], sound.iloc[0].dropna(), n_close))
        if len(wrong := table[table["excess"]].sort_values("false", ascending=False)):
            excess[measure] = list(wrong.index)
    return FINDINGS.paragraphs("detection", view.prefix, view.at(), leaders, excess)


def opening(views: Sequence[RunView], terse: bool = False) -> Page:
    """Return the top of the page, with the methods that have the most power."""
    view = views[0]
    failed = FINDINGS("unreliable", view.failed)
    if not (standings := _standings(view)):
        return Page("", ["No method gave a score.", failed])
    columns = {}
    for measure, table in standings.items():
        percents = (100 * table[["power", "false"]]).map(lambda share: number(share, 0))
        flagged = percents["false"] + np.where(table["excess"], "!", " ")
        power, false = f"{measure.capitalize()} power", f"{measure.capitalize()} false positives"
        if terse:
            power, false = f"{measure[:3]} power %", f"{measure[:3]} false %"
        columns[power] = percents["power"].where(table["power"].notna())
        columns[false] = flagged.where(table["false"].notna())
    # The user's methods and the leader of each measure are shown whatever their place.
    names = list(dict.fromkeys(name for table in standings.values() for name in table.index))
    kept = {table.index[0] for table in standings.values()}
    for table in standings.values():
        kept.update(table.index[table["method"].isin(view.plugins)])
    room = max(_FIRST_ROWS - len(kept), 0)
    kept.update([name for name in names if name not in kept][:room])
    table = pd.DataFrame(columns).reindex([name for name in names if name in kept])
    table = table.dropna(axis=1, how="all").fillna("").reset_index(names="Method")

    note = CAPTIONS("detection_note")
    caption = view.caption(CAPTIONS("most_power", view.at()), note)
    first, *rest = (_finding(own) for own in views)
    finding = within_limit([*first, failed, *(text for own in rest for text in own)])
    measure = next(iter(standings))
    figure = _figure(view, view.snr(), measure)
    return Page("", finding, view.named(figure), {caption: table}, notes=[note])


def whole(views: Sequence[RunView]) -> Page:
    page = opening(views)
    sections = [view.headed(part) for view in views for part in _sections(view)]
    tables = {key: table for section in sections for key, table in section.tables.items()}
    notes = [*page.notes, *views[0].notes()]
    return replace(page, sections=sections, notes=notes, files=for_print(tables))


def _figure(view: RunView, snr_db: float, measure: str) -> dict[str, Drawing]:
    name = measure if view.recorded else f"{measure}_{snr_db:+g}dB"
    return {name: partial(condition_scores, view, snr_db, measure)}


def _sections(view: RunView) -> Iterator[Section]:
    for measure in MEASURES:
        tables: dict[str, pd.DataFrame] = {}
        figures: dict[str, Drawing] = {}
        for snr_db in sorted(view.grid, key=abs):
            if len(table := board(view, snr_db, measure)):
                text = f"Tests of {measure}{view.at(snr_db)}."
                tables[view.caption(text, CAPTIONS("detection_note"))] = table
                figures |= _figure(view, snr_db, measure)
        yield Section(f"Differences in {measure}", (), tables, figures)
    missing = view.table("conditions").groupby("method", sort=False)["missing"].max()
    yield Section("Missing estimates", FINDINGS.paragraphs("untested", view.shares(missing)))


def board(view: RunView, snr_db: float, measure: str) -> pd.DataFrame:
    """Return one measure's scores as text, with a row for each method and test."""
    rows = rates(view, snr_db).query("measure == @measure")
    columns: dict[str, dict[Any, str]] = {}
    effects = rows[rows["score"] != _FALSE]
    for (variant, score), own in effects.groupby(["variant", "score"], sort=False):
        title = _SCORES[str(score)] + (f" ({variant})" if effects["variant"].nunique() > 1 else "")
        columns[title] = {row["noted"]: _percent(row) for _, row in own.iterrows()}
    if len(worst := _worst(rows).set_index("noted")):
        columns[_SCORES[_FALSE]] = {name: _percent(row) for name, row in worst.iterrows()}
        columns["Worst in"] = worst["variant"].map(_variant).to_dict()
    table = pd.DataFrame(columns).reindex(rows["noted"].unique()).fillna("")
    return table.reset_index(names="Method")


@styled
def condition_scores(
    view: RunView, snr_db: float, measure: str, width: Width = "double"
) -> PaperFigure:
    """Draw one measure's share recovered, power and false positives, for each method."""
    table = rates(view, snr_db).query("measure == @measure")
    names = list(table["noted"].unique())
    parts = [
        (score, variant, rows)
        for score in _SCORES
        for variant, rows in table[table["score"] == score].groupby("variant", sort=False)
    ]
    caption = view.caption(
        CAPTIONS("condition_scores", measure, view.at(snr_db), table["n"].max(), view.recorded)
    )
    row_inch = 0.15 * len(names) + 0.2
    figure, axes = panels(len(parts), width, row_inch, table, caption, (2, 6), share="y")
    top = max([0.15, *table.loc[table["score"] == _FALSE, "high"]])
    for ax, (score, variant, rows) in zip(axes, parts, strict=True):
        for _, row in rows.iterrows():
            colour = RED if score == _FALSE and row["low"] > ALPHA else BLUE
            look = {"color": colour, "marker": "o", "markersize": 3, "clip_on": False}
            value, low, high = 100 * row[["value", "low", "high"]]
            draw_estimate(ax, names.index(row["noted"]), value, low, high, look)
        if score != "power":
            aim = 100 * ALPHA if score == _FALSE else 100
            ax.axvline(aim, color=GREY, linewidth=0.6, dashes=(4, 2))
        if score != "recovered":
            ax.set_xlim(0, 100 * top if score == _FALSE else 100)
        ax.set_title(plain(fill(_variant(str(variant)), 13)), pad=3)
        ax.set_xlabel(fill(f"{_SCORES[score]} (%)", 13))
    row_axis(axes[0], names)
    return figure
