import shutil

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

from erpbench import InputError
from erpbench.io import ReadOptions, read_continuous, rejected_trials
from erpbench.io.files import data_files
from erpbench.io.formats import read_signal
from erpbench.io.stored import LABEL, ONSET

EVENTS = [(2, "rare"), (2.4, "key"), (5, "often"), (8, "rare")]
# The first sample of each stimulus in the recording that most files of formats/ are exports of.
ONSETS = np.array([142, 424, 745, 1303, 1584, 1876, 2374, 2654, 3018, 3531, 3812, 4165]) - 1


@pytest.fixture(scope="module")
def original(data):
    """Fp1, Fpz and Fp2 in µV, straight from the bytes."""
    return np.fromfile(data / "formats/asalab_export_bv.eeg", "<f4").reshape(-1, 34).T[:3]


@pytest.mark.parametrize(
    "name",
    [
        "asalab_export_bv.vhdr",
        "bv_export_bv_txt_bin_multi.set",
        "bv_export_bv_txt_bin_multi3.set",
        "bv_export_bv_txt_bin_multi.vhdr",
        "bv_export_bv_txt_bin_multi_16bit.vhdr",
        "bv_export_bv_txt_bin_vector.vhdr",
        "bv_export_bv_txt_txt_multi.vhdr",
        "bv_export_edf+.edf",
    ],
)
def test_continuous_exports_agree(name, data, original, untouched):
    options = ReadOptions(events=["10", "11", "12"], preprocessing=untouched)
    [continuous] = read_continuous(data / "formats" / name, options)
    assert list(continuous.events["sample"]) == list(ONSETS)
    assert list(continuous.events["condition"]) == ["10", "11", "12"] * 4
    assert len(continuous.channels) == 30
    tolerance = 0.3 if "16" in name or "edf" in name else 0.01
    np.testing.assert_allclose(continuous.data_uv[:3, :4700], original[:, :4700], atol=tolerance)


@pytest.mark.parametrize(
    ("name", "conditions", "onsets"),
    [
        ("bv_segexport_ascii.vhdr", ["10", "11", "12"] * 4, ONSETS),
        ("bv_segexport_bin.vhdr", ["10", "11", "12"] * 4, ONSETS),
        ("bv_export_bv_txt_bin_multi_epoched.set", ["10", "11", "12"] * 4, ONSETS),
        ("bv_export_bv_txt_bin_multi_epoched_one.set", ["11"] * 4, ONSETS[1::3]),
        ("fieldtrip_matrix.mat", ["all"] * 4, ONSETS[::3]),
    ],
)
def test_epoched_exports_agree(name, conditions, onsets, data, original, read):
    [recording] = read(data / "formats" / name, events=sorted(set(conditions)))
    trials = recording.trials
    assert list(trials.metadata["condition"]) == conditions
    samples = onsets[:, None] + np.rint(trials.times_ms * 0.512).astype(int)
    expected = original[:, samples].swapaxes(0, 1)
    np.testing.assert_allclose(trials.data_uv[:, :3], expected, atol=0.01)


def test_plain_edf_has_no_events(data, read):
    with pytest.raises(InputError, match=r"bv_export_edf.edf: .*no events.*EDF\+"):
        read(data / "formats/bv_export_edf.edf")


def test_bdf_triggers_match_mne(data, untouched):
    path = data / "formats/Newtest17-256.bdf"
    [continuous] = read_continuous(path, ReadOptions(preprocessing=untouched))
    raw = mne.io.read_raw_bdf(path)
    events = mne.find_events(raw, consecutive=True, mask=0xFFFF)
    assert continuous.events.to_numpy().tolist() == [[s, str(code)] for s, _, code in events]
    np.testing.assert_allclose(continuous.data_uv, raw.get_data("eeg", units="uV"))


def test_eeglab_reaction_times_are_the_same_however_they_arrive(data, read):
    folder, options = data / "eeglab-tutorial", {"events": ["square"], "response": ["rt"]}
    [continuous] = read(folder / "eeglab_data.set", **options)
    every = pd.concat([continuous.trials.metadata, rejected_trials(continuous)]).sort_index()
    assert (len(every), every["rt_ms"].count(), round(every["rt_ms"].median())) == (80, 74, 406)
    assert len(continuous.trials.channels) == 30

    [epoched] = read(folder / "eeglab_data_epochs_ica.set", **options)
    np.testing.assert_allclose(epoched.trials.metadata["rt_ms"], every["rt_ms"], atol=1e-5)
    assert list(epoched.trials.metadata["position"]) == list(every["position"])

    epochs = mne.read_epochs_eeglab(folder / "eeglab_data_epochs_ica.set").drop([1, 5]).crop(-0.2)
    [loaded] = read(epochs, **options)
    pd.testing.assert_frame_equal(loaded.trials.metadata, epoched.trials.metadata.drop([1, 5]))


@pytest.mark.parametrize("name", ["x.fif", "x_raw.fif.gz", "x.set", "x.vhdr", "x.edf", "x.bdf"])
def test_round_trip(name, make_raw, read, tmp_path):
    if name == "x.bdf" and not mne.utils.check_version("mne", "1.11"):
        pytest.skip("this MNE cannot write BDF")
    raw = make_raw(EVENTS)
    (raw.save if ".fif" in name else raw.export)(tmp_path / name)
    options = {"events": ["rare", "often"], "response": ["key"]}
    [expected], [recording] = read(raw, **options), read(tmp_path / name, **options)
    assert (recording.subject, recording.files) == ("x", (name,))
    np.testing.assert_allclose(recording.trials.data_uv, expected.trials.data_uv, atol=0.01)
    pd.testing.assert_frame_equal(recording.trials.metadata, expected.trials.metadata)


@pytest.mark.parametrize("epoched", [False, True])
def test_eeglab_v73_with_numeric_events(epoched, make_raw, read, tmp_path):
    import hdf5storage

    values = make_raw().get_data(units="uV")
    events = np.array(
        [(11.0, 501.0, 1.0), (99.0, 601.0, 1.0), (11.0, 3001.0, 2.0)],
        dtype=[("type", "O"), ("latency", "O"), ("epoch", "O")],
    )
    dataset = {
        "data": values.reshape(3, 2, 2500).transpose(0, 2, 1) if epoched else values,
        "nbchan": 3.0,
        "trials": 2.0 if epoched else 1.0,
        "pnts": 2500.0 if epoched else 5000.0,
        "srate": 250.0,
        "xmin": -2.0 if epoched else 0.0,
        "xmax": 7.996 if epoched else 19.996,
        "chanlocs": np.array([("Fz",), ("Cz",), ("Pz",)], dtype=[("labels", "O")]),
        "event": events,
    }
    hdf5storage.savemat(str(tmp_path / "x.mat"), {"EEG": dataset}, store_python_metadata=False)
    [recording] = read(
        (tmp_path / "x.mat").rename(tmp_path / "x.set"), events=["11"], response=["99"]
    )
    np.testing.assert_allclose(recording.trials.metadata["rt_ms"], [400, np.nan])
    if epoched:
        np.testing.assert_allclose(recording.trials.data_uv[1], values[:, 2500:], atol=1e-4)


def test_fif_epochs_and_averages(make_raw, read, tmp_path):
    epochs = mne.Epochs(make_raw(EVENTS), preload=True)["rare", "often"]
    epochs.save(tmp_path / "a-epo.fif")
    mne.write_evokeds(tmp_path / "b.fif", epochs.average(by_event_type=True))
    trials, averages = read(tmp_path, events=["rare"], response=["key"])
    np.testing.assert_allclose(trials.trials.metadata["rt_ms"], [400, np.nan], atol=1e-3)
    assert (trials.averaged, averages.averaged) == (False, True)
    np.testing.assert_array_equal(averages.trials.times_ms, np.arange(-200, 501, 4))
    np.testing.assert_allclose(
        averages.trials.data_uv[0], trials.trials.average().data_uv, atol=1e-4
    )


def test_fieldtrip_trials_and_average(cube, read, tmp_path):
    times = np.arange(-10, 70) / 250
    cells = np.empty((2, 4), dtype=object)
    for trial in range(4):
        cells[:, trial] = cube[0, trial], times
    labels = np.array(["FZ", "PZ"], dtype=object)
    data = {"label": labels, "trial": cells[0], "time": cells[1], "trialinfo": [[1], [2], [1], [2]]}
    savemat(tmp_path / "a.mat", {"data": data})
    savemat(tmp_path / "b.mat", {"erp": {"label": labels, "avg": cube[0, 0], "time": times}})
    [recording] = read(tmp_path / "a.mat", events=["2"])
    np.testing.assert_array_equal(recording.trials.data_uv, cube[0, 1::2])
    [average] = read(tmp_path / "b.mat")
    assert average.averaged
    np.testing.assert_array_equal(average.trials.data_uv, cube[0, :1])
    cells[1, 2] = times + 0.1
    savemat(tmp_path / "a.mat", {"data": data})
    with pytest.raises(InputError, match=r"different time axes.*ft_redefinetrial"):
        read(tmp_path / "a.mat")


@pytest.mark.parametrize("suffix", [".fif", ".set", ".vhdr", ".edf", ".bdf", ".mat", ".parquet"])
def test_damaged_files_are_refused_by_name(suffix, read, tmp_path):
    (tmp_path / f"x{suffix}").write_bytes(np.random.default_rng(0).bytes(3000))
    with pytest.raises(InputError, match=f"^x{suffix}"):
        read(tmp_path / f"x{suffix}")


@pytest.mark.parametrize(
    "name", ["bv_export_bv_txt_bin_multi3.set", "bv_export_bv_txt_bin_vector.vhdr"]
)
def test_companions_that_are_short_or_missing(name, data, read, tmp_path):
    files = data_files(data / "formats" / name)
    assert [file.suffix for file in files] in ([".set", ".fdt"], [".vhdr", ".dat", ".vmrk"])
    for file in files:
        shutil.copyfile(file, tmp_path / file.name)
    signal = tmp_path / files[1].name
    signal.write_bytes(signal.read_bytes()[:-1360])
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path / name)
    signal.unlink()
    with pytest.raises(InputError, match=f"{name} needs"):
        read(tmp_path / name)


@pytest.mark.parametrize("units", [b"uv     ", b"microV ", b"       ", b"\xb5V     "])
def test_edf_with_units_spelt_otherwise(units, make_raw, read, tmp_path):
    path = tmp_path / "x.edf"
    make_raw(EVENTS).export(path)
    [expected] = read(path)
    path.write_bytes(path.read_bytes().replace(b"uV     ", units))
    np.testing.assert_allclose(read(path)[0].trials.data_uv, expected.trials.data_uv, atol=1e-9)


def test_edf_that_is_short_or_has_pauses(make_raw, read, tmp_path):
    path = tmp_path / "x.edf"
    make_raw(EVENTS).export(path)
    content = path.read_bytes()
    path.write_bytes(content[:-3000])
    assert any("does not match the file size" in note for note in read(path)[0].notes)
    path.write_bytes(content.replace(b"EDF+C", b"EDF+D"))
    assert len(read(path)[0].trials) == 4
    path.write_bytes(path.read_bytes().replace(b"+19\x14\x14", b"+25\x14\x14"))
    with pytest.raises(InputError, match="discontinuous"):
        read(path)


def test_size_is_refused_from_the_header(make_raw, read, tmp_path):
    make_raw(EVENTS).export(tmp_path / "x.set")
    fields = {k: v for k, v in loadmat(tmp_path / "x.set").items() if not k.startswith("__")}
    savemat(tmp_path / "x.set", fields | {"pnts": 1e9}, appendmat=False)
    with pytest.raises(InputError, match="3,000,000,000 values; the limit is"):
        read(tmp_path / "x.set")


def test_currys_own_epochs_keep_their_time_zero(data, read):
    pytest.importorskip("curryreader")
    pytest.importorskip("mne", "1.11")
    trials = read(data / "vendor-files/Legacy.dap", events="2")[0].trials
    assert (len(trials), trials.times_ms[0], trials.times_ms[-1]) == (10, -500, 500)


@pytest.mark.parametrize(
    ("name", "width", "n_samples"),
    [
        ("scan41_short.cnt", "int16", 3070),
        ("test_CNT_events_mne_JWoess_clipped.cnt", "int32", 90000),
    ],
)
def test_neuroscans_own_files_match_mne(name, width, n_samples, data):
    stored = read_signal(data / "vendor-files" / name)
    raw = mne.io.read_raw_cnt(data / "vendor-files" / name, data_format=width)
    assert stored.data.shape[1] == n_samples
    np.testing.assert_allclose(stored.data, 1e6 * raw.get_data(stop=n_samples), atol=1e-6)
    coded = np.isin(raw.annotations.description, ["5", "7"])
    onsets_ms = stored.events[ONSET][stored.events[LABEL].isin(["5", "7"])]
    np.testing.assert_allclose(onsets_ms, 1000 * raw.annotations.onset[coded])


def test_ants_own_pauses(data, untouched):
    pytest.importorskip("antio")
    options = ReadOptions(fixed_epochs=True, preprocessing=untouched)
    [own] = read_continuous(data / "vendor-files/test_CA_208_start_stop.cnt", options)
    [export] = read_continuous(data / "vendor-files/test_CA_208_start_stop.vhdr", options)
    np.testing.assert_allclose(own.data_uv, export.data_uv, atol=0.01)
    assert not own.good[[3828, 7656]].any()
    assert not export.good[[3827, 7655]].any()


def test_egis_own_averages_of_unlike_lengths_are_refused(data, read):
    pytest.importorskip("mffpy")
    with pytest.raises(InputError, match="Category 1, Category 2 differ in length"):
        read(data / "vendor-files/test_egi_evoked.mff")


def test_an_eeglab_set_of_one_epoch_is_an_average(cube, read, tmp_path):
    dataset = {"data": cube[0, 0], "nbchan": 2.0, "trials": 1.0, "pnts": 80.0, "srate": 100.0}
    dataset |= {"xmin": -0.2, "xmax": 0.59, "event": []}
    dataset["chanlocs"] = np.array([("Cz",), ("Pz",)], dtype=[("labels", "O")])
    savemat(tmp_path / "x.set", {"EEG": dataset}, appendmat=False)
    [recording] = read(tmp_path / "x.set")
    assert (recording.averaged, recording.trials.times_ms[0]) == (True, -200)
    np.testing.assert_allclose(recording.trials.data_uv[0], cube[0, 0])


@pytest.mark.parametrize("n_channels", [1, 3])
@pytest.mark.parametrize("spelling", ["\N{GREEK SMALL LETTER MU}V", "uv", "microV", ""])
def test_brainvision_microvolts_in_any_spelling(spelling, n_channels, make_raw, read, tmp_path):
    make_raw([(5, "a")]).export(header := tmp_path / "x.vhdr")
    [usual] = read(header)
    text = header.read_text("utf-8")
    assert text.count(",µV") == 3
    header.write_text(text.replace(",µV", f",{spelling}", n_channels), "utf-8")
    [other] = read(header)
    assert len(other.trials) == 1
    np.testing.assert_array_equal(other.trials.data_uv, usual.trials.data_uv)


@pytest.mark.parametrize("n_channels", [1, 2])
def test_edf_microvolts_in_mixed_spellings(n_channels, make_raw, read, tmp_path):
    make_raw([(5, "a")]).export(path := tmp_path / "x.edf")
    [usual] = read(path)
    assert path.read_bytes().count(b"uV      ") == 3
    path.write_bytes(path.read_bytes().replace(b"uV      ", b"uv      ", n_channels))
    [other] = read(path)
    assert len(other.trials) == 1
    np.testing.assert_allclose(other.trials.data_uv, usual.trials.data_uv, atol=1e-9)
