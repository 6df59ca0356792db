"""Measure the false positives and the power of the tests of ``erpbench rerp``.

Prints the figures of docs/explanation/regression-tests.md. Those of lme4 need R with lmerTest.
"""

import argparse
import subprocess
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from erpbench.core.arrays import Floats, named_rng
from erpbench.formula.design import Coding, make_design
from erpbench.stats.crossed import ContrastTest
from erpbench.stats.search import EffectMap
from erpbench.stats.two_stage import TwoStage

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


def measure(case: Case, n_studies: int, n_lmer: int, clusters: bool, seed: int) -> dict[str, str]:
    rng, rows, for_lmer = named_rng(seed, repr(case)), [], []
    wave = np.exp(-0.5 * ((np.arange(N_TIMES) - 19.5) / 6) ** 2)
    for study in range(n_studies):
        if study % 10 == 0:  # new items and lost trials
            table = trials(case, rng)
            s, i = table["s"].to_numpy(), table["i"].to_numpy()
            design = make_design(case.formula, table, Coding())
            matrix, (columns, _) = design.matrix(), [*design.whole_terms.values()][-1]
            stage = TwoStage(matrix, [np.flatnonzero(s == one) for one in range(case.n_subjects)])
            contrast = stage.contrast(columns, centre=True)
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=400)
    parser.add_argument("--lmer", type=int, default=100, help="how many of them lme4 also fits")
    parser.add_argument("--no-clusters", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    for index, case in enumerate(CASES):
        row = measure(case, given.studies, given.lmer, not given.no_clusters, given.seed)
        if not index:
            print("|", " | ".join(row), "|\n" + "|---" * len(row) + "|")
        print("|", " | ".join(row.values()), "|", flush=True)


if __name__ == "__main__":
    main()
