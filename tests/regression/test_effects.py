"""The tests of terms, through the public call."""

import mne
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import erpbench
from erpbench import InputError, Trials
from erpbench.regression.folder import grand_coefficients
from erpbench.study.channels import neighbours

CHANNELS, TIMES_MS = ("Fz", "Cz", "Pz"), np.arange(-100, 501, 50)
WINDOW = (300, 400)
WAVE = np.outer([0, 1, 1], (TIMES_MS >= 300) & (TIMES_MS <= 400))


def subjects(n=12, size=lambda table: 0 * table["x"], item_sd=0.0, seed=0):
    """Everyone sees 30 items with a property ``x``; ``size`` scales a wave at Cz and Pz."""
    rng = np.random.default_rng(seed)
    x, quirks = rng.normal(size=30), rng.normal(0, item_sd, (30, 3, len(TIMES_MS)))
    made = []
    for index in range(n):
        table = pd.DataFrame({"item": range(30), "x": x, "rt": rng.normal(size=30)})
        table["condition"] = np.roll(np.resize(["a", "b", "c"], 30), index)
        table["group"] = "young" if index % 3 else "old"
        data = rng.normal(size=quirks.shape) + quirks
        data += np.multiply.outer(np.asarray(size(table), float), WAVE)
        made.append(Trials(data, TIMES_MS, CHANNELS, table))
    return made


def changed(study, change):
    return [Trials(t.data_uv, TIMES_MS, CHANNELS, change(t.metadata)) for t in study]


def without_items(study):
    return changed(study, lambda table: table.drop(columns="item"))


def window_means(study):
    tables = [t.metadata.assign(uv=t.crop(WINDOW).at(["Cz", "Pz"]).mean(axis=1)) for t in study]
    return pd.concat(tables, keys=range(len(study)), names=["subject"]).reset_index(level=0)


def slopes(study):
    tables = window_means(study).groupby("subject")
    return np.array([np.polyfit(own["x"], own["uv"], 1)[0] for _, own in tables])


def test_the_quirks_of_items_pass_for_an_effect_only_over_subjects_alone():
    study = subjects(item_sd=1.5)
    blind = erpbench.rerp(without_items(study), "~ x + rt")
    assert blind.tests()["p"][0] < 0.01
    assert "subjects share the values of x" in blind.notes[-1]
    tests = erpbench.rerp(study, "~ x + rt + condition").tests().set_index("term")
    assert tests["p"].min() > 0.05
    both = "subjects and items"
    assert tests["over"].to_dict() == {"x": both, "rt": "subjects", "condition": both}


def test_the_item_is_known_from_a_column_a_formula_or_a_table():
    study = subjects(size=lambda t: 0.8 * t["x"], item_sd=0.5)
    expected = erpbench.rerp(study, "~ x").tests()
    assert expected["p"][0] < 0.01
    assert expected["channel"][0] != "Fz"
    assert 300 <= expected["time_ms"][0] <= 400
    words = changed(study, lambda t: t.rename(columns={"item": "word"}))
    table = words[0].metadata[["word", "x"]]
    for model in (
        erpbench.rerp(words, "~ x + (1 + x | subject) + (1 | word)"),
        erpbench.rerp(changed(words, lambda t: t[["word"]]), "~ x", items=table, on="word"),
    ):
        pd.testing.assert_frame_equal(model.tests(), expected)
    with pytest.raises(InputError, match=r"has \(1 \| item\), but the trials have no such column"):
        erpbench.rerp(words, "~ x + (1 | item)")


def test_items_that_the_formula_fits_one_by_one_are_not_a_sample():
    study = changed(subjects(), lambda t: t.assign(item=t["condition"]))
    tests = erpbench.rerp(study, "~ condition").tests()
    pd.testing.assert_frame_equal(tests, erpbench.rerp(without_items(study), "~ condition").tests())


def test_a_factor_has_one_test_whatever_its_coding():
    study = subjects(size=lambda t: 0.3 * (t["condition"] == "b") + 5, item_sd=0.3)
    found = pd.concat(
        erpbench.rerp(study, formula).tests()
        for formula in ("~ condition", "~ C(condition, contr.sum)", "~ 0 + condition")
    )
    assert len(found) == 3
    assert found[["channel", "time_ms"]].nunique().tolist() == [1, 1]
    assert np.ptp(found["p"]) < 0.06  # by their random draws


def test_the_window_of_a_factor_agrees_with_a_repeated_measures_anova():
    from statsmodels.stats.anova import AnovaRM

    study = without_items(subjects(24, size=lambda t: 0.1 * (t["condition"] == "b")))
    ours = erpbench.rerp(study, "~ condition").window_tests(WINDOW, ["Cz", "Pz"])
    peer = AnovaRM(window_means(study), "uv", "subject", ["condition"], aggregate_func="mean").fit()
    expected = peer.anova_table["Pr > F"].item()
    assert 0.005 < expected < 0.5
    assert ours["p"].item() == pytest.approx(expected, rel=0.35)


def test_a_window_is_a_t_test_or_the_crossed_test_of_its_mean(crossed_coefficients):
    study = subjects(size=lambda t: 0.1 * t["x"], item_sd=0.5)
    peer, means = stats.ttest_1samp(slopes(study), 0), window_means(study)
    crossed = crossed_coefficients(
        means["uv"], np.c_[means["x"] ** 0, means["x"]], means["subject"], means["item"]
    )
    for source, expected in (
        (without_items(study), [slopes(study).mean(), *peer.confidence_interval(), peer.pvalue]),
        (study, crossed[1][:4]),
    ):
        found = erpbench.rerp(source, "~ x").window_tests(WINDOW, ["Pz", "Cz"])
        assert_allclose(found[["estimate", "low", "high", "p"]], [expected])


def test_the_strongest_point_and_the_clusters_match_mne():
    study = without_items(subjects(9, size=lambda t: 0.15 * t["x"]))
    model = erpbench.rerp(study, "~ x")
    betas = np.array([evoked.data.T for evoked in model.to_evoked("x").values()]) * 1e6
    p = mne.stats.permutation_t_test(betas.reshape(9, -1), "all", verbose="error")[1]
    assert model.tests()["p"].item() == pytest.approx(p.min(), abs=0.035)
    near = neighbours(study[0].positions)
    assert near.tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    t, members, p, _ = mne.stats.permutation_cluster_1samp_test(
        betas, adjacency=mne.stats.combine_adjacency(near * 1.0), verbose="error"
    )
    expected = sorted(zip([t[member].sum() for member in members], p, strict=True))
    found = model.clusters()
    assert_allclose(found.sort_values("mass")[["mass", "p"]], expected, atol=0.005)
    best = members[np.argmin(p)]
    assert found["start_ms"][0] == TIMES_MS[best[0]].min()
    assert found["channels"][0] == ", ".join(np.array(CHANNELS)[np.unique(best[1])])


def test_a_between_subject_predictor_is_tested_over_the_subjects_coefficients():
    study = without_items(subjects(size=lambda t: t["x"] * (t["group"] == "young")))
    model, old = erpbench.rerp(study, "~ group * x"), np.arange(12) % 3 == 0
    found = model.window_tests(WINDOW, ["Cz", "Pz"]).set_index("term")
    peer = stats.ttest_ind(slopes(study)[~old], slopes(study)[old])
    assert_allclose(
        found.loc["group:x", ["low", "high", "p"]].astype(float),
        [*peer.confidence_interval(), peer.pvalue],
    )
    assert found.loc["x", "estimate"] == pytest.approx(slopes(study).mean())
    tests = model.tests().set_index("term")["p"]
    assert tests["group:x"] < 0.01
    assert set(model.coefficients["term"]) == {"Intercept", "x"}
    grand = grand_coefficients(model, 0).query("term == 'group[T.young]:x' and channel != 'Fz'")
    assert grand.query("300 <= time_ms <= 400")["mean"].mean() == pytest.approx(
        found.loc["group:x", "estimate"]
    )
    with pytest.raises(InputError, match="group differs only between subjects"):
        model.predict(group="old")
    with pytest.raises(InputError, match="give the formula an intercept"):
        erpbench.rerp(study, "~ 0 + condition + group")


@pytest.mark.parametrize(
    ("level", "left"), [("c", ["Intercept", "condition[T.b]", "x"]), ("a", ["x"])]
)
def test_a_subject_who_lacks_a_level_costs_only_that_term(level, left):
    study = subjects(8)
    study[0] = study[0].take(study[0].metadata["condition"] != level)
    model = erpbench.rerp(study, "~ condition + x")
    assert model.tests().set_index("term")["n_subjects"].to_dict() == {"condition": 7, "x": 8}
    own = model.coefficients.query("subject == 'subject01' and channel == 'Pz' and time_ms == 0")
    peer = smf.ols(
        "uv ~ condition + x", study[0].metadata.assign(uv=study[0].data_uv[:, 2, 2])
    ).fit()
    assert own["term"].tolist() == left
    assert_allclose(own[["beta", "se"]], np.c_[peer.params[left], peer.bse[left]])
    assert model.predict(condition=level)["subject"].nunique() == 7
    assert model.predict(condition="b")["subject"].nunique() == 8
    assert set(model.anova([WINDOW])["n_subjects"]) == {7}


def test_a_subject_who_lacks_a_channel_costs_only_that_channel(tmp_path):
    whole = subjects(8, size=lambda t: t["x"])
    study = [t.pick(np.delete(CHANNELS, i).tolist()) if i < 3 else t for i, t in enumerate(whole)]
    windows = {"early_ms": (100, 200), "late_ms": WINDOW, "window_ms": WINDOW}
    model = erpbench.rerp(
        study, "~ x", compare="~ 1", anova=True, out=tmp_path, report=False, **windows
    )
    lost = ["subject01Fz", "subject02Cz", "subject03Pz"]
    every = erpbench.rerp(whole, "~ x").coefficients
    kept = every[~(every["subject"].astype(str) + every["channel"].astype(str)).isin(lost)]
    assert_allclose(model.coefficients["beta"], kept["beta"])
    assert set(pd.read_csv(tmp_path / "grand_coefficients.csv")["n"]) == {7}
    assert pd.read_csv(tmp_path / "comparison.csv").notna().all(axis=None)
    assert set(pd.read_csv(tmp_path / "anova.csv")["n_subjects"]) == {5}
    assert model.tests()["p"].item() < 0.05
    assert model.to_evoked("x")["subject03"].ch_names == ["Fz", "Cz"]


def test_a_deleted_channel_is_interpolated_on_request():
    names = ("Fz", "Cz", "Pz", "Oz", "C3", "C4", "P3", "P4")
    table = pd.DataFrame({"x": np.arange(10.0)})
    even = Trials(
        np.ones((10, 8, 13)) * 2 * table["x"].to_numpy()[:, None, None], TIMES_MS, names, table
    )
    model = erpbench.rerp([even, even.pick(names[:-1])], "~ x", interpolate=True)
    assert_allclose(model.to_evoked("x")["subject02"].data, np.full((8, 13), 2e-6), rtol=1e-3)


@pytest.mark.parametrize("formula", ["baseline + x", "baseline * condition"])
def test_the_baseline_as_a_predictor_matches_a_fit_to_each_channel(formula):
    drift = np.random.default_rng(1).normal(size=(30, 3, 1))
    study = [Trials(t.data_uv + drift, TIMES_MS, CHANNELS, t.metadata) for t in subjects(2)]
    model = erpbench.rerp(study, f"~ {formula}", preprocessing={"baseline_ms": (-100, 0)})
    data, left_out = study[0].data_uv, []
    for index, channel in enumerate(CHANNELS):
        table = study[0].metadata.assign(baseline=data[:, index, :3].mean(axis=1))
        peer = smf.ols(f"uv ~ {formula}", table.assign(uv=data[:, index, 8])).fit()
        own = model.coefficients.query("subject == 'subject01' and time_ms == 300")
        own = own[own["channel"] == channel].set_index("term").loc[peer.params.index]
        assert_allclose(own[["beta", "se", "p"]], np.c_[peer.params, peer.bse, peer.pvalues])
        left_out += [
            smf.ols(f"uv ~ {formula}", table.assign(uv=uv)).fit().get_influence().resid_press
            for uv in data[:, index, 8:11].T
        ]
    held_out = model.compare(window_ms=WINDOW)["held_out_uv"][0]
    assert held_out == pytest.approx(np.sqrt(np.mean(np.square(left_out))))


def test_a_baseline_that_cannot_be_a_predictor_is_explained():
    study = subjects(2)
    corrected = [
        Trials(t.data_uv - t.data_uv[..., :3].mean(-1, keepdims=True), TIMES_MS, CHANNELS)
        for t in study
    ]
    with pytest.raises(InputError, match="already been subtracted"):
        erpbench.rerp(corrected, "~ baseline")
    with pytest.raises(InputError, match="cannot be transformed"):
        erpbench.rerp(study, "~ center(baseline)")
    own = erpbench.rerp(changed(study, lambda t: t.assign(baseline=t["x"])), "~ baseline")
    assert_allclose(own.coefficients["beta"], erpbench.rerp(study, "~ x").coefficients["beta"])
