"""Measure how often erpbench's tests find an effect that is not there. It should be 5%.

``measure`` needs the recordings in ERPBENCH_TEST_DATA, and ``rerp`` needs R with lmerTest unless
``--lmer`` is 0. docs/explanation/tests.md has the results.
"""

import argparse
import os
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import erpbench
from erpbench.benchmark.leaderboard import leaderboard
from erpbench.benchmark.metrics import MOMENTS
from erpbench.core.arrays import Floats, named_rng
from erpbench.formula.design import Coding, make_design
from erpbench.io import ReadOptions, list_sources, read_recordings
from erpbench.stats.crossed import ContrastTest
from erpbench.stats.search import EffectMap
from erpbench.stats.two_stage import TwoStage

Row = dict[str, str]
Options = dict[str, Any]

# measure: real trials, with labels that are drawn at random.

N400 = {"target": "unrelated", "standard": "related", "component": "n400", "channel": "CPz"}
METHODS = "area50,mean_amplitude,peak,onset"
QUICK: Options = {"bootstraps": 0, "split_half": False, "shifts": False, "progress": False}


@cache
def people(name: str) -> dict[str, erpbench.Trials]:
    options = ReadOptions()
    listing = list_sources(Path(os.environ["ERPBENCH_TEST_DATA"], name), options)
    return {one.subject: one.trials for one in read_recordings(listing, options)}


def split_trials(share: float, rng: np.random.Generator) -> Options:
    """Call this share of each person's targets and standards one condition."""
    sources = {}
    for name, own in people("erpcore-n400").items():
        draws = pd.Series(rng.random(len(own)), own.metadata.index)
        is_first = draws.groupby(own.metadata["condition"]).rank(pct=True) <= share
        metadata = own.metadata.assign(part=np.where(is_first, "a", "b"))
        sources[name] = replace(own, metadata=metadata)
    return N400 | {"sources": sources, "by": "part"}


def split_people(rng: np.random.Generator) -> Options:
    """Call six people a group, and leave them a quarter of their trials."""
    sources = dict(people("erpcore-n400"))
    few = rng.choice(list(sources), 6, replace=False)
    for name in few:
        n_trials = len(sources[name])
        sources[name] = sources[name].take(rng.choice(n_trials, n_trials // 4, replace=False))
    groups = pd.DataFrame({"subject": list(sources), "group": np.isin(list(sources), few)})
    return N400 | {"sources": sources, "participants": groups}


def split_words(rng: np.random.Generator) -> Options:
    """Toss a coin for each word."""
    sources = people("word-frequency/trials.csv.gz")
    words = pd.concat(own.metadata["item"] for own in sources.values()).unique()
    items = pd.DataFrame({"item": words, "coin": rng.choice(["heads", "tails"], len(words))})
    place = {"target": "all", "channel": "Pz", "window": (150, 290)}
    return place | {"sources": sources, "items": items, "by": "coin"}


SPLITS: dict[str, Callable[[np.random.Generator], Options]] = {
    "Equal halves of the trials": partial(split_trials, 1 / 2),
    "A quarter of the trials against the rest": partial(split_trials, 1 / 4),
    "6 people with a quarter of their trials against 14": split_people,
    "A coin tossed for each word": split_words,
}


def measure_row(name: str, n_studies: int, seed: int) -> Row:
    rng, found = named_rng(seed, name), []
    for study in range(n_studies):
        options = SPLITS[name](rng) | QUICK
        effects = erpbench.measure(**options, methods=METHODS, seed=study, jobs=1).effects
        found.append(effects[effects["p"].notna() & (effects["factor"] != "difference")])
    rows = pd.concat(found)
    label = rows["method"] + " " + rows["measure"] + np.where(rows["primary"], " (primary)", "")
    rates = (rows["p"] < 0.05).groupby(label.to_numpy(), sort=False).mean()
    return {"Split": name} | {str(test): f"{100 * rate:.1f}" for test, rate in rates.items()}


# rerp: simulated studies, with and without an effect.

ITEM_SD, SLOPE_SD, MISSING = 0.25, 0.1, 0.15  # the noise of a trial has an SD of 1
N_CHANNELS, N_TIMES, WINDOW = 3, 40, slice(15, 25)
N_DRAWS = 99  # of each null distribution: enough for a test at 0.05 to keep its level
LMER = """
studies <- read.csv(file("stdin"))
for (trials in split(studies, studies$study)) {
  fit <- suppressWarnings(suppressMessages(lmerTest::lmer(y ~ x + (x || s) + (1 | i), trials)))
  cat(coef(summary(fit))["x", "Pr(>|t|)"], "\\n")
}
"""


class Case(NamedTuple):
    """The last term of the formula is tested, and the ``effect`` is its SD at the wave's peak."""

    name: str
    formula: str
    n_subjects: int
    n_items: int
    effect: float
    over_items: bool = True


CASES = [
    Case("A slope of the items", "~ x", 10, 20, 0.22),
    Case("A slope of the items", "~ x", 40, 20, 0.15),
    Case("A slope of the items", "~ x", 10, 200, 0.11),
    Case("A slope of the items", "~ x", 40, 200, 0.06),
    Case("A counterbalanced condition", "~ condition", 24, 60, 0.08),
    Case("A ten-level factor of the items", "~ C(level)", 20, 100, 0.13),
    Case("A spline of the items", "~ bs(x, df=4)", 20, 100, 0.11),
    Case("Group × a slope of the items", "~ group * x", 24, 60, 0.08),
    Case("A slope of the trials", "~ noise", 20, 60, 0.09, over_items=False),
    Case("A ten-level factor of the trials", "~ C(drawn)", 20, 100, 0.12, over_items=False),
    Case("Group", "~ group", 24, 60, 0.25, over_items=False),
]


def waves(n: int, rng: np.random.Generator) -> Floats:
    """Return (n, channels, times) with an SD of 1, smooth in time and alike over channels."""
    bumps = np.exp(-0.5 * ((np.arange(N_TIMES) - np.linspace(0, N_TIMES, 14)[:, None]) / 2.5) ** 2)
    sources = rng.normal(size=(n, N_CHANNELS, 14)) + rng.normal(size=(n, 1, 14))
    return (sources.reshape(-1, 14) @ (bumps / np.linalg.norm(bumps, axis=0) / 2**0.5)).reshape(
        n, N_CHANNELS, -1
    )


def trials(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    s, i = np.divmod(np.arange(case.n_subjects * case.n_items), case.n_items)
    table = pd.DataFrame({"s": s, "i": i, "x": rng.normal(size=case.n_items)[i], "level": i % 10})
    table = table.assign(condition=(s + i) % 2, group=s % 2, noise=rng.normal(size=len(s)))
    table["drawn"] = rng.integers(10, size=len(s))
    return table[rng.random(len(s)) > MISSING].reset_index(drop=True)


def p_values(
    test: ContrastTest, betas: Floats, residuals: Floats, clusters: bool, rng: np.random.Generator
) -> Iterator[float]:
    """Yield the p of the strongest point, of the largest cluster, and of the window's mean."""
    effects = [test(betas[:, :, c], residuals[:, c]) for c in range(N_CHANNELS)]
    found = EffectMap([(test, effect) for effect in effects])
    yield found.max_p(rng, N_DRAWS)
    chain: NDArray[np.bool_] = np.abs(np.subtract.outer(*[np.arange(N_CHANNELS)] * 2)) == 1
    yield min((c.p for c in found.clusters(chain, rng, N_DRAWS)), default=1) if clusters else np.nan
    effect = test(*(x[..., WINDOW].mean(axis=(-2, -1))[..., None] for x in (betas, residuals)))
    yield effect.p.item() if len(effect.estimate) == 1 else EffectMap([(test, effect)]).max_p(rng)


def rerp_row(case: Case, n_studies: int, n_lmer: int, clusters: bool, seed: int) -> Row:
    rng, rows, for_lmer = named_rng(seed, repr(case)), [], []
    wave = np.exp(-0.5 * ((np.arange(N_TIMES) - 19.5) / 6) ** 2)
    for study in range(n_studies):
        if study % 10 == 0:  # new items and lost trials
            table = trials(case, rng)
            s, i = table["s"].to_numpy(), table["i"].to_numpy()
            design = make_design(case.formula, table, Coding())
            matrix, (columns, _) = design.matrix(), [*design.whole_terms.values()][-1]
            stage = TwoStage(matrix, [np.flatnonzero(s == one) for one in range(case.n_subjects)])
            contrast = stage.contrast(columns)
            assert contrast is not None
            test = ContrastTest(stage, contrast, i if case.over_items else None)
            alone = ContrastTest(stage, contrast)
            others = np.delete(matrix, columns, axis=1)
            own = matrix[:, columns] - others @ np.linalg.lstsq(others, matrix[:, columns])[0]
            pattern = own @ rng.normal(size=len(columns))
            pattern /= pattern.std()
        subjects = waves(2 * case.n_subjects, rng).reshape(2, -1, N_CHANNELS, N_TIMES)[:, s]
        null = waves(len(s), rng) + ITEM_SD * waves(case.n_items, rng)[i] + 0.5 * subjects[0]
        null += SLOPE_SD * pattern[:, None, None] * subjects[1]
        if "condition" in case.formula:  # items also differ in the effect of the condition
            null += SLOPE_SD * pattern[:, None, None] * waves(case.n_items, rng)[i]
        flat, shape = null.reshape(len(s), -1), null.shape[1:]
        betas = stage.coefficients(flat).reshape(case.n_subjects, -1, *shape)
        residuals = stage.residuals(flat).reshape(null.shape)
        added = case.effect * stage.coefficients(pattern[:, None])[..., None] * wave
        rows.append(
            [
                next(p_values(alone, betas, residuals, False, rng)),
                *p_values(test, betas, residuals, clusters, rng),
                *p_values(test, betas + added, residuals, clusters and study < n_studies / 4, rng),
            ]
        )
        if study < n_lmer and case.formula == "~ x":
            y = null[..., WINDOW].mean(axis=(1, 2)) + case.effect * pattern * wave[WINDOW].mean()
            for_lmer.append(table[["s", "i", "x"]].assign(y=y, study=study))
    found = pd.DataFrame(rows)
    rates = [
        f"{100 * (p.dropna() <= 0.05).mean():.{1 if k < 4 else 0}f}"
        for k, p in enumerate(found[c] for c in found)
    ]
    peer = ""
    if for_lmer:
        text = pd.concat(for_lmer).to_csv(index=False)
        run = subprocess.run(
            ["Rscript", "-e", LMER], input=text, capture_output=True, text=True, check=True
        )
        theirs, ours = np.array(run.stdout.split(), float), found.iloc[:n_lmer, -1]
        peer = f"{100 * np.mean(ours <= 0.05):.0f}, {100 * np.mean(theirs <= 0.05):.0f}"
    return {
        "Term": case.name,
        "Subjects × items": f"{case.n_subjects} × {case.n_items}",
        "Subjects alone": rates[0],
        "False positives": ", ".join(rates[1:4]),
        "Power": ", ".join(rates[4:]),
        "Window, lme4": peer,
    }


# The leaderboard: simulated scores, of which some methods' are equally good.

ERROR, BIAS, R = "trial_latency_mae_ms", "subject_latency_bias_ms", "amplitude_r"
# Name, metric, subjects, methods, and how many of those are the best.
DESIGNS = [
    ("equal", ERROR, 21, 20, 20),
    ("equal", ERROR, 8, 20, 20),
    ("equal", ERROR, 21, 2, 2),
    ("equal", ERROR, 21, 20, 5),
    ("unequal spread", ERROR, 21, 20, 20),
    ("skewed", ERROR, 21, 20, 20),
    ("skewed, unequal spread", ERROR, 21, 20, 20),
    ("unequal spread", BIAS, 21, 20, 20),
    ("equal", R, 21, 20, 20),
    ("equal", R, 21, 2, 2),
]


def scores(
    name: str, metric: str, n_subjects: int, n_methods: int, n_best: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Simulate scores that share a part within each subject. The first methods are the best."""
    shape = n_subjects, n_methods
    noise = (rng.gamma(4, size=shape) - 4) / 2 if "skewed" in name else rng.normal(size=shape)
    if "unequal" in name:
        noise *= np.geomspace(0.5, 2, n_methods)
    own = rng.normal(size=(n_subjects, 1))
    values = own + noise + (np.arange(n_methods) >= n_best)
    x, y = values.ravel(), np.repeat(own, n_methods)
    moments = dict(zip(MOMENTS, (x, y, x * x, y * y, x * y), strict=True))
    index = pd.MultiIndex.from_product([range(n) for n in shape], names=["subject", "method"])
    return pd.DataFrame(moments if metric == R else {metric: x}, index).reset_index()


def leaderboard_row(design: tuple[str, str, int, int, int], n_runs: int, seed: int) -> Row:
    """Count the runs in which a method that is truly among the best is called worse."""
    rng, (_, metric, *_, n_best) = named_rng(seed, repr(design)), design
    boards = (leaderboard(scores(*design, rng), metric, "") for _ in range(n_runs))
    false = [(own.loc[own["verdict"] == "", "method"] < n_best).any() for own in boards]
    names = "Scores", "Metric", "Subjects", "Methods", "Best methods"
    row = dict(zip(names, map(str, design), strict=True))
    return row | {"False verdicts": f"{100 * np.mean(false):.1f}"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tests", choices=["measure", "rerp", "leaderboard"])
    parser.add_argument("--studies", type=int, default=400)
    parser.add_argument("--lmer", type=int, default=100, help="how many of them lme4 also fits")
    parser.add_argument("--no-clusters", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    n, seed = given.studies, given.seed
    tables = {
        "measure": (measure_row(name, n, seed) for name in SPLITS),
        "rerp": (rerp_row(case, n, given.lmer, not given.no_clusters, seed) for case in CASES),
        "leaderboard": (leaderboard_row(design, n, seed) for design in DESIGNS),
    }
    for index, row in enumerate(tables[given.tests]):
        if not index:
            print("|", " | ".join(row), "|\n" + "|---" * len(row) + "|")
        print("|", " | ".join(row.values()), "|", flush=True)


if __name__ == "__main__":
    main()
