"""What a regression found."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...regression.coupling import ALL_TRIALS
from ...regression.effects import INTERCEPT, SUBJECTS
from ...regression.study import BASELINE
from ...stats.inference import ALPHA, one_sample_t
from ..common.page import Page, within_limit
from ..common.tables import filled, number, p_value, significant, statistic_text
from .view import CAPTIONS, FINDINGS, RerpView

_HIGH_VIF = 10
_MIN_SUBJECTS = 6  # with fewer, no result of flipping signs can reach p ≤ 0.05


def opening(view: RerpView) -> Page:
    """Return the words and the table at the top: on the window if one was named."""
    counts, manifest = view.table("trial_counts"), view.manifest
    fitted = FINDINGS("fitted", manifest, counts["n_used"].sum(), counts["n_dropped"].sum())
    name = "window_tests" if view.analyses.get("window_ms") else "tests"
    results, others = list(effects(view, name)), list(_analyses(view))
    kept = within_limit([*results, *others] or [fitted])
    cautions = [text for text in (*results, *others, fitted) if text and text not in kept]
    return Page("", kept, table=term_table(view, name), cautions=cautions)


def term_tests(view: RerpView, name: str = "tests") -> pd.DataFrame:
    """Return tests, without that of the baseline's own slope, which always has an effect.

    A folder without ``tests.csv`` has the test of each coefficient.
    """
    if view.has_term_tests:
        table = view.table(name)
    else:
        table = view.table("strongest_effects")
        table = table[table["term"] != INTERCEPT]
        table = table.assign(over=SUBJECTS, n_subjects=len(view.manifest["subjects"]))
    if view.manifest.get("baseline_predictor_ms"):
        table = table[table["term"] != BASELINE]
    if name == "tests":
        return table.assign(p=table["p"].where(table["n_subjects"] >= _MIN_SUBJECTS))
    return table


def effects(view: RerpView, name: str) -> Iterator[str]:
    """Yield a sentence for each term, by its p. Those without a reliable effect share the last."""
    tests = term_tests(view, name).sort_values("p", kind="stable")
    is_null = tests["p"] > ALPHA
    if name == "window_tests" and is_null.sum() == 1:  # for whose numbers there is room
        is_null[:] = False
    for row in tests[~is_null].to_dict("records"):
        yield FINDINGS(name, row, _printed(view, row))
    if is_null.any():
        yield FINDINGS("no_effects", list(tests["term"][is_null]), tests["p"][is_null].min(), name)


def _printed(view: RerpView, row: Mapping[Any, Any]) -> dict[str, Any]:
    """Return a test's facts and numbers as text. Only a one-sample t over subjects has a dz."""
    t, df, n = row.get("statistic", np.nan), row.get("df2", np.nan), row["n_subjects"]
    is_simple = row["over"] == SUBJECTS and np.isclose(df, n - 1)
    term = view.manifest.get("whole_terms", {}).get(row["term"], {})
    return {
        "found": row["p"] <= ALPHA,
        "columns": term.get("columns", [row["term"]]),
        "moderators": term.get("moderators", ()),
        "is_part": n < len(view.manifest["subjects"]),
        "estimate": significant(row.get("estimate", row.get("beta"))),
        "interval": [significant(row[end]) for end in ("low", "high") if pd.notna(row.get(end))],
        "time": number(row.get("time_ms"), 0),
        "test": statistic_text(t, [df]),
        "p": p_value(row["p"]),
        "dz": number(t / np.sqrt(n), 2) if is_simple else "",
    }


def term_table(view: RerpView, name: str) -> dict[str, pd.DataFrame]:
    """Return ``tests`` or ``window_tests`` as text, under a caption."""
    rows = []
    for row in term_tests(view, name).to_dict("records"):
        text = _printed(view, row)
        rows.append(
            {
                "Term": row["term"],
                "Estimate (µV)": text["estimate"],
                "95% CI": " to ".join(text["interval"]),
                "Clearest at": text["time"] and f"{row['channel']}, {text['time']} ms",
                "Test": text["test"],
                "p": text["p"],
                "dz": text["dz"],
                "n": str(row["n_subjects"]),
                "Over": row["over"],
                "At 0 or reference": ", ".join(text["moderators"]),
            }
        )
    return {CAPTIONS(name, view.analyses): filled(pd.DataFrame(rows))} if rows else {}


def _analyses(view: RerpView) -> Iterator[str]:
    """Yield the result of each further analysis, and any doubt."""
    manifest, analyses = view.manifest, view.analyses
    vif = view.table("vif").groupby("term", sort=False)["vif"].median()
    yield FINDINGS("inflated", list(vif.index[vif > _HIGH_VIF]), manifest["overlap"], _HIGH_VIF)
    if analyses["coupling"]:
        tests = view.table("coupling_tests")
        for row in tests[tests["scope"] == ALL_TRIALS].to_dict("records"):
            yield FINDINGS("coupling", row, row["p"] <= ALPHA)
        yield from (f"Take care: {note}." for note in manifest.get("coupling_notes", ()))
    if analyses["compare"] and pd.notna((best := ranked_models(view).iloc[0])["held_out_uv"]):
        yield FINDINGS("best_model", best["formula"], best["held_out_uv"])
    if analyses.get("clusters"):
        terms = term_tests(view).dropna(subset="p")["term"]
        least = view.table("clusters").groupby("term")["p"].min().reindex(terms)
        found = least[least <= ALPHA].to_dict()
        yield FINDINGS("clusters", found, [term for term in terms if term not in found])


def ranked_models(view: RerpView) -> pd.DataFrame:
    """Rank the formulas by held-out error, over the subjects in whom each has one."""
    table = view.table("comparison")
    means = table.drop(columns=["subject", "n_trials"]).groupby("formula").mean()
    errors = table.pivot(index="subject", columns="formula", values="held_out_uv")
    errors = errors.dropna(axis=1, how="all").dropna().reindex(columns=means.index)
    means = means.assign(held_out_uv=errors.mean()).sort_values("held_out_uv")
    p = [one_sample_t((errors[name] - errors[means.index[0]]).to_numpy()).p for name in means.index]
    return means.assign(p=p).reset_index()
