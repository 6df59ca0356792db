import inspect
import re

import numpy as np
import pytest

from erpbench import UnsupportedError
from erpbench.engine.apply import Screened, apply_method
from erpbench.engine.registry import discover
from erpbench.testing import example, parametrize_with_checks

REGISTRY, _ = discover()
# The checks fit a trained method six times, so the slow network gets a short training.
BRIEF = {"convlstm": {"n_trials": 720, "epochs": 6, "n_samples": 32}}
METHODS = [
    plugin.cls(**BRIEF.get(name, {}))
    for name, plugin in REGISTRY.plugins.items()
    if plugin.origin == "built-in" and name != "hmp"  # which has its own file, and an extra
]
UNTRAINED = [m for m in METHODS if m.latency and not (m.needs_training or m.baseline)]


def test_every_built_in_loads_and_cites_its_source():
    assert REGISTRY.problems == []
    assert len(METHODS) >= 21
    assert [m.name for m in METHODS if not m.baseline and not m.citation] == []


@pytest.mark.parametrize("name", [*(m.name for m in METHODS), "hmp", "xcorr_tuned", "ride_tuned"])
def test_the_docstring_gives_every_parameter_its_type_and_meaning(name):
    method = REGISTRY.create(name)
    section = inspect.getdoc(type(method)).partition("Parameters\n----------\n")[2]
    entries = re.findall(r"^(\w[\w, ]*) : \S.*\n    \S", section.partition("\n\n")[0], re.M)
    assert sorted(name for entry in entries for name in entry.split(", ")) == sorted(
        method.parameters()
    )


@parametrize_with_checks(METHODS)
def test_contract(method, check):
    check(method)


@pytest.mark.parametrize("method", UNTRAINED, ids=lambda method: method.name)
@pytest.mark.parametrize(
    "options",
    [{"sfreq_hz": 128.0}, {"sfreq_hz": 1000.0, "n_trials": 20}, {"channels": ["Pz"]}],
    ids=["128 Hz", "1000 Hz", "one channel"],
)
def test_any_rate_and_one_channel(method, options):
    case = example(polarity="negative", **options)
    try:
        estimate, _ = apply_method(method, Screened(case.subject, ["Pz"]), case.context)
    except UnsupportedError:
        assert method.name.startswith("ica") and "channels" in options  # noqa: PT018
        return
    expected = case.latency_ms.mean() + {"peak": 0, "onset": -67, "offset": 67}[method.landmark]
    assert estimate.latency_ms == pytest.approx(expected, abs=15)
    if method.latency == "trial":
        assert np.nanmean(np.abs(estimate.trial_latency_ms - case.latency_ms)) < 12


def test_a_subclass_inherits_the_description_of_parameters():
    class Mine(REGISTRY.get("xcorr").cls):
        """My matching.

        Parameters
        ----------
        crop : bool
            In my own words.

        Notes
        -----
        These stay.
        """

    text = inspect.getdoc(Mine)
    assert text.startswith("My matching.\n\nParameters\n----------\nchannels : ")
    assert text.count("crop : bool") == 1
    assert text.endswith("In my own words.\n\nNotes\n-----\nThese stay.")
