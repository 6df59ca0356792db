"""The hidden-shift test, on slow noise with and without a wave in it."""

import re

import numpy as np
import pandas as pd
import pytest

import erpbench
from erpbench import Estimate, Method
from erpbench.report.measure.findings import verdict
from erpbench.report.measure.view import MeasureView

TIMES = np.arange(-200, 1000, 10.0)
QUICK = {"bootstraps": 0, "split_half": False, "jobs": 1, "progress": False, "report": False}


def study(n_subjects, n_trials, peak_uv, seed=100):
    """Random walks from a baseline, so that their spread says where time 0 was."""
    rng, subjects = np.random.default_rng(seed), []
    for index in range(n_subjects):
        data = rng.normal(0, 1, (2 * n_trials, 3, len(TIMES))).cumsum(axis=-1)
        data -= data[..., TIMES <= 0].mean(axis=-1, keepdims=True)
        data += 8 * np.exp(-0.5 * ((TIMES - 300) / 30) ** 2)  # in the standards too
        data[::2] += peak_uv * np.exp(-0.5 * ((TIMES - 450) / 40) ** 2)
        options = {"units": "uV", "sfreq_hz": 100, "tmin_ms": -200, "channels": ["Fz", "Cz", "Pz"]}
        names = ["rare", "often"] * n_trials
        subjects.append(erpbench.from_array(data, conditions=names, subject=f"s{index}", **options))
    return subjects


def measure(sources, methods, **options):
    return erpbench.measure(sources, "rare", "often", methods=methods, **QUICK | options)


class Baseline(Method):
    """Looks for the 210 ms whose mean is nearest to 0 on every channel."""

    name = "baseline_finder"

    def estimate(self, subject, context):
        means = np.lib.stride_tricks.sliding_window_view(subject.effect.data_uv, 21, -1).mean(-1)
        best = np.abs(means).sum(axis=1)[:, :30].argmin(axis=1)
        return Estimate(trial_latency_ms=subject.target.times_ms[best])


class Padding(Method):
    """Counts the repeated samples at each end."""

    name = "padding_finder"

    def estimate(self, subject, context):
        still = np.isclose(np.diff(subject.effect.data_uv[:, 0]), 0)
        return Estimate(trial_latency_ms=still[:, :20].sum(axis=1) - still[:, -20:].sum(axis=1))


class OwnNoise(Method):
    """Matches the fine detail of each trial to that of the grand average."""

    name = "noise_finder"

    def estimate(self, subject, context):
        ours, grand = np.diff(subject.effect.data_uv), np.diff(context.grand_average.data_uv)
        fits = [(np.roll(ours, -lag, -1) * grand).sum(axis=(1, 2)) for lag in range(-10, 11)]
        return Estimate(trial_latency_ms=np.argmax(fits, axis=0))


def test_a_clear_wave_is_followed_and_the_standards_are_not():
    results = measure(study(6, 30, 40), "trial_peak,peak,constant")
    table = results.table("shifts").set_index("method")
    assert (table.loc[["trial_peak", "peak"], "r"] > 0.97).all()
    np.testing.assert_allclose(table["slope"], [1, 1, 0], atol=0.06)
    assert (table["null_r"].abs() < 0.3).all()
    assert table["n"].tolist() == [180, 6, 180]
    assert table["reach_ms"].tolist() == [100] * 3


@pytest.mark.parametrize(("n_subjects", "n_trials"), [(1, 200), (3, 100), (12, 40)])
def test_nothing_else_gives_a_shift_away(n_subjects, n_trials):
    methods = [Baseline, Padding, "woody", "trial_peak", "peak", "area50"]
    table = measure(study(n_subjects, n_trials, 0), methods).table("shifts").set_index("method")
    assert (table.query("over == 'trials'")["r"].abs() < 0.15).all()
    assert not (table["low"] > 0).any()


def test_a_template_does_not_hold_a_trial_where_it_was():
    (subject,) = study(1, 6, 0)
    rare = subject.trials.take(subject.trials.metadata["condition"] == "rare")
    flat = erpbench.Trials(np.diff(rare.data_uv), rare.times_ms[1:], rare.channels)
    results = erpbench.measure(flat, "all", methods=OwnNoise, **QUICK)
    assert results.table("shifts")["slope"].item() == pytest.approx(0, abs=0.02)


def test_shifts_scale_with_the_window_and_need_room():
    subjects = study(1, 10, 40)
    assert measure(subjects, "xcorr", window=(380, 540)).table("shifts")["reach_ms"].item() == 40
    results = measure(subjects, "xcorr", window=(300, 980))
    assert "shifts" not in results.tables
    assert "too near the window for the hidden-shift test" in " ".join(results.notes)


class Doubtful(Method):
    name = "doubtful"

    def estimate(self, subject, context):
        found = erpbench.get_method("trial_peak").estimate(subject, context)
        return Estimate(trial_latency_ms=found.trial_latency_ms, flag="unsure")


@pytest.mark.parametrize(
    ("peak_uv", "methods", "said"),
    [
        (40, ["trial_peak", "random"], "Trial peak is the one method that is supported by hidden"),
        (40, {"a": "trial_peak", "b": "trial_peak"}, "a and b are supported by .* told apart"),
        (40, [Doubtful, "random"], "no method is shown to work.* is flagged: doubtful"),
        (0, ["trial_peak", "random"], "no method is shown to work"),
    ],
)
def test_the_verdict_follows_the_intervals_and_flags(peak_uv, methods, said):
    text = " ".join(verdict(MeasureView(measure(study(4, 20, peak_uv), methods))))
    assert re.search(f"For single-trial latencies, {said}", text)


def test_the_verdict_owns_up_to_a_disagreement(tmp_path):
    measure(study(4, 20, 40), ["trial_peak", "random"], out=tmp_path, split_half=True)
    table = pd.read_csv(tmp_path / "reliability.csv")
    table[["reliability", "low", "high"]] = np.outer(table["method"] == "random", [0.9, 0.8, 0.95])
    table.to_csv(tmp_path / "reliability.csv", index=False)
    text = " ".join(verdict(MeasureView(tmp_path)))
    assert "the evidence disagrees (hidden shifts: Trial peak; reliability: Random)" in text


def test_the_null_run_has_the_unshifted_template():
    seen = []

    class Spy(Method):
        name = "spy"

        def estimate(self, subject, context):
            seen.append(context.grand_average.data_uv)
            return Estimate(trial_latency_ms=np.arange(len(subject.target)))

    (subject,) = study(1, 20, 40)
    measure([subject], Spy)
    whole, shifted, null = seen
    margin = (whole.shape[1] - null.shape[1]) // 2
    np.testing.assert_allclose(np.diff(null), np.diff(whole[:, margin:-margin]), atol=1e-9)
    assert not np.allclose(shifted, null, atol=1)
