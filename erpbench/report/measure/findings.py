"""What a study found, as a journal prints it, and which method suits its data."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from ...measurement.effects import DIFFERENCE, JACKKNIFE
from ...stats.inference import ALPHA
from ..common.page import Page, within_limit
from ..common.tables import filled, number, p_value, significant, statistic_text
from ..common.words import percent, sentence
from .view import AMPLITUDE, CAPTIONS, FINDINGS, LATENCY, MAX_FLAGGED, MEASURE_LABELS, MeasureView

_APART = 0.1  # the share of the window by which mean latencies differ when methods disagree
UNITS = {LATENCY: "ms", JACKKNIFE: "ms", AMPLITUDE: "µV"}
_VALUES = ("estimate", "low", "high", "mean_level", "sd_level", "mean_baseline", "sd_baseline")


def opening(views: Sequence[MeasureView]) -> Page:
    """Return the words and the table at the top. What finds no room follows the table."""
    blinks = [FINDINGS("blink", view.prefix) for view in views if view.blink]
    results = [view.prefix + text for view in views for text in _results(view)]
    doubts = [view.prefix + text for view in views for text in _doubts(view) if text]
    problems = views[0].problems
    failed = map(views[0].name, problems["method"][problems["status"] == "failed"].unique())
    texts = [*blinks, *results, *doubts, *FINDINGS.paragraphs("failed", list(failed))]
    kept = within_limit(texts)
    return Page("", kept, table=_first_table(views), cautions=[t for t in texts if t not in kept])


def _first_table(views: Sequence[MeasureView]) -> dict[str, pd.DataFrame]:
    """Return the primary tests if each has an estimate or there are groups, or else the means."""
    primary = pd.concat(map(_primary, views))
    compares = primary["estimate"].notna() & (primary["factor"] != DIFFERENCE)
    if len(primary) and views[0].manifest.get("groups"):
        name, tables = "with_groups", [effect_table(view, _with_groups(view)) for view in views]
    elif len(primary) and compares.all():
        name, tables = "primary", [effect_table(view, _primary(view)) for view in views]
    else:
        name, tables = "means", [mean_table(view, _described(view)) for view in views]
    table = filled(pd.concat(tables))
    return {CAPTIONS(name): table} if len(table) else {}


def _sound(view: MeasureView) -> pd.DataFrame:
    return view.effects[~view.effects["method"].isin(view.disowned)]


def _primary(view: MeasureView) -> pd.DataFrame:
    """Return the primary tests, without those that a flag or a bias disowns."""
    rows = _sound(view).query("primary")
    return rows[rows["p"].notna() | (rows["n"] == 1)]


def _with_groups(view: MeasureView) -> pd.DataFrame:
    """Return the primary tests, and then the main effect of each group on the same measures."""
    primary, rows = _primary(view), view.effects
    rows = rows[rows["factor"].isin(view.manifest["groups"]) & (rows["within"] == "")]
    rows = rows.merge(primary[["method", "measure"]])
    keys = ["method", "measure", "factor"]
    return pd.concat([primary, rows[rows["test"].str.contains("Welch")]]).drop_duplicates(keys)


def _compared(view: MeasureView) -> pd.DataFrame:
    """Return the primary tests of conditions, groups or slopes."""
    rows = _primary(view)
    return rows[rows["factor"] != DIFFERENCE]


def _described(view: MeasureView) -> list[str]:
    """Return the methods whose means are given first."""
    tested = _compared(view)["method"]
    labels = list(tested) or view.leading(_means(view)["method"])
    return [label for label in labels if label not in view.disowned]


def _results(view: MeasureView) -> Iterator[str]:
    """Yield each primary test, and then the mean of a measure that has none."""
    primary = _primary(view)
    for row in primary.to_dict("records"):
        yield FINDINGS("result", row, _printed(view, row), row["p"] < ALPHA)
    is_absent = ((primary["factor"] == DIFFERENCE) & (primary["p"] >= ALPHA)).any()
    if is_absent or len(_compared(view)):
        return
    for measure in (LATENCY, AMPLITUDE):
        rows = view.known("subjects", "value", measure)
        labels = [label for label in _described(view) if label in set(rows["method"])]
        labels.sort(key=lambda label: label not in ("area50", "mean_amplitude"))
        if labels and measure not in set(primary["measure"]):
            own = rows.loc[rows["method"] == labels[0], "value"]
            mean, sd = (_value_text(measure, value) for value in (own.mean(), own.std()))
            what = view.measure_name(labels[0], measure)
            yield FINDINGS("mean", what, mean, UNITS[measure], sd, len(own), view.factors)


def _doubts(view: MeasureView) -> Iterator[str]:
    """Yield what qualifies the results, the gravest first."""
    shown = view.leading(view.table("subjects")["method"])
    if not len(view.known("subjects", "value")):
        yield FINDINGS("nothing")
    yield from _lost(view)
    for label, row in view.flags.filter(shown, axis=0).iterrows():
        if label in view.disowned or label in _described(view):
            yield FINDINGS("flagged", view.name(str(label)), row, label in view.disowned)
    for test in _sound(view).query("primary").to_dict("records"):
        what = view.measure_name(test["method"], test["measure"])
        cautions = [text for text in test["caution"].split("; ") if "gave no value" not in text]
        yield FINDINGS("caution", what, list(filter(None, cautions)), test)
    if note := view.manifest.get("window_notes", {}).get(view.component.name):
        yield FINDINGS("window", "widened" in note, view.component.window_ms)
    if view.analysis.get("formula") and "slope" not in set(view.effects["test"]):
        yield FINDINGS("no_slopes")
    yield _disagreement(view)


def _lost(view: MeasureView) -> Iterator[str]:
    """Name who is missing from the primary tests or, without such tests, from the means."""
    lost: dict[str, list[tuple[str, str]]] = {}
    for row in _primary(view).to_dict("records"):
        what = view.measure_name(row["method"], row["measure"])
        lost[what] = re.findall(r"(.+?) \((.*?)\)(?:; |$)", row["lost"])
    if _compared(view).empty:
        gaps = view.table("subjects")
        gaps = gaps[gaps["value"].isna() & gaps["measure"].isin(UNITS)]
        for row in gaps[gaps["method"].isin(_described(view))].to_dict("records"):
            what = view.measure_name(row["method"], row["measure"])
            lost.setdefault(what, []).append((row["subject"], row["flag"]))
    by_person: dict[tuple[str, str], list[str]] = {}
    for what, people in lost.items():
        for person in dict.fromkeys(people):
            by_person.setdefault(person, []).append(what)
    alike: dict[tuple[str, tuple[str, ...]], list[str]] = {}
    for (name, reason), measures in by_person.items():
        was_measured = name in view.manifest["averages"]
        alike.setdefault((reason, tuple(measures) if was_measured else ()), []).append(name)
    for (reason, lacking), names in alike.items():
        yield FINDINGS("lost", lacking, names, reason)


def _disagreement(view: MeasureView) -> str:
    """Methods disagree if an estimate lies outside the primary interval, or latencies lie apart."""
    ranges, sound = [], _sound(view)
    tested = _compared(view)
    for row in tested.to_dict("records"):
        unit, is_slope = UNITS[row["measure"]], row["test"] == "slope"
        others = sound[(sound["term"] == row["term"]) & (sound["measure"].map(UNITS) == unit)]
        least, most = others["estimate"].min(), others["estimate"].max()
        if least < row["low"] or most > row["high"]:
            ends = [_value_text(row["measure"], end, is_slope) for end in (least, most)]
            ranges.append([*ends, unit])
    if len(tested):
        return FINDINGS("disagreement", "effect", ranges)
    peaks = [k for k, m in view.methods.items() if m["landmark"] == "peak" and not m["baseline"]]
    latencies = view.known("subjects", "value", LATENCY).groupby("method")["value"].mean()
    latencies = latencies.filter(peaks).drop(view.disowned, errors="ignore")
    start, stop = view.component.window_ms
    least, most = latencies.min(), latencies.max()
    if most - least > _APART * (stop - start):
        ranges.append([_value_text(LATENCY, least), _value_text(LATENCY, most), "ms"])
    return FINDINGS("disagreement", "latency", ranges)


def _value_text(measure: str, value: float, is_slope: bool = False) -> str:
    if is_slope:
        return significant(value)
    return number(value, 1 if UNITS.get(measure) == "ms" else 2)


def _printed(view: MeasureView, row: Mapping[Any, Any]) -> dict[str, str]:
    """Return the parts of a row of ``effects.csv`` as text. What it lacks is empty."""
    parts = {key: _value_text(row["measure"], row[key], row["test"] == "slope") for key in _VALUES}
    size_name = {"partial eta squared": "partial η²"}.get(row["effect_size_name"])
    size: str = number(row["effect_size"], 2) if pd.notna(row["p"]) else ""
    df: list[float] = [row["df1"], row["df2"]] if pd.notna(row["F"]) else [row["df2"]]
    test = statistic_text(row["F"] if pd.notna(row["F"]) else row["statistic"], df)
    return parts | {
        "what": view.measure_name(row["method"], row["measure"]),
        "unit": UNITS[row["measure"]],
        "term": row["term"].replace(" - ", " − ").removesuffix(" (Welch)"),
        "test": f"Welch's {test}" if test and "Welch" in row["test"] else test,
        "size": size and f"{size_name or row['effect_size_name']} = {size}",
    }


def effect_table(view: MeasureView, rows: pd.DataFrame, in_full: bool = False) -> pd.DataFrame:
    """Return a row of text for each test of a latency or an amplitude."""
    found = []
    for row in rows[rows["measure"].isin(UNITS)].to_dict("records"):
        text = _printed(view, row)
        interval = f" [{text['low']}, {text['high']}]" if text["low"] else ""
        found.append(
            {
                "Measure": sentence(view.prefix + text["what"]),
                "Effect": text["term"],
                "Estimate [95% CI]": text["estimate"]
                and f"{text['estimate']} {text['unit']}{interval}",
                "Test": text["test"],
                "p": p_value(row["p"]),
                "p, Holm": p_value(row["p_holm"]) if row["p_holm"] > row["p"] else "",
                "ε": number(row["epsilon"], 2) if row["epsilon"] < 1 else "",
                "Effect size": text["size"],
                "n": number(row["n"], 0),
                "Over": "" if row["over"] == "subjects" else row["over"],
                "Caution": row["caution"] if in_full else "",
                "Left out": row["lost"] if in_full else "",
            }
        )
    return pd.DataFrame(found)


def _means(view: MeasureView) -> pd.DataFrame:
    """Return ``means.csv``, or make it for a folder that has none."""
    if len(table := view.table("means")):
        return table.fillna({"within": ""})
    keys = ["method", "measure", *view.factors]
    cells = view.known("cells", "value").groupby(keys, sort=False)["value"]
    return cells.agg(mean="mean", sd="std", n="count").reset_index().assign(within="")


def mean_table(view: MeasureView, labels: Sequence[str]) -> pd.DataFrame:
    """Return these methods' mean and SD in each condition, and in each group if there are any."""
    table = _means(view)
    table = table[table["method"].isin(labels) & table["measure"].isin(UNITS)]
    if (table["within"] != "").any():
        table = table[table["within"] != ""]
    found: dict[tuple[str, str], dict[str, str]] = {}
    for row in table.to_dict("records"):
        cell = ", ".join(filter(None, [row["within"], *(row[name] for name in view.factors)]))
        mean, sd = (_value_text(row["measure"], row[key]) for key in ("mean", "sd"))
        method = view.prefix + view.name(row["method"])
        own = found.setdefault((method, cell), {"Method": method, "Condition": cell})
        own[MEASURE_LABELS[row["measure"]]] = f"{mean} ({sd})" if sd else mean
        own.setdefault("n", str(row["n"]))
        own.setdefault("Trials", number(row.get("n_trials") or None, 0))
    columns = ["Method", "Condition", MEASURE_LABELS[LATENCY], MEASURE_LABELS[AMPLITUDE], "n"]
    return pd.DataFrame(list(found.values()), columns=[*columns, "Trials"])


def _flagged_shares(view: MeasureView) -> "pd.Series[float]":
    """Return each method's share of flagged subjects or, if that is larger, of measured trials."""
    subjects, trials = view.table("subjects"), view.table("trials")
    measured = subjects[subjects["subject"].isin(view.manifest["averages"])]
    parts = [measured.drop_duplicates(["subject", "method"]), trials.dropna(subset=LATENCY)]
    shares = [
        part["flag"].fillna("").ne("").astype(float).groupby(part["method"]).mean()
        for part in parts
    ]
    return pd.concat(shares).groupby(level=0).max()


def _evidence(view: MeasureView) -> dict[str, pd.DataFrame]:
    """Return the intervals of each kind of evidence, by method."""
    tables = {
        "hidden shifts": view.known("shifts", "low"),
        "reaction times": view.known("reaction_times", "low"),
        "reliability": view.known("reliability", "low", LATENCY),
    }
    columns = ["low", "high", "null_r"]
    return {k: t.set_index("method").reindex(columns=columns) for k, t in tables.items() if len(t)}


def verdict(view: MeasureView) -> Iterator[str]:
    """A method leads if it is reliably above chance, and no other's interval lies above its own."""
    evidence, flagged = _evidence(view), _flagged_shares(view)
    if view.blink or not evidence:
        yield FINDINGS("unranked", view.blink)
        return
    for kind in ("trial", "subject"):
        labels = [
            label
            for label, method in view.methods.items()
            if method["latency"] == kind and any(label in rows.index for rows in evidence.values())
        ]
        doubtful = [label for label in labels if flagged.get(label, 0) > MAX_FLAGGED]
        sound, leaders = [label for label in labels if label not in doubtful], {}
        for name, rows in evidence.items():
            chance = rows["null_r"].fillna(0).clip(lower=0)
            if len(rows := rows[rows.index.isin(sound) & (rows["low"] > chance)]):
                leaders[name] = list(rows.index[rows["high"] >= rows["low"].max()].map(view.name))
        best = [k for k in map(view.name, sound) if all(k in own for own in leaders.values())]
        if labels:
            facts = leaders, best, len(sound), list(map(view.name, doubtful)), MAX_FLAGGED
            yield FINDINGS("verdict", kind, *facts)


def overview(view: MeasureView) -> pd.DataFrame:
    """Return each method's means over subjects, and the evidence on it."""
    labels = pd.Index([method["label"] for method in view.used])

    def column(name: str, value: str, digits: int, measure: str | None = None) -> list[str]:
        means = view.known(name, value, measure).groupby("method")[value].mean()
        return [number(mean, digits) for mean in means.reindex(labels)]

    flagged = _flagged_shares(view).reindex(labels)
    columns = {
        "Method": labels.map(view.name),
        "Latency (ms)": column("subjects", "value", 0, LATENCY),
        "Latency SD (ms)": column("subjects", "value", 0, "jitter_ms"),
        "Amplitude (µV)": column("subjects", "value", 1, AMPLITUDE),
        "r with shifts": column("shifts", "r", 2),
        "r with RT": column("reaction_times", "r", 2),
        "Reliability": column("reliability", "reliability", 2, LATENCY),
        "Flagged": [percent(share) if share >= 0.005 else "" for share in flagged],
        "Usual flag": list(view.flags["flag"].reindex(labels)),
    }
    return pd.DataFrame(columns)
