import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from erpbench.stats.crossed import ContrastTest
from erpbench.stats.two_stage import TwoStage

LMER = """
if (!requireNamespace("lmerTest", quietly = TRUE)) quit(status = 77)
trials <- read.csv(file("stdin"))
fit <- lmerTest::lmer(y ~ x + (x || s) + (1 | i), trials)
write.csv(coef(summary(fit)), stdout())
"""


def crossed(n_subjects, n_items, rng, missing=0.0):
    subject, item = np.divmod(np.arange(n_subjects * n_items), n_items)
    kept = rng.random(len(item)) >= missing
    return subject[kept], item[kept]


def noise(subject, item, x, rng, n=1, item_sd=0.5):
    by_subject = rng.normal(size=(2, subject.max() + 1, n))[:, subject]
    by_item = rng.normal(0, item_sd, (item.max() + 1, n))[item]
    return rng.normal(size=(len(x), n)) + by_item + by_subject[0] + 0.3 * x[:, None] * by_subject[1]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs Rscript with lme4 and lmerTest")
def test_complete_data_match_lme4(tmp_path, crossed_coefficients):
    rng = np.random.default_rng(0)
    s, i = crossed(14, 30, rng)
    x = stats.zscore(rng.normal(size=30))[i]
    y = 0.2 * x + noise(s, i, x, rng)[:, 0]
    (script := tmp_path / "lmer.R").write_text(LMER)
    text = pd.DataFrame({"y": y, "x": x, "s": s, "i": i}).to_csv(index=False)
    run = subprocess.run(["Rscript", script], input=text, capture_output=True, text=True)
    if run.returncode == 77:
        pytest.skip("needs the R packages lme4 and lmerTest")
    assert run.returncode == 0, run.stderr
    _, estimate, se, df, _, p = pd.read_csv(io.StringIO(run.stdout)).to_numpy().T
    half = se * stats.t.ppf(0.975, df.astype(float))
    expected = np.c_[estimate, estimate - half, estimate + half, p, [14, 14]].astype(float)
    assert_allclose(crossed_coefficients(y, np.c_[x**0, x], s, i), expected, rtol=5e-3)


@pytest.mark.parametrize("kind", ["item", "counterbalanced", "group × item"])
def test_false_positives_are_near_5_percent_where_subjects_alone_give_many(kind):
    rng = np.random.default_rng(1)
    s, i = crossed(24, 30, rng, missing=0.15)
    x = (s + i) % 2 - 0.5 if kind == "counterbalanced" else rng.normal(size=30)[i]
    y, design = noise(s, i, x, rng, n=2000), np.c_[x**0, x]
    if kind == "group × item":
        design = np.c_[design, design * (s % 2)[:, None]]
    if kind != "item":
        y += rng.normal(0, 0.7, (30, 2, 2000))[i, (s + i) % 2]
    stage = TwoStage(design, [np.flatnonzero(s == one) for one in range(24)])
    contrast = stage.contrast([design.shape[1] - 1])
    alone, both = (
        np.mean(
            ContrastTest(stage, contrast, items)(stage.coefficients(y), stage.residuals(y)).p < 0.05
        )
        for items in (None, i)
    )
    assert 0.03 < both < 0.07 < 0.12 < alone


@pytest.mark.parametrize("items", ["none", "unshared"])
def test_without_shared_items_they_are_t_tests_of_the_subjects_slopes(items, crossed_coefficients):
    rng = np.random.default_rng(2)
    s, _ = crossed(11, 20, rng, missing=0.2)
    x, y = rng.normal(size=(2, len(s)))
    design = np.c_[x**0, x, s < 4, x * (s < 4)]
    labels = None if items == "none" else np.arange(len(s))
    slopes = np.array([np.polyfit(x[s == one], y[s == one], 1)[0] for one in range(11)])
    for found, peer in (
        (crossed_coefficients(y, design[:, :2], s, labels)[1], stats.ttest_1samp(slopes, 0)),
        (crossed_coefficients(y, design, s, labels)[3], stats.ttest_ind(slopes[:4], slopes[4:])),
    ):
        assert_allclose(found[1:], [*peer.confidence_interval(), peer.pvalue, 11])


@pytest.mark.parametrize(("lacking", "expected"), [(2, [6, 6, 5, 6]), (0, [5, 5, 5, 6])])
def test_a_subject_who_lacks_a_level_counts_for_the_other_coefficients(
    lacking, expected, crossed_coefficients
):
    rng = np.random.default_rng(3)
    s, i = crossed(6, 30, rng)
    design = np.c_[i**0, i % 3 == 1, i % 3 == 2, rng.normal(size=30)[i]]
    y = design @ [1, 2, 3, 4] + rng.normal(0, 0.01, len(s))
    y[(s == 0) & (i % 3 == lacking)] = np.nan
    found = crossed_coefficients(y, design, s, i)
    assert [one.n for one in found] == expected
    assert_allclose([one.estimate for one in found], [1, 2, 3, 4], atol=0.01)


def test_one_subject_has_no_test_and_fitted_items_have_no_say(crossed_coefficients):
    rng = np.random.default_rng(4)
    s, i = crossed(6, 20, rng)
    design, y = np.c_[i**0, i % 2], 3.0 * (i % 2) + rng.normal(0, 0.01, len(s))
    lone = crossed_coefficients(y, design, s * 0, i)[1]
    assert lone.estimate == pytest.approx(3, abs=0.01)
    assert np.isnan(lone[1:4]).all()
    two_items = crossed_coefficients(y, design, s, i % 2)[1]
    assert two_items.estimate == pytest.approx(3, abs=0.01)
    assert two_items == crossed_coefficients(y, design, s)[1]
