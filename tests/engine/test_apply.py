from dataclasses import replace

import numpy as np
import pytest
from pydantic import PositiveFloat

from erpbench import Estimate, InputError, Method, Subject
from erpbench.engine.apply import ContractError, Screened, apply_method
from erpbench.testing import example

CASE = example(n_trials=4)


def apply(result, subject=CASE.subject):
    class Fixed(Method):
        name = "fixed"

        def estimate(self, subject, context):
            return result

    return apply_method(Fixed(), Screened(subject, ["Pz"]), CASE.context)[0]


def test_subject_values_derive_from_the_trials():
    estimate = apply(Estimate(trial_latency_ms=[400, 420, 440, np.inf]))
    assert (estimate.latency_ms, estimate.jitter_ms) == (420, 20)
    assert list(estimate.trial_flags) == ["", "", "", "no estimate"]


def test_none_is_a_missing_value():
    estimate = apply(Estimate(trial_latency_ms=[400] * 4, extras={"normalized_peak": None}))
    assert np.isnan(estimate.extras["normalized_peak"])


def test_a_latency_only_method_gets_the_height_of_its_realigned_average():
    estimate = apply(Estimate(trial_latency_ms=CASE.latency_ms))
    assert estimate.amplitude == pytest.approx(CASE.amplitude_uv.mean(), abs=0.7)


def test_faulty_trials_are_flagged_and_the_rest_keep_their_places():
    data = CASE.subject.target.data_uv.copy()
    data[0], data[2, 3, 7] = 1, np.nan
    subject = Subject("s", replace(CASE.subject.target, data_uv=data))
    estimate = apply(Estimate(trial_latency_ms=[1, 3]), subject)
    np.testing.assert_array_equal(estimate.trial_latency_ms, [np.nan, 1, np.nan, 3])
    assert list(estimate.trial_flags) == ["flat signal", "", "missing samples", ""]


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (400.0, "returned float; return an Estimate"),
        (Estimate(latency_ms=400), "trial_latency_ms must be set"),
        (Estimate(trial_latency_ms=[1, 2]), r"has shape \(2,\); it must be \(4,\)"),
    ],
)
def test_a_broken_contract_is_named(result, message):
    with pytest.raises(ContractError, match=message):
        apply(result)


def test_parameters_are_validated():
    class Smooth(Method):
        name = "smooth"
        cutoff_hz: PositiveFloat = 5.0
        weights_: list

    assert Smooth(cutoff_hz=8).parameters() == {"cutoff_hz": 8.0}
    with pytest.raises(InputError, match=r"unknown key 'cutof_hz'\. Did you mean 'cutoff_hz'"):
        Smooth(cutof_hz=8)
    with pytest.raises(InputError, match="cutoff_hz = -1: input should be greater than 0"):
        Smooth(cutoff_hz=-1)
