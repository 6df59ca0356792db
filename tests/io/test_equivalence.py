"""The same data give the same answer in every format that can hold them.

The vendors' files are written here from the formats' descriptions.
"""

import struct
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from erpbench import InputError
from erpbench.io.formats import read_signal

CHANNELS = ["Fz", "Cz", "Pz"]
CODES = ["11", "12"]
PLAIN = dict.fromkeys(("highpass_hz", "lowpass_hz", "notch_hz"), 0)
STEP_UV = 0.0625  # Every format can hold a multiple of it.


def events_of(raw):
    """Return the sample and label of each event. A bad stretch gives BAD, and then END."""
    events = []
    for mark in raw.annotations:
        events.append((round(mark["onset"] * raw.info["sfreq"]), mark["description"]))
        if mark["description"] == "BAD":
            events.append((events[-1][0] + round(mark["duration"] * raw.info["sfreq"]), "END"))
    return events


def counts(raw, dtype):
    return np.rint(raw.get_data(units="uV") / STEP_UV).astype(dtype)


def neuroscan(raw, path, dtype="<i2", declare=True, tail=b""):
    header, n = bytearray(900), len(raw.ch_names)
    body = counts(raw, dtype).T.tobytes() + tail
    header[225:243] = b"01/02/20\0\00010:00:00"
    struct.pack_into("<H4xH", header, 370, n, round(raw.info["sfreq"]))
    struct.pack_into("<i", header, 864, raw.n_times * declare)
    struct.pack_into("<i", header, 886, 900 + 75 * n + len(body))
    for index, name in enumerate(raw.ch_names):
        electrode = bytearray(name.encode().ljust(75, b"\0"))
        struct.pack_into("<ff", electrode, 19, index, index**2)
        struct.pack_into("<f8xf", electrode, 59, 204.8, STEP_UV)
        header += electrode
    width = n * np.dtype(dtype).itemsize
    table = b""
    for sample, label in events_of(raw):
        state = {"BAD": 12, "END": 13, "boundary": 14}.get(label, 0)
        end = len(header) + (sample + 1) * width  # An event points to the end of its sample.
        table += struct.pack("<HBBi11x", 0 if state else int(label), 0, state << 4, end)
    path.write_bytes(header + body + struct.pack("<Bii", 2, len(table), 0) + table)


def egi(raw, path, integers=False):
    """An event is on for 5 samples, and a bad stretch for as long as it lasts."""
    codes = sorted({*raw.annotations.description})
    flags = np.zeros((len(codes), raw.n_times))
    for mark in raw.annotations:
        first, length = (round(mark[key] * raw.info["sfreq"]) for key in ("onset", "duration"))
        length = length or (5 if mark["description"].isdecimal() else 1)
        flags[codes.index(mark["description"]), first : first + length] = 1
    scale = (16, round(STEP_UV * 2**16)) if integers else (0, 0)
    start, rate = (2020, 1, 2, 10, 0, 0, 0), round(raw.info["sfreq"])
    sizes = (len(raw.ch_names), 1, *scale, raw.n_times, len(codes))
    header = struct.pack(">i6hi5hih", 2 if integers else 4, *start, rate, *sizes)
    values = np.vstack([counts(raw, float) * (1 if integers else STEP_UV), flags])
    names = "".join({"boundary": "epoc", "BAD": "BAD_"}.get(c, c.zfill(4)) for c in codes).encode()
    path.write_bytes(header + names + values.T.astype(">i2" if integers else ">f4").tobytes())


def gdf(raw, path):
    """Version 1.25, in records of a second."""
    n, rate = len(raw.ch_names), round(raw.info["sfreq"])
    header = b"GDF 1.25" + b"X X".ljust(80) + b" " * 80 + b"2020010210000000"
    header += struct.pack("<q44xqIII", 256 * (n + 1), raw.n_times // rate, 1, 1, n)
    header += b"".join(name.encode().ljust(16) for name in raw.ch_names)
    header += b" " * 80 * n + b"uV      " * n
    for code, value in (("d", -1024.0), ("d", 1024.0), ("q", -16384), ("q", 16384)):
        header += struct.pack(f"<{code}", value) * n
    header += b" " * 80 * n + struct.pack("<i", rate) * n + struct.pack("<i", 3) * n + bytes(32 * n)
    marks = {"BAD": 0x0101, "END": 0x8101, "boundary": 0x7FFE}
    samples, codes = np.array([(n, int(marks.get(label, label))) for n, label in events_of(raw)]).T
    table = b"\x01" + rate.to_bytes(3, "little") + struct.pack("<I", len(codes))
    table += (samples + 1).astype("<u4").tobytes() + codes.astype("<u2").tobytes()
    records = counts(raw, "<i2").reshape(n, -1, rate).swapaxes(0, 1)
    path.write_bytes(header + records.tobytes() + table)


def brainvision(raw, path):
    """With the recorder's own markers, in place of the comments that MNE exports."""
    raw.export(path)
    markers = path.with_suffix(".vmrk")
    text = markers.read_text("utf-8").replace("Comment,boundary", "New Segment,")
    markers.write_text(text.replace("Comment,BAD", "Bad Interval,Amplitude"), "utf-8")


def bids(raw, path):
    path.parent.mkdir()
    raw.copy().set_annotations(None).save(path)
    marks = raw.annotations
    events = {"onset": marks.onset, "duration": marks.duration, "value": list(marks.description)}
    pd.DataFrame(events).to_csv(path.with_name("sub-1_events.tsv"), sep="\t", index=False)


def curry(epochs, path):
    n_epochs, n_channels, n_times = epochs.get_data().shape
    settings = {"FileVersion": 800, "DataFormat": 6, "DataSampOrder": "SAMP", "AmplifierInfo": ""}
    settings |= {"NumSamples": n_times, "NumTrials": n_epochs, "NumChannels": n_channels}
    settings |= {"SampleFreqHz": epochs.info["sfreq"], "SampleTimeUsec": 1e6 / epochs.info["sfreq"]}
    settings |= {
        "TriggerOffsetUsec": 1e6 * epochs.tmin,
        "StartYear": 2020,
        "DataByteOrder": "INTEL",
    }
    settings |= {f"Start{part}": 1 for part in ("Month", "Day", "Hour", "Min", "Sec", "Millisec")}
    device = {"DataUnit": "uV", "NumChanThisGroup": n_channels}
    lines = []
    for name, block in {"DATA_PARAMETERS": settings, "DEVICE_PARAMETERS": device}.items():
        lines += [f"{name} START", *(f" {key} = {block[key]}" for key in block), f"{name} END"]
    lists = {
        "LABELS": epochs.ch_names,
        "SENSORS": [f"0 {60 * n} 100" for n in range(n_channels)],
        "EPOCH_LABELS": [str(code) for code in epochs.events[:, 2]],
        "EPOCH_INFORMATION": [f"1 1 {code} 1 1 0 0" for code in epochs.events[:, 2]],
    }
    for name, rows in lists.items():
        lines += [f"{name} START", f"{name} END", f"{name} START_LIST", *rows, f"{name} END_LIST"]
    Path(f"{path}.dpa").write_text("\n".join(lines) + "\n")
    epochs.get_data(units="uV").swapaxes(1, 2).astype("<f4").tofile(path)


def mff(epochs, path, bad=()):
    """Segments, in a category for each event."""
    from mffpy.bin_writer import BinWriter
    from mffpy.writer import Writer

    signal, categories = BinWriter(round(epochs.info["sfreq"])), {}
    for number, trial in enumerate(epochs.get_data(units="uV")):
        signal.add_block(np.pad(trial, ((0, 30), (0, 0))).astype("f4"), offset_us=0)
        start, stop = signal.epochs[-1].beginTime, signal.epochs[-1].endTime
        zero = start - round(1e6 * epochs.tmin)
        segment = {"beginTime": start, "endTime": stop, "evtBegin": zero, "evtEnd": zero}
        segment["status"] = "bad" if number in bad else "good"
        categories.setdefault(str(epochs.events[number, 2]), []).append(segment)
    writer = Writer(str(path))
    writer.addxml("fileInfo", recordTime=datetime(2020, 1, 2, tzinfo=UTC))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    writer.addbin(signal)
    writer.addxml("categories", categories=categories)
    writer.write()


def erp(evokeds, path):
    first = evokeds[0]
    erpset = {
        "bindata": np.stack([evoked.get_data(units="uV") for evoked in evokeds], axis=-1),
        **{"nchan": len(first.ch_names), "pnts": len(first.times), "nbin": len(evokeds)},
        **{"srate": first.info["sfreq"], "xmin": first.tmin, "datatype": "ERP"},
        "bindescr": np.array([f"{evoked.comment} " for evoked in evokeds], dtype=object),
        "chanlocs": np.array([(name,) for name in first.ch_names], dtype=[("labels", "O")]),
        "ntrials": {"accepted": [evoked.nave for evoked in evokeds]},
    }
    savemat(path, {"ERP": erpset}, appendmat=False)


def erpss(evokeds, path):
    first = evokeds[0]
    lines = ["", 'expdesc="x"', *(f'{n:4}  "{name}"' for n, name in enumerate(first.ch_names))]
    for number, evoked in enumerate([first, *evokeds]):
        lines += ["#", f"#\tbinno {number:10}", f'bindesc="{evoked.comment}"']
        lines += [f"npoints {len(first.times):8}", f"sums {evoked.nave:11}"]
        lines += [f"sampleperiod {round(1e6 / first.info['sfreq']):9}"]
        lines += [f"presampling {round(-1e6 * first.tmin):10}"]
        for wave in evoked.get_data(units="uV"):
            lines += ["#", "#  Channel 0 (x):", "#", "".join(f"{value:8.2f}" for value in wave)]
    path.write_text("\n".join(lines))


def erplab_text(evokeds, folder, in_rows):
    folder.mkdir()
    for evoked in evokeds:
        values = np.vstack([evoked.times * 1000, evoked.get_data(units="uV")])
        cells = np.column_stack([["time", *evoked.ch_names], np.char.mod("%.4f", values)])
        lines = ["\t".join(row) + "\t" for row in (cells if in_rows else cells.T)]
        (folder / f"x_{evoked.comment}.txt").write_text("\n".join(lines))
    return folder / "{subject}_{condition}.txt"


def recording(seed, sfreq_hz):
    rng = np.random.default_rng(seed)
    values = np.rint(rng.normal(0, 8, (3, 10 * sfreq_hz)) / STEP_UV) * STEP_UV
    raw = mne.io.RawArray(values * 1e-6, mne.create_info(CHANNELS, sfreq_hz, "eeg"))
    samples = np.arange(1, 9, 1.25) * sfreq_hz // 1 + rng.integers(0, 9, 7)
    codes = rng.permutation(["11"] * 4 + ["12"] * 3)
    # MNE's export to BrainVision rounds onsets down.
    return raw.set_annotations(mne.Annotations((samples + 1e-3) / sfreq_hz, 0, codes))


def spoil(raw, paused, marked, after_s):
    """Put a pause with a step into one trial, and a blink that is marked as bad into another."""
    rate = raw.info["sfreq"]
    pause, blink = np.rint((raw.annotations.onset[[paused, marked]] + after_s) * rate).astype(int)
    raw[0, pause:] = raw[0, pause:][0] + 30e-6
    raw[0, blink : blink + 8] = raw[0, blink : blink + 8][0] + 40e-6
    onsets_s = (np.array([pause, blink]) + 1e-3) / rate
    raw.annotations.append(onsets_s, [0, 8.001 / rate], ["boundary", "BAD"])
    return raw


def cut(raw):
    events, names = mne.events_from_annotations(raw, {code: int(code) for code in CODES})
    return mne.Epochs(raw, events, names, -0.1, 1, preload=True, reject_by_annotation=False)


def sources(raw, spoilt, folder):
    """Yield every form of the recording. Those that have no marks get only the good trials."""
    uncleaned = cut(raw)
    epochs = uncleaned.copy().drop(spoilt)
    evokeds = epochs.average(by_event_type=True)
    writers = {
        "x_raw.fif": raw.save,
        **dict.fromkeys(("x.set", "x.vhdr", "x.edf"), raw.export),
        "recorder.vhdr": lambda path: brainvision(raw, path),
        "eeg/sub-1_eeg.fif": lambda path: bids(raw, path),
        "x.gdf": lambda path: gdf(raw, path),
        "16.cnt": lambda path: neuroscan(raw, path),
        "32.cnt": lambda path: neuroscan(raw, path, "<i4", tail=b"\x7f" * 1200),
        "float.raw": lambda path: egi(raw, path),
        "integer.raw": lambda path: egi(raw, path, integers=True),
        "x-epo.fif": uncleaned.save,
        "epochs.set": epochs.copy().set_annotations(None).export,
        "x.csv": lambda path: epochs.to_data_frame().to_csv(path),
        "x.parquet": lambda path: epochs.to_data_frame(long_format=True).to_parquet(path),
        "x-ave.fif": lambda path: mne.write_evokeds(path, evokeds),
        "x.erp": lambda path: erp(evokeds, path),
        "erpss.txt": lambda path: erpss(evokeds, path),
    }
    if find_spec("curryreader") and mne.utils.check_version("mne", "1.11"):
        writers["x.cdt"] = lambda path: curry(epochs, path)
    if find_spec("mffpy") and 1e6 % raw.info["sfreq"] == 0:  # Its times are whole µs.
        writers["x.mff"] = lambda path: mff(uncleaned, path, spoilt)
    for name, write in writers.items():
        write(folder / name)
        yield folder / name
    yield from (raw, uncleaned, evokeds)
    for in_rows in (False, True):
        yield erplab_text(evokeds, folder / f"rows-{in_rows}", in_rows)


@pytest.mark.parametrize(("spelling", "ratio"), [(b"uv", 1), (b"\xb5V", 1), (b"mV", 1000)])
def test_a_gdf_channel_in_other_units_is_scaled(spelling, ratio, make_raw, tmp_path):
    gdf(make_raw([(5, "11")]), path := tmp_path / "x.gdf")
    usual = read_signal(path).data
    path.write_bytes(path.read_bytes().replace(b"uV      ", spelling.ljust(8), 1))
    np.testing.assert_allclose(read_signal(path).data, usual * [[ratio], [1], [1]])


@pytest.mark.slow
@pytest.mark.parametrize("sfreq_hz", [100, 128])
@settings(max_examples=4, phases=[Phase.generate], deadline=None, derandomize=True, database=None)
@given(st.integers(0, 1000), st.permutations(range(7)), st.floats(0.02, 0.98), st.booleans())
def test_every_format_agrees_on_any_recording(read, sfreq_hz, seed, order, after_s, rereference):
    compare_formats(read, sfreq_hz, seed, order[:2], after_s, rereference)


def test_every_format_agrees_on_one_recording(read):
    compare_formats(read, 100, 0, [4, 1], 0.4, rereference=True)


def compare_formats(read, sfreq_hz, seed, spoilt, after_s, rereference):
    raw = spoil(recording(seed, sfreq_hz), *spoilt, after_s)
    good = cut(raw).drop(spoilt)
    good = good.set_eeg_reference() if rereference else good
    cleaning = PLAIN | {"reference": "average" if rereference else "recorded"}
    with TemporaryDirectory() as folder:
        for source in sources(raw, spoilt, Path(folder)):
            numbered = str(source).endswith(".mff")
            channels = "E1,E2,E3" if numbered else ()
            [found] = read(source, events=CODES, channels=channels, preprocessing=cleaning)
            np.testing.assert_allclose(found.trials.times_ms, 1000 * good.times, atol=0.01)
            trials = found.trials.pick(CHANNELS) if "Pz" in found.trials.channels else found.trials
            for code in CODES:
                wave = trials.take(trials.metadata["condition"] == code).average()
                expected = good[code].average().get_data(units="uV")
                np.testing.assert_allclose(wave.data_uv, expected, atol=0.02, err_msg=str(source))


def test_a_rejected_block_that_is_never_closed_lasts_to_the_end(read, tmp_path):
    raw = recording(0, 100)
    raw.annotations.append(6.5, 0.1, "BAD")
    neuroscan(raw, path := tmp_path / "x.cnt")
    accept = struct.pack("<HBB", 0, 0, 13 << 4)
    start, _, end = path.read_bytes().rpartition(accept)
    path.write_bytes(start + bytes(4) + end)
    assert list(read(path)[0].trials.metadata.index) == [0, 1, 2, 3]


@pytest.mark.parametrize("dtype", ["<i2", "<i4"])
def test_the_width_of_neuroscans_samples_is_found_without_their_number(dtype, read, tmp_path):
    raw = recording(0, 250).filter(None, 20)
    neuroscan(raw, tmp_path / "x.cnt", dtype, declare=False)
    np.testing.assert_allclose(
        read(tmp_path / "x.cnt")[0].trials.data_uv, read(raw)[0].trials.data_uv, atol=0.1
    )


def test_erplab_bins_by_number_and_empty_ones(read, tmp_path):
    evokeds = mne.Epochs(recording(0, 100), tmin=-0.1, tmax=1).average(by_event_type=True)
    evokeds[0].comment, evokeds[1].data[:] = "Rare, correct", 0
    erp(evokeds, tmp_path / "x.erp")
    [found] = read(tmp_path / "x.erp", events="B1,12")
    assert found.trials.metadata[["condition", "n_averaged"]].to_numpy().tolist() == [["B1", 4]]
    assert found.dropped == {"empty bin": 1}


def test_erplab_text_without_channel_names_is_not_taken_for_trials(cube, read):
    table = pd.DataFrame(cube[0, 0], columns=[f"{ms:.4f}" for ms in range(-40, 280, 4)])
    with pytest.raises(InputError, match="channels or trials"):
        read(table)
    np.testing.assert_array_equal(read(table, channels="Fz,Pz")[0].trials.data_uv, cube[0, :1])
