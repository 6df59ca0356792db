from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from erpbench.simulation.design import Design
from erpbench.simulation.pair import Pair, linked, overlap_study, paired_study, ratings, scale_uv
from erpbench.simulation.simulator import Simulator

DESIGN = Design.parse({"subjects": 2, "background": {"sfreq_hz": 50, "epoch_ms": (-200, 1200)}}, "")


def test_ratings_resemble_those_of_delogu(data):
    real = pd.read_csv(data / "delogu-2019-ratings.csv")
    made = ratings(5000, np.random.default_rng(0))
    for name in ("association", "plausibility"):
        expected = real.groupby("Condition")[name.title()].agg(["mean", "std"])
        assert_allclose(made.groupby("condition")[name].agg(["mean", "std"]), expected, atol=0.04)
    real_r = real["Association"].corr(real["Plausibility"])
    assert made["association"].corr(made["plausibility"]) == pytest.approx(real_r, abs=0.03)


def test_the_snr_is_that_of_the_n400():
    study = overlap_study(DESIGN, Pair(trials=30), None, 0)
    scale = scale_uv(study, 3.0, "unrelated")
    added, power = [], []
    for subject in study.values():
        rows = (subject.noise.metadata["condition"] == "unrelated").to_numpy()
        n400 = (subject.trials(scale).data_uv - subject.noise.data_uv)[:, 0] - scale * subject.p600
        added.append(n400[rows].mean(axis=0))
        power.append(np.mean(subject.noise.data_uv**2))
    assert 10 * np.log10(np.mean(added, axis=0).min() ** 2 / np.mean(power)) == pytest.approx(3)


@pytest.mark.parametrize(("truth", "r"), [("coupled", 1), ("independent", 0), ("either-or", -1)])
def test_amplitudes_are_linked_as_named(truth, r):
    subject = paired_study(DESIGN, Pair(trials=400), None, 0)["S001.0"]
    drawn = linked(subject, truth, np.random.default_rng(0))
    present = np.array([drawn.n400.any(axis=1), drawn.p600.any(axis=1)])
    assert np.corrcoef(present)[0, 1] == pytest.approx(r, abs=0.15)
    assert_allclose(present.mean(axis=1), 0.5, atol=0.08)


def test_components_lose_what_the_background_lost():
    background, pair = Simulator(DESIGN).background("S001"), Pair(trials=20)

    def p600(background):
        return paired_study(DESIGN, pair, {"S001": background}, 0)["S001"].p600

    whole = p600(background)
    unfiltered = p600(replace(background, history=replace(background.history, filters=())))
    assert whole.max() < 0.95 * unfiltered.max()
    assert_allclose(whole[:, background.times_ms <= 0].mean(axis=1), 0, atol=1e-9)
    data = background.data_uv.copy()
    data[:, [background.channels.index("Pz"), 1]] = 0
    assert_allclose(p600(replace(background, data_uv=data)), 0, atol=1e-6)


def unfiltered(**pair):
    """Simulate at 1,000 Hz on a white background, which takes nothing from the waves."""
    like, times_ms = Simulator(DESIGN).background("S001"), np.arange(-200.0, 1400)
    data = np.random.default_rng(100).normal(size=(12, len(like.channels), len(times_ms)))
    history = replace(like.history, filters=(), filter_sfreq_hz=1000)
    white = replace(like, data_uv=data.astype(np.float32), times_ms=times_ms, history=history)
    return times_ms, lambda repeat: paired_study(DESIGN, Pair(**pair), {"A": white}, repeat)["A"]


def test_the_waves_are_the_half_sines_asked_for_at_the_measurement_channel():
    steady = {"subject_shift_ms": 0, "trial_shift_ms": 0, "subject_amplitude_cv": 0}
    times_ms, simulate = unfiltered(n400_tail=0.5, p600_ratio=0.7, **steady)

    def half_sine(start, stop):
        return np.sin(np.pi * np.clip((times_ms - start) / (stop - start), 0, 1))

    subject = simulate(0)
    n400 = -half_sine(250, 550) - 0.5 * half_sine(400, 1200)
    found = np.array([subject.n400.mean(axis=0), subject.p600.mean(axis=0)])
    expected = np.array([n400, 0.7 * half_sine(450, 1150)])
    assert_allclose(found / found.min(), expected / expected.min(), atol=0.002)


def test_latencies_and_sizes_vary_as_asked():
    times_ms, simulate = unfiltered(subject_shift_ms=30, trial_shift_ms=10)
    subjects = [simulate(repeat) for repeat in range(200)]
    waves = np.array([(-subject.n400, subject.p600) for subject in subjects])
    peaks_ms, heights = times_ms[waves.argmax(axis=-1)], waves.max(axis=(-2, -1))
    means_ms = peaks_ms.mean(axis=-1)
    assert_allclose(means_ms.mean(axis=0), [400, 800], atol=6)
    assert_allclose(means_ms.std(axis=0), 30, rtol=0.15)
    assert_allclose(np.sqrt(peaks_ms.var(axis=-1, ddof=1).mean(axis=0)), 10, rtol=0.05)
    assert_allclose(heights.std(axis=0) / heights.mean(axis=0), 0.2, rtol=0.2)
    assert abs(np.corrcoef(means_ms.T)[0, 1]) < 0.2


def test_the_backgrounds_trials_limit_those_of_the_pair():
    fewer = DESIGN.background.model_copy(update={"trials": 20})
    study = paired_study(DESIGN.model_copy(update={"background": fewer}), Pair(), None, 0)
    assert len(study["S001.0"].noise) == 20
