"""The overlap and coupling scenarios."""

import numpy as np
import pytest

import erpbench
from erpbench import InputError
from erpbench.benchmark import coupling, overlap
from erpbench.benchmark.experiments import ExperimentPlan
from erpbench.benchmark.metrics import EXPERIMENT_METRICS
from erpbench.report.write import build_page
from erpbench.simulation import limits
from erpbench.simulation.scenario import Scenario
from erpbench.simulation.simulator import Simulator

SMALL = {"background.sfreq_hz": 50, "background.channels": 8}


def run(scenario, out, **options):
    defaults = {"subjects": 8, "repeats": 2, "snr": 12, "jobs": 1, "settings": SMALL}
    return erpbench.run(scenario, out=out, report=False, progress=False, **defaults | options)


def means(results):
    assert set(results.scores["metric"]) <= set(EXPERIMENT_METRICS)
    return results.scores.groupby(["method", "metric"])["value"].mean()


def test_regression_finds_the_p600_that_averages_hide(tmp_path):
    scores = means(run("overlap", tmp_path))
    assert scores["mean_amplitude", "p600_recovered"] < 0.2
    assert scores["mean_amplitude", "p600_related_recovered"] == pytest.approx(1, abs=0.2)
    assert scores["rerp", "p600_recovered"] == pytest.approx(1, abs=0.2)
    assert scores["constant", "n400_recovered"] == 0
    html = erpbench.report.write_report(tmp_path, formats=["png"]).read_text(encoding="utf-8")
    assert "rERP recovers" in html
    assert html.count("<img") == 4


def test_noise_decides_the_sign_of_all_but_the_surrogate_test(tmp_path):
    results = run("coupling", tmp_path, snr=6)
    scores = means(results)
    assert scores["surrogate", "coupled_detection_rate"] == 1
    assert scores["surrogate", "either_or_detection_rate"] == 1
    assert scores["regression", "false_positive_rate"] == 1
    independent = results.estimates("subjects", truth="independent").groupby("method")["statistic"]
    assert independent.mean()["raw_r"] > 0 > independent.mean()["partial_r"]
    page = build_page(tmp_path)
    assert "Regression (100%)" in " ".join(page.finding)
    assert len(page.sections[0].figures["rates"]().table) == 18


def test_scores_do_not_depend_on_jobs_methods_or_resuming(tmp_path):
    first = run("coupling", tmp_path / "a", subjects=3, jobs=2)
    run("coupling", tmp_path / "b", subjects=3, methods="surrogate")
    kept = {cell: cell.stat().st_mtime_ns for cell in (tmp_path / "b/cache/cells").iterdir()}
    second = run("coupling", tmp_path / "b", subjects=3)
    assert len(kept) == 2
    assert all(cell.stat().st_mtime_ns == time for cell, time in kept.items())
    assert (first.folder / "scores.csv").read_bytes() == (second.folder / "scores.csv").read_bytes()
    assert first.estimates("subjects").equals(second.estimates("subjects"))
    assert set(erpbench.compare(first, second)["status"]) == {"same"}


def test_real_background(data, tmp_path):
    results = run(
        "overlap", tmp_path, background=data / "rest-eeg", subjects=4, snr=20, settings={}
    )
    scores = means(results)
    assert scores["rerp", "p600_recovered"] == pytest.approx(1, abs=0.15)
    assert scores["mean_amplitude", "p600_recovered"] < 0.5


def test_scores_worked_out_by_hand():
    found = overlap.score(np.array([1.0, 1.5, 2.0]), np.array([2.0, 2.0, 1.0]))
    expected = {"mae_uv": 2.5 / 3, "bias_uv": -0.5 / 3, "recovered": 0.9, "detection_rate": 1}
    assert found == pytest.approx(expected)
    assert overlap.score(-np.array([1.0, 1.5, 2.0]), np.ones(3))["detection_rate"] == 0
    assert coupling.score({"coupled": -1, "independent": -1, "either-or": -1}) == {
        "coupled_detection_rate": 1,
        "either_or_detection_rate": 0,
        "false_positive_rate": 1,
        "wrong_sign_rate": 0.5,
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": "woody"}, "unknown method 'woody'.*raw_r"),
        ({"subjects": 1}, "at least 2"),
        ({"settings": {"background.trials": 8}}, "12 are needed. Raise background.trials"),
        ({"settings": {"signal.shape": "skewed"}}, "signal does not apply"),
        ({"settings": {"pair.p600_window_ms": [600, 2000]}}, "P600 window.*outside the epoch"),
        ({"settings": {"pair.p600_window_ms": [400, 900]}}, "must end before"),
        ({"settings": {"pair.n400_span_ms": [2000, 2300]}}, "n400_span_ms"),
        ({"settings": {"pair.n400_sites": ["CPz"]}}, "unknown channel 'CPz'"),
    ],
)
def test_bad_settings_are_refused_before_any_work(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run("coupling", tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_asking_for_more_trials_than_were_recorded_takes_no_memory(monkeypatch):
    scenario = Scenario.parse({"kind": "overlap", "subjects": 2, "pair": {"trials": 3000}}, "")
    simulator = Simulator(scenario.design)
    recorded = {name: simulator.background(name) for name in simulator.names}
    monkeypatch.setattr(limits, "MAX_SAMPLES", 1_000_000)
    plan = ExperimentPlan(overlap.OVERLAP, overlap.OVERLAP.analyses, scenario, recorded, "")
    assert len(plan.cells) == 3 * 5
