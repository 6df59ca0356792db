"""Every sentence and band of the regression's report, against values worked out apart from it."""

import json
import re
import shutil

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import erpbench
from erpbench import InputError, Trials, report
from erpbench.report.rerp.figures import isolated_predictors, rival_residuals
from erpbench.report.rerp.findings import effects, opening
from erpbench.report.rerp.view import RerpView
from erpbench.report.write import build_page

CHANNELS, TIMES_MS = ("Pz", "Fz", "Cz", "C3", "C4"), np.arange(-100, 1101, 50)
N400, P600 = (np.exp(-0.5 * ((TIMES_MS - ms) / sd) ** 2) for ms, sd in ((400, 60), (800, 120)))


def simulate(size_uv, n_items=36):
    """Eight subjects. Pz has an N400 of ``size_uv``."""
    rng = np.random.default_rng(0)
    x, study = rng.uniform(0, 4, n_items), []
    for index in range(8):
        table = pd.DataFrame({"item": range(n_items), "x": x, "rt": rng.normal(size=n_items)})
        table["condition"] = np.roll(np.resize(["a", "b", "c"], n_items), index)
        data = rng.normal(size=(n_items, 5, len(TIMES_MS)))
        data[:, 0] -= np.outer(size_uv(table), N400)
        study.append(Trials(data, TIMES_MS, CHANNELS, table))
    return study


@pytest.fixture(scope="module")
def study():
    return simulate(lambda table: 2 * table["x"])


@pytest.fixture(scope="module")
def folder(study, tmp_path_factory):
    out = tmp_path_factory.mktemp("rerp")
    options = {"window_ms": (350, 450), "region": "Pz", "compare": "~ rt", "show": "Pz"}
    flags = dict.fromkeys(["clusters", "coupling", "pairwise"], True)
    erpbench.rerp(study, "~ x + rt", out=out, report=False, **options, **flags)
    return out


def sentences(folder, start=""):
    page = opening(RerpView(folder))
    texts = dict.fromkeys([*effects(RerpView(folder), "tests"), *page.finding, *page.cautions])
    return [text for text in texts if text.startswith(start)]


def edited(folder, tmp_path, name, **values):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    path = tmp_path / f"{name}.csv"
    pd.read_csv(path).assign(**values).to_csv(path, index=False)
    return tmp_path


def fitted(study, *names):
    """Return each subject's design, and (subjects, terms, times) betas at Pz."""
    designs = [np.c_[np.ones(len(t)), t.metadata[list(names)]] for t in study]
    pairs = zip(designs, study, strict=True)
    return designs, np.array([np.linalg.lstsq(x, t.data_uv[:, 0])[0] for x, t in pairs])


@pytest.fixture
def crossed(study, crossed_coefficients):
    table = pd.concat([t.metadata for t in study])
    design, subject = np.c_[table["x"] ** 0, table[["x", "rt"]]], np.repeat(range(8), 36)
    known = design, subject, table["item"]
    return lambda values: crossed_coefficients(np.concatenate(values), *known)[1]


def drawn(ax, index=0):
    """Return a line's x and y, and half the height of its band, which must be centred on it."""
    x, y = ax.lines[index].get_xydata().T
    corners = pd.DataFrame(ax.collections[index].get_paths()[0].vertices).groupby(0)[1]
    assert_allclose((corners.max() + corners.min()) / 2, y, atol=1e-8)
    return x, y, (corners.max() - corners.min()).to_numpy() / 2


def assert_band(ax, index, by_subject):
    _, y, half = drawn(ax, index)
    assert_allclose(y, np.mean(by_subject, axis=0), atol=1e-7)
    assert_allclose(half, 2 * stats.sem(by_subject), atol=1e-7)


def by_condition(study, values, level):
    pairs = zip(values, study, strict=True)
    return [own[t.metadata["condition"] == level].mean(axis=0) for own, t in pairs]


def test_the_sentences_give_the_size_place_and_scope_of_each_effect(study, folder, crossed):
    ms = pd.read_csv(folder / "tests.csv")["time_ms"][0]
    assert 350 <= ms <= 450
    slope = fitted(study, "x", "rt")[1][:, 1, ms == TIMES_MS].mean()
    assert sentences(folder, "Fitted ~ x + rt to 288 trials of 8 subjects at 5 channels.")
    assert sentences(folder)[0] == (
        "x has an effect over subjects and items (corrected p = 0.001). "
        f"It is clearest as −{-slope:.3g} µV per unit at Pz, {ms:.0f} ms."
    )
    assert sentences(folder, "rt has no reliable effect at any channel or time (corrected p = 0.")
    estimate, low, high, *_ = crossed([t.data_uv[:, 0, 9:12].mean(axis=1) for t in study])
    page = build_page(folder)
    assert page.finding[0].startswith(
        f"In the window, x has an effect over subjects and items: −{-estimate:.3g} µV per unit, t("
    )
    (table,) = page.table.values()
    assert table["95% CI"][0] == f"−{-low:.3g} to −{-high:.3g}"
    (clusters,) = sentences(folder, "Cluster")
    assert re.fullmatch(
        r"Cluster tests find an effect of x \(.*\). They find none of rt.", clusters
    )


def test_the_first_figure_has_the_erps_along_the_clearest_term(study, folder):
    table, betas = pd.concat([t.metadata for t in study]), fitted(study, "x", "rt")[1]
    high = np.quantile(table["x"], 0.9, method="nearest")
    by_subject = np.array([1, high, table["rt"].mean()]) @ betas
    _, y, half = drawn(build_page(folder).figure["erps"]().axes[0], 2)
    assert_allclose(y, by_subject.mean(axis=0), atol=1e-6)
    assert_allclose(half, stats.sem(by_subject), atol=1e-6)


@pytest.mark.parametrize(("p", "found"), [(0.05, True), (0.051, False)])
def test_an_effect_in_the_window_is_claimed_up_to_005(folder, tmp_path, p, found):
    text = opening(RerpView(edited(folder, tmp_path, "window_tests", p=p))).finding[0]
    assert ("x has an effect" in text) == found
    assert ("x and rt have no reliable effect in the window" in text) != found


@pytest.mark.parametrize(("p", "found"), [(0.05, True), (0.051, False), (0.19, False)])
@pytest.mark.parametrize(
    ("table", "start"),
    [("tests", "x "), ("clusters", "Cluster"), ("coupling_tests", "At")],
)
def test_an_effect_is_claimed_up_to_005(folder, tmp_path, table, start, p, found):
    text = sentences(edited(folder, tmp_path, table, p=p), start)[0]
    assert bool(re.search("(has|find) an effect|goes with", text)) == found
    assert bool(re.search("no reliable effect|find none|no evidence", text)) != found


def test_a_qualified_effect_says_so(study, tmp_path):
    some = [study[0].take(study[0].metadata["condition"] != "c"), *study[1:]]
    erpbench.rerp(some, "~ condition + x * rt", out=tmp_path, report=False)
    pd.read_csv(tmp_path / "tests.csv").assign(p=0.01).to_csv(tmp_path / "tests.csv", index=False)
    assert "and items, with rt at 0 or the reference level" in sentences(tmp_path, "x has")[0]
    assert "in the 7 subjects who can estimate it" in sentences(tmp_path, "condition has")[0]


@pytest.mark.parametrize(("gain", "late"), [(-1, "positive"), (1, "negative")])
def test_the_coupling_sentence_has_the_direction_of_the_data(tmp_path, gain, late):
    rng = np.random.default_rng(0)
    data = rng.normal(size=(6, 90, 1, len(TIMES_MS))).cumsum(axis=-1)
    data += rng.normal(0, 5, (6, 90, 1, 1)) * (N400 + gain * P600)
    coupled = [Trials(own, TIMES_MS, ["Pz"]) for own in data]
    erpbench.rerp(coupled, "~ 1", coupling=True, out=tmp_path, report=False)
    (text,) = sentences(tmp_path, "At Pz")
    assert f"a more negative early window goes with a more {late} late one" in text
    test = pd.read_csv(tmp_path / "coupling_tests.csv").iloc[0]
    numbers = "is {coefficient:.3f}, against {null_low:.3f} to {null_high:.3f}".format(**test)
    assert numbers.replace("-", "−") in text


@pytest.mark.parametrize(("hz", "warned"), [(0.3, True), (0.01, False)])
def test_coupling_warns_of_a_high_pass(study, hz, warned):
    epochs = mne.EpochsArray(
        study[0].data_uv * 1e-6,
        mne.create_info(list(study[0].channels), study[0].sfreq_hz, "eeg"),
        tmin=study[0].times_ms[0] / 1000,
        verbose="error",
    ).filter(hz, None, method="iir", verbose="error")
    model = erpbench.rerp(epochs, "~ 1", progress=False)
    found = model.coupling("Pz", by=None, n_surrogates=39)
    assert ("high-pass filtered at 0.3 Hz" in repr(found)) == warned == bool(found.notes)


def test_the_best_model_and_collinearity_are_named(study, folder, tmp_path):
    errors = []
    for design, trials in zip(fitted(study, "x", "rt")[0], study, strict=True):
        hat, y = design @ np.linalg.pinv(design), trials.data_uv.reshape(36, -1)
        errors.append(np.sqrt(np.mean(((y - hat @ y) / (1 - np.diag(hat))[:, None]) ** 2)))
    best = f"~ x + rt predicts held-out trials best ({np.mean(errors):.3f} µV RMS)."
    assert best in sentences(folder)
    for vif, expected in ((9.9, 0), (10.1, 1)):
        assert len(sentences(edited(folder, tmp_path, "vif", vif=vif), "Collinearity")) == expected


def test_the_methods_paragraph_names_the_tests_that_were_run(folder):
    text = build_page(folder).methods
    assert "tests of x generalise over subjects and items (item), and the others over subj" in text
    assert "The mean from 350 to 450 ms at Pz was also tested" in text
    assert "Cluster tests" in text


def test_the_bands_of_coefficients_are_two_standard_errors(study, folder, crossed):
    betas = fitted(study, "x", "rt")[1]
    figure = report.rerp_coefficients(folder)
    assert_band(figure.axes[2], 0, betas[:, 2])
    assert "across items too for Intercept and x" in figure.caption
    _, y, half = drawn(figure.axes[1])
    estimate, _, high, p, _ = crossed([t.data_uv[:, 0, 3] for t in study])
    assert y[3] == pytest.approx(estimate)
    # Of all SEs, one alone gives both that interval and that p at the same degrees of freedom.
    se, df = half[3] / 2, np.geomspace(1, 300, 3000)
    df = df[np.abs(stats.t.ppf(0.975, df) * se - (high - estimate)).argmin()]
    assert 2 * stats.t.sf(abs(estimate) / se, df) == pytest.approx(p, rel=2e-3)
    (anchored,) = report.rerp_coefficients(folder, anchored=True).axes
    assert_band(anchored, 1, betas[:, 0] + betas[:, 1])


def test_the_bands_of_averages_are_two_standard_errors(study, folder):
    observed = [t.data_uv[:, 0] for t in study]
    estimated, rival = (
        [x @ b for x, b in zip(*fitted(study, *names), strict=True)]
        for names in (["x", "rt"], ["rt"])
    )
    rows = observed, estimated, np.subtract(observed, estimated)
    for ax, values in zip(report.rerp_waveforms(folder).axes, rows, strict=True):
        assert_band(ax, 1, by_condition(study, values, "b"))
    left = by_condition(study, np.subtract(observed, rival), "c")
    assert_band(rival_residuals(folder).axes[1], 2, left)


def test_the_bands_of_the_coupling_figures_are_two_standard_errors(study, folder):
    lowest, slopes, left = [], [], []
    for trials in study:
        y = trials.data_uv[:, 0]
        early, segment = y[:, 8:13].mean(axis=1), y[:, 2:].mean(axis=1)
        design = np.c_[np.ones(36), -stats.zscore(np.c_[early, segment], ddof=1)]
        beta = np.linalg.lstsq(design, y)[0]
        lowest.append(y[np.argsort(early)[:12]].mean(axis=0))
        slopes.append(beta[0] + beta[1])
        left.append(y - design[:, :2] @ beta[:2])
    axes = report.rerp_coupling(folder).axes
    assert_band(axes[0], 0, lowest)
    assert_band(axes[2], 1, slopes)
    assert_band(isolated_predictors(folder, "residual").axes[2], 0, by_condition(study, left, "a"))


def test_predicted_erps_are_drawn_at_the_values_in_their_legend(study, folder):
    table, betas = pd.concat([t.metadata for t in study]), fitted(study, "x", "rt")[1]
    high = np.quantile(table["x"], 0.9, method="nearest")
    ax = report.rerp_predictions(folder).axes[0]
    assert float(ax.lines[2].get_label()) == pytest.approx(high, abs=0.005)
    assert_band(ax, 2, np.array([1, high, table["rt"].mean()]) @ betas)


def test_a_curve_is_drawn_where_its_term_is_clearest():
    study = simulate(lambda table: 2 * (table["x"] - 2) ** 2)
    (ax,) = report.rerp_curves(erpbench.rerp(study, "~ poly(x, 2)")).axes
    index = list(TIMES_MS).index(int(re.fullmatch(r"Pz, (350|400|450) ms", ax.get_title())[1]))
    fits = [np.polyfit(t.metadata["x"], t.data_uv[:, 0, index], 2) for t in study]
    assert_band(ax, 0, [np.polyval(fit, drawn(ax)[0]) for fit in fits])
    with pytest.raises(InputError, match="has no curve"):
        report.rerp_curves(erpbench.rerp(study, "~ scale(x)"))


def test_a_scalp_map_is_most_negative_over_the_channel_of_the_effect(study, folder):
    figure = report.rerp_maps(folder)
    cell = figure.table.query("row == 'x' and channel == 'Pz' and window == '400 to 600 ms'")
    assert cell["mean"].item() == pytest.approx(fitted(study, "x", "rt")[1][:, 1, 10:15].mean())
    (image,) = figure.axes[6 + 2].images
    rows, columns = image.get_array().shape
    row, column = divmod(int(np.nanargmin(image.get_array())), columns)
    assert row < rows / 3  # the back of the head
    assert column == pytest.approx(columns / 2, abs=columns / 5)
    assert image.get_clim()[0] == -image.get_clim()[1]
    assert "x = " in report.rerp_maps(folder, predicted=True).axes[0].get_ylabel()
    with pytest.raises(InputError, match="a scalp map needs 5 channels"):
        report.rerp_maps(erpbench.rerp(study[0].pick(["Fz", "Cz", "Pz"]), "~ x"))


def test_pairwise_anovas_are_paired_t_tests(study, folder):
    table = pd.read_csv(folder / "pairwise_anova.csv")
    assert set(table["pair"]) == {"a vs b", "a vs c", "b vs c"}
    row = table.query("pair == 'a vs c' and data == 'observed' and effect == 'condition'").iloc[0]
    means = [t.data_uv[:, :3, 8:13].mean(axis=(1, 2)) for t in study]
    peer = stats.ttest_rel(by_condition(study, means, "a"), by_condition(study, means, "c"))
    assert_allclose([row["F"], row["p"]], [peer.statistic**2, peer.pvalue])
    (section,) = (s for s in build_page(folder).sections if s.title == "Pairwise ANOVAs")
    assert next(iter(section.tables.values()))["p"].iloc[0] == f"{table['p'][0]:.3f}"


def test_a_folder_from_before_whole_terms_says_that_it_tested_subjects_alone(folder, tmp_path):
    edited(folder, tmp_path, "strongest_effects", p=0.01)
    manifest = json.loads((tmp_path / "manifest.json").read_text(encoding="utf-8"))
    del manifest["whole_terms"]
    (tmp_path / "manifest.json").write_text(json.dumps(manifest), encoding="utf-8")
    assert sentences(tmp_path, "x has an effect over subjects (corrected p = 0.010")
    with pytest.raises(InputError, match="holds no predictions"):
        report.rerp_predictions(tmp_path)
