from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import erpbench
from erpbench import Estimate, Method, Subject
from erpbench.engine.cells import Cell, apply_to_cells, jackknife_latencies
from erpbench.stats.inference import jackknife_t, retrieved
from erpbench.testing import example

EARLY, LATE = example(shift_ms=-20, seed=1), example(shift_ms=20, seed=2)
IS_LATE = np.arange(80) % 2 == 1


def both(part, offset_uv=0.0):
    """The two examples' trials in turn. The late ones also hold a ramp."""
    a, b = (getattr(case.subject, part) for case in (EARLY, LATE))
    data = np.stack([a.data_uv, b.data_uv + offset_uv * a.times_ms / 100], axis=1)
    return replace(a, data_uv=data.reshape(80, 8, -1), metadata=None)


SUBJECT = Subject("s", both("target", 20), both("standard", 20))
CELLS = {name: Cell.of(SUBJECT, m, m) for name, m in (("early", ~IS_LATE), ("late", IS_LATE))}


class Aware(Method):
    name = "aware"
    uses_design = True

    def estimate(self, subject, context):
        assert list(subject.target.metadata[context.cells][:2]) == ["early", "late"]
        found = erpbench.get_method("trial_peak").estimate(subject, context)
        return replace(found, cells={"late": Estimate(jitter_ms=7.0)})


@pytest.mark.parametrize("name", ["area50", "woody", "lcmv", "aware"])
def test_each_cell_is_measured_against_its_own_standards(name):
    method = Aware() if name == "aware" else erpbench.get_method(name)
    estimate, _ = apply_to_cells(method, SUBJECT, CELLS, example().context)
    for cell, case in (("early", EARLY), ("late", LATE)):
        assert estimate.cells[cell].latency_ms == pytest.approx(case.latency_ms.mean(), abs=8)
    if method.latency == "trial":
        assert np.abs(estimate.trial_latency_ms[IS_LATE] - LATE.latency_ms).mean() < 8
    assert (estimate.cells["late"].jitter_ms == 7) == (name == "aware")


def test_the_jackknife_of_a_mean_is_the_t_test():
    a, b = np.random.default_rng(100).normal(size=(2, 12))
    left_out = ((b - a).sum() - (b - a)) / 11
    test = stats.ttest_rel(b, a)
    expected = ((b - a).mean(), *test.confidence_interval(), test.pvalue, 12)
    assert jackknife_t((b - a).mean(), left_out) == pytest.approx(expected)
    np.testing.assert_allclose(retrieved(left_out), b - a)


def test_each_jackknife_sample_lacks_one_subject():
    averages = [EARLY.subject.difference, LATE.subject.difference]
    whole, left_out = jackknife_latencies(erpbench.get_method("area50"), averages, EARLY.context)
    truth = [LATE.latency_ms.mean(), EARLY.latency_ms.mean()]
    np.testing.assert_allclose([whole, *left_out], [np.mean(truth), *truth], atol=4)
