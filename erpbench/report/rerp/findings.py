"""What a regression found, in sentences."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ...regression.baseline import BASELINE
from ...regression.coupling import ALL_TRIALS
from ...regression.effects import INTERCEPT, SUBJECTS
from ...stats.inference import ALPHA, one_sample_t
from ..common.page import listed
from ..common.tables import number, p_text
from .view import RerpView

CLUSTER_WARNING = (
    "A cluster's p shows that there is an effect, not that it starts, ends or lies where the "
    "cluster does."
)
_HIGH_VIF = 10
_MIN_SUBJECTS = 6  # with fewer, no result of flipping signs can reach p ≤ 0.05
_MAX_SENTENCES = 8


def finding(stored: RerpView) -> Iterator[str]:
    counts, manifest, analyses = stored.table("trial_counts"), stored.manifest, stored.analyses
    dropped = counts["n_dropped"].sum()
    yield (
        f"Fitted {manifest['formula']} to {counts['n_used'].sum():,} trials of {len(counts)} "
        f"subject(s) at {len(manifest['channels'])} channel(s)."
        + (f" {dropped:,} trial(s) were dropped; trial_counts.csv says why." if dropped else "")
    )
    tests = _of_interest(stored, term_tests(stored)).sort_values("p", kind="stable")
    for _, row in tests.head(_MAX_SENTENCES).iterrows():
        yield _anywhere(stored, row)
    if len(tests) > _MAX_SENTENCES:
        yield f"{len(tests) - _MAX_SENTENCES} more term(s) have a larger p, or none."
    if analyses.get("window_ms"):
        windows = _of_interest(stored, stored.table("window_tests"))
        yield from (_in_window(stored, row) for _, row in windows.head(_MAX_SENTENCES).iterrows())
    if analyses.get("clusters"):
        clusters = stored.table("clusters")
        testable = tests[tests["p"].notna() & (tests["n_subjects"] >= _MIN_SUBJECTS)]
        for _, row in testable.head(_MAX_SENTENCES).iterrows():
            yield _in_clusters(stored, row, clusters[clusters["term"] == row["term"]])
        yield CLUSTER_WARNING if len(testable) else "The subjects are too few for cluster tests."
    vif = stored.table("vif").groupby("term", sort=False)["vif"].median()
    if inflated := list(vif.index[vif > _HIGH_VIF]):
        cause = "Overlap or collinearity" if manifest["overlap"] else "Collinearity"
        yield f"{cause} inflates the variance of {listed(inflated)} over {_HIGH_VIF}-fold."
    if analyses["compare"] and pd.notna((best := ranked_models(stored).iloc[0])["held_out_uv"]):
        yield f"{best['formula']} predicts held-out trials best ({best['held_out_uv']:.3f} µV RMS)."
    if analyses["coupling"]:
        tests = stored.table("coupling_tests")
        yield from (_coupling(row) for _, row in tests[tests["scope"] == ALL_TRIALS].iterrows())
        yield from (f"Take care: {note}." for note in manifest.get("coupling_notes", ()))


def term_tests(stored: RerpView) -> pd.DataFrame:
    """Return ``tests.csv``, or from a folder without it, the test of each coefficient."""
    if stored.has_term_tests:
        return stored.table("tests")
    table = stored.table("strongest_effects")
    table = table.assign(over=SUBJECTS, n_subjects=len(stored.manifest["subjects"]))
    return table[table["term"] != INTERCEPT]


def ranked_models(stored: RerpView) -> pd.DataFrame:
    """Rank the formulas by held-out error, over the subjects in whom each has one."""
    table = stored.table("comparison")
    means = table.drop(columns=["subject", "n_trials"]).groupby("formula").mean()
    errors = table.pivot(index="subject", columns="formula", values="held_out_uv")
    errors = errors.dropna(axis=1, how="all").dropna().reindex(columns=means.index)
    means = means.assign(held_out_uv=errors.mean()).sort_values("held_out_uv")
    p = [one_sample_t((errors[name] - errors[means.index[0]]).to_numpy()).p for name in means.index]
    return means.assign(p=p).reset_index()


def _of_interest(stored: RerpView, tests: pd.DataFrame) -> pd.DataFrame:
    """Leave out the baseline's own slope, which always has an effect."""
    return (
        tests[tests["term"] != BASELINE] if stored.manifest.get("baseline_predictor_ms") else tests
    )


def _anywhere(stored: RerpView, test: "pd.Series[Any]") -> str:
    term, n = test["term"], test["n_subjects"]
    if not n:
        return (
            f"{term} cannot be tested, since too few subjects have all of its levels. If it "
            "differs between subjects, give the formula an intercept and its lower-order terms."
        )
    if pd.isna(test["time_ms"]):
        return f"{term} cannot be tested: the subjects are too few, or do not differ."
    where = f"at {test['channel']}, {test['time_ms']:.0f} ms"
    if pd.notna(test["beta"]):
        where = f"as {test['beta']:+.3g} µV {_unit(stored, term)} {where}"
    if pd.isna(test["p"]) or n < _MIN_SUBJECTS:
        reason = "one subject, so not tested" if n == 1 else "too few subjects to test it"
        return f"{term} is clearest {where} ({reason})."
    return (
        f"{_verdict(stored, test)} ({p_text(test['p'])}, corrected for all channels and times). "
        f"It is clearest {where}."
    )


def _in_window(stored: RerpView, test: "pd.Series[Any]") -> str:
    channels = test["channels"] if stored.analyses["region"] else "all channels"
    place = f"From {test['start_ms']:g} to {test['end_ms']:g} ms at {channels}"
    if pd.isna(test["p"]):
        return f"{place}, {test['term']} cannot be tested."
    size = ""
    if pd.notna(test["estimate"]):
        size = (
            f"{test['estimate']:+.3g} µV {_unit(stored, test['term'])}, 95% interval "
            f"{test['low']:+.3g} to {test['high']:+.3g}, "
        )
    return f"{place}, {_verdict(stored, test)} ({size}{p_text(test['p'])})."


def _in_clusters(stored: RerpView, test: "pd.Series[Any]", clusters: pd.DataFrame) -> str:
    if not len(clusters):
        return f"By the cluster test, {_verdict(stored, test, 1.0)} (no cluster formed)."
    best = clusters.sort_values("p", kind="stable").iloc[0]
    text = f"By the cluster test, {_verdict(stored, test, best['p'])} ({p_text(best['p'])})."
    if best["p"] > ALPHA:
        return text
    names = best["channels"].split(", ")
    channels = listed(names) if len(names) <= 6 else f"{len(names)} channels"
    times = f"{best['start_ms']:.0f} to {best['end_ms']:.0f} ms"
    return f"{text} Its largest cluster spans {times} at {channels}."


def _verdict(stored: RerpView, test: "pd.Series[Any]", p: float | None = None) -> str:
    found = (test["p"] if p is None else p) <= ALPHA
    text = f"{test['term']} has {'an' if found else 'no reliable'} effect over {test['over']}"
    if test["n_subjects"] < len(stored.manifest["subjects"]):
        text += f", in the {test['n_subjects']} subjects who can estimate it"
    if moderators := _described(stored, test["term"]).get("moderators"):
        text += f", with {listed(moderators)} at 0 or the reference level"
    return text


def _unit(stored: RerpView, term: str) -> str:
    """Say what a term's one estimate is of."""
    columns = _described(stored, term).get("columns", [term])
    if len(columns) == 2:
        return f"for {columns[1]} less {columns[0]}"
    return "per unit" if columns == [term] else f"for {columns[0]}"


def _described(stored: RerpView, term: str) -> dict[str, Any]:
    return dict(stored.manifest.get("whole_terms", {}).get(term, {}))


def _coupling(test: "pd.Series[Any]") -> str:
    verdict = "there is no evidence of coupling"
    if test["p"] <= ALPHA:
        late = "positive" if test["excess"] < 0 else "negative"
        verdict = f"a more negative early window goes with a more {late} late one"
    return (
        f"At {test['channel']}, {verdict} over the trials of these subjects: the coefficient is "
        f"{number(test['coefficient'], 3)}, against {number(test['null_low'], 3)} to "
        f"{number(test['null_high'], 3)} without coupling ({p_text(test['p'])})."
    )
