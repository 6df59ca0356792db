import mne
import numpy as np
from numpy.testing import assert_allclose

from erpbench.api.datasets import read_sample
from erpbench.benchmark.datasets import Dataset


def test_a_data_set_can_name_a_pair_that_the_10_05_system_lacks():
    data_uv = np.random.default_rng(0).normal(0, 5, (8, 2, 100))
    events = np.c_[np.arange(8) * 200, np.zeros(8, int), np.resize([1, 2], 8)]
    info = mne.create_info(["D19", "B22"], 100, "eeg")
    epochs = mne.EpochsArray(data_uv * 1e-6, info, events, -0.2, {"l": 1, "r": 2}, verbose="error")
    sides = {"target": "l,r", "left": "l", "right": "r"}
    read = {"preprocessing": {"baseline_ms": "off"}}
    dataset = Dataset(**sides, component="n2pc", channel="D19/B22", read=read)
    [subject] = read_sample("own", dataset, epochs, None).subjects
    left_less_right = data_uv[:, 0] - data_uv[:, 1]
    expected = (left_less_right[1::2].mean(axis=0) - left_less_right[::2].mean(axis=0)) / 2
    assert_allclose(subject.difference.at(["D19/B22"]), expected, atol=1e-9)
