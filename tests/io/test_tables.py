import gzip
import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from erpbench import InputError
from erpbench.io import read_table
from erpbench.io.tables import text
from erpbench.io.units import even_times

TIMES_MS = (np.arange(80) - 10) * 1000 / 256


def check(recordings, cube):
    assert [recording.subject for recording in recordings] == ["007", "Zoë"]
    for recording, expected in zip(recordings, cube, strict=True):
        trials = recording.trials
        assert trials.channels == ("Fz", "Pz")
        np.testing.assert_allclose(trials.data_uv, expected, atol=1e-9)
        np.testing.assert_allclose(trials.times_ms, TIMES_MS, atol=1e-9)
        assert list(trials.metadata.index) == [0, 1, 2, 3]
        assert list(trials.metadata["condition"]) == ["rare", "None"] * 2
        assert list(trials.metadata["rt_ms"]) == [400.5, 401.5, 402.5, 403.5]


def csv(table, **how):
    return table.to_csv(index=False, **how)


def melt(table):
    return table.melt(list(table.columns[:5]), var_name="Electrode", value_name="Amplitude")


def widen(table):
    keys = ["Subject", "Trial", "Condition", "RT", "Electrode"]
    return melt(table).pivot(index=keys, columns="Time", values="Amplitude").reset_index()


SAVED = {
    "plain": lambda t: csv(t).encode(),
    "byte-order mark": lambda t: csv(t).encode("utf-8-sig"),
    "utf-16": lambda t: csv(t, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda t: csv(t).encode("utf-16-be"),
    "decimal commas": lambda t: csv(t, sep=";", decimal=",").encode(),
    "quoted decimal commas": lambda t: csv(t, decimal=",").encode(),
    "spaces": lambda t: t.to_string(index=False).encode(),
    "padded": lambda t: csv(t).replace(",", " , ").encode(),
    "old mac": lambda t: csv(t, lineterminator="\r").encode(),
    "title": lambda t: ("Oddball, 2024\nsite B,,,,,,\n\n" + csv(t) + ",,,,,,\n\n").encode(),
    "blank rows": lambda t: csv(t).replace("\n", "\n\n").encode(),
    "trailing delimiter": lambda t: csv(t).replace("\n", ",\n").encode(),
    "pandas index": lambda t: t.to_csv().encode(),
    "R row names": lambda t: t.to_csv(index_label=False).encode(),
    "joined files": lambda t: (csv(t[:320]) + csv(t[320:])).encode(),
    "typeset minus": lambda t: csv(t).replace("-", "−").encode(),
    "decomposed accents": lambda t: unicodedata.normalize("NFD", csv(t)).encode(),
    "other delimiters in text": lambda t: csv(t.assign(Sentence="so; or | not")).encode(),
    "gzip": lambda t: gzip.compress(csv(t).encode()),
    "parquet": lambda t: t.to_parquet(),
    "upper case": lambda t: csv(t.rename(columns=str.upper)).encode(),
    "lower case": lambda t: csv(t.rename(columns=str.lower)).encode(),
    "shuffled": lambda t: csv(t.sample(frac=1, random_state=0)).encode(),
    "rounded times": lambda t: csv(t.assign(Time=t.Time.round())).encode(),
    "rounded seconds": lambda t: csv(
        t.assign(Time=(t.Time / 1e3).round(3), RT=t.RT / 1e3)
    ).encode(),
    "volts": lambda t: csv(t.assign(Fz=t.Fz / 1e6, Pz=t.Pz / 1e6)).encode(),
    "millivolts": lambda t: csv(t.assign(Fz=t.Fz / 1e3, Pz=t.Pz / 1e3)).encode(),
    "units in headings": lambda t: csv(
        t.rename(columns={"Time": "Time (ms)", "Fz": "Fz [µV]", "Pz": "Pz_uV"})
    ).encode(),
    "other signals": lambda t: csv(t.assign(VEOG=t.Fz, Sample=t.index, Oz=np.nan)).encode(),
    "row per channel": lambda t: csv(melt(t)).encode(),
    "column per time": lambda t: csv(widen(t)).encode(),
    "column per time, commas": lambda t: csv(widen(t), sep=";", decimal=",").encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_every_way_of_saving_gives_the_same_trials(how, table, cube, read, tmp_path):
    (tmp_path / "eeg.csv").write_bytes(SAVED[how](table))
    check(read(tmp_path / "eeg.csv"), cube)


def test_data_frame_is_read_and_left_alone(table, cube, read):
    indexed = table.astype({"Condition": "category"}).set_index(["Subject", "Trial"])
    before = indexed.copy()
    check(read(indexed), cube)
    pd.testing.assert_frame_equal(indexed, before)


def test_mne_data_frames(make_raw, read):
    import mne

    epochs = mne.Epochs(make_raw([(2, "a"), (5, "b"), (8, "a")]), preload=True)
    for long_format in (False, True):
        [recording] = read(epochs.to_data_frame(long_format=long_format))
        trials = recording.trials.pick(epochs.ch_names)
        np.testing.assert_allclose(trials.data_uv, epochs.get_data(units="uV"))
        assert list(trials.metadata["condition"]) == ["a", "b", "a"]


def test_bare_wide_table_has_one_channel_and_trials_in_row_order(cube, read):
    wide = pd.DataFrame(cube[0, :, 1], columns=[f"t{ms}" for ms in range(-40, 280, 4)])
    [recording] = read(wide, channels=["Pz"])
    np.testing.assert_array_equal(recording.trials.at(["Pz"]), cube[0, :, 1])
    assert recording.trials.times_ms[0] == -40
    assert not recording.averaged


@pytest.mark.parametrize("damaged", ["t-40", "t276"])
def test_a_damaged_heading_at_either_end_of_the_times_is_refused(damaged, cube, read):
    wide = pd.DataFrame(cube[0, :, 1], columns=[f"t{ms}" for ms in range(-40, 280, 4)])
    with pytest.raises(InputError, match=f"'{damaged}#' stands where the time {damaged[1:]} would"):
        read(wide.rename(columns={damaged: f"{damaged}#"}), channels=["Pz"])
    [recording] = read(wide.assign(log2_frequency=0.5), channels=["Pz"])
    assert len(recording.trials.times_ms) == 80


def test_table_without_trials_holds_averages(table, cube, read):
    first, _ = read(table[table.Trial < 3].drop(columns=["Trial", "RT"]), events=["rare"])
    assert first.averaged
    np.testing.assert_array_equal(first.trials.data_uv, cube[0, :1])


def test_trials_counted_from_zero_keep_their_numbers(table, read):
    first, _ = read(table.assign(Trial=table.Trial - 1).query("Trial != 1"))
    assert list(first.trials.metadata.index) == [0, 2, 3]


def test_dead_trials_channels_and_subjects_do_not_stop_the_rest(table, cube, read):
    table = table.rename(columns={"Fz": "ROI"}).assign(Cz=0.0, P3=table.Trial * 2.0)
    table.loc[table.Subject == "Zoë", ["ROI", "Pz"]] = 0.0
    table.loc[table.Trial == 2, "ROI"] = np.nan
    live, dead = read(table)
    assert live.trials.channels == dead.trials.channels == ("ROI", "Pz", "Cz")
    assert list(live.trials.metadata["P3"]) == [2, 4, 6, 8]
    assert np.isnan(live.trials.data_uv[1, 0]).all()
    np.testing.assert_array_equal(live.trials.data_uv[:, 1], cube[0, :, 1])
    assert not dead.trials.data_uv[0].any()


REFUSED = {
    "duplicate sample at Subject 007, Trial 1, Condition rare, time 0 ms": lambda t: pd.concat(
        [t, t[10:11]]
    ),
    "missing sample at Subject Zoë, Trial 1, Condition rare, time 0 ms": lambda t: t.drop(330),
    "time goes from -3.90625 to 3.90625 ms": lambda t: t[t.Time != 0],
    "duplicate sample at .* Electrode Fz": lambda t: pd.concat([melt(t), melt(t)[:1]]),
    "'oops' in column 'Pz', data row 6": lambda t: t.assign(
        Pz=t.Pz.astype(object).mask(t.index == 5, "oops")
    ),
    "data row 4 has no Time": lambda t: t.assign(Time=t.Time.mask(t.index == 3)),
    "data row 17 has no Trial": lambda t: pd.concat(
        [widen(t), pd.DataFrame({"Subject": ["Total"]})]
    ),
    "subject Zoë.*impossible for EEG": lambda t: t.assign(
        Fz=t.Fz.mask(t.index > 319, t.Fz / 1e3), Pz=t.Pz.mask(t.index > 319, t.Pz / 1e3)
    ).pipe(lambda t: pd.concat([t, t[:320].assign(Subject="008")])),
    "neither a Time column": lambda t: t.rename(columns={"Time": "When"}),
    "could be ms or sample numbers": lambda t: t.assign(Time=t.index % 80),
    "cannot tell the units.*µV or mV": lambda t: t.assign(Fz=t.Fz / 40, Pz=t.Pz / 40),
    "no rows of data": lambda t: t[:0],
}


@pytest.mark.parametrize("message", REFUSED)
def test_faults_are_named(message, table, read, tmp_path):
    REFUSED[message](table).to_csv(tmp_path / "eeg.csv", index=False)
    with pytest.raises(InputError, match=f"eeg.csv.*{message}"):
        read(tmp_path / "eeg.csv")


def test_metadata_that_changes_in_one_trial_is_not_taken_for_a_channel(table, read):
    table = pd.concat([table, table.assign(Trial=table.Trial + 4)], ignore_index=True)
    table.loc[5, "RT"] = 999
    with pytest.raises(InputError, match="'RT' has one value in most trials"):
        read(table)


def test_conditions_that_differ_in_case_alone_need_a_decision(table, read):
    table.loc[table.Trial == 3, "Condition"] = "RARE"
    with pytest.raises(InputError, match="--ignore-events RARE"):
        read(table, events=["rare"])
    first, _ = read(table, events=["rare"], ignore_events="RARE")
    assert list(first.trials.metadata.index) == [0]


def test_clock_times_are_refused(read):
    samples = np.arange(3000)
    with pytest.raises(InputError, match="do not share their times"):
        read(pd.DataFrame({"Trial": samples // 100, "Time": samples * 4, "Pz": samples % 30}))


def test_another_column_as_the_condition(table, cube, read):
    table = table.assign(
        Trial=(table.Trial + 1) // 2, Speed=np.where(table.RT < 402, "fast", "slow")
    )
    first, _ = read(table, condition_column="speed", events=["slow"])
    np.testing.assert_array_equal(first.trials.data_uv, cube[0, [3, 2]])


def test_declared_units_settle_doubt_and_are_questioned(table, cube, read):
    first, _ = read(table.assign(Fz=table.Fz / 40, Pz=table.Pz / 40), units="uV")
    np.testing.assert_allclose(first.trials.data_uv, cube[0] / 40)
    with pytest.raises(InputError, match=r"impossible for EEG.*--units uV"):
        read(table, units="V")
    with pytest.raises(InputError, match=r"impossible for an epoch in s. Pass --time-units ms"):
        read(table, time_units="s")


def test_declared_time_units_overrule_the_heading(table, read):
    mislabelled = table.assign(Time=table.Time - table.Time.min()).query("Trial == 1")
    mislabelled = mislabelled.drop(columns="Trial").rename(columns={"Time": "Time (s)"})
    first, _ = read(mislabelled, time_units="ms", preprocessing={"baseline_ms": "off"})
    np.testing.assert_allclose(first.trials.times_ms, np.arange(80) * 1000 / 256)


@given(st.sampled_from([100, 128, 250, 256, 500, 512]), st.integers(-200, 0), st.integers(0, 2))
def test_rounded_time_stamps_are_restored(sfreq_hz, first, decimals):
    times = (first + np.arange(sfreq_hz)) * 1000 / sfreq_hz
    np.testing.assert_allclose(even_times(times.round(decimals), ""), times, atol=1e-9)
    with pytest.raises(InputError, match="samples are missing"):
        even_times(np.delete(times.round(decimals), sfreq_hz // 2), "")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04....", "is a spreadsheet"),
        ("id,name\n1,Zoë\n".encode() + "2,Zoë\n".encode("cp1252"), "line 3: .* several encodings"),
        (b"item;count\n1;1,234\n2;2,500\n", "'1,234' .* decimal comma or a thousands separator"),
        (b"a,b,a\n1,2,3\n", "two columns called 'a'"),
        (b"a,b\n1,2\n1,2,3\n1,2\n1,2\n1,2\n", "row 2 has more cells"),
        (b"a,b\n1,2\n1,2,3,4\n1,2\n1,2\n1,2\n", "line 3 has more cells"),
        (gzip.compress(b"a,b\n1,2\n" * 99, mtime=0)[:-9], "cannot be read as a table"),
    ],
)
def test_unreadable_text_is_refused(content, message, tmp_path):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(InputError, match=f"t.csv.*{message}"):
        read_table(tmp_path / "t.csv")


def test_participants_table(tmp_path):
    (tmp_path / "p.csv").write_text("Participant;Age;Income\n007;21,5;1.200\nNA;n/a;900\n")
    table = read_table(tmp_path / "p.csv")
    assert list(table["Participant"]) == ["007", "NA"]
    np.testing.assert_array_equal(table["Age"], [21.5, np.nan])
    assert list(table["Income"]) == [1200, 900]


def test_size_limit_counts_unzipped_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_TABLE_BYTES", 1000)
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 1000))
    with pytest.raises(InputError, match="over the limit"):
        read_table(tmp_path / "t.csv.gz")


@pytest.mark.parametrize(
    ("folder", "channel", "n_subjects"), [("word-frequency", "Pz", 10), ("gam-reference", "ROI", 4)]
)
def test_real_tables_match_a_pivot(folder, channel, n_subjects, data, read):
    path = data / folder / "trials.csv.gz"
    recordings, source = read(path), pd.read_csv(path, dtype={"Subject": str})
    assert len(recordings) == n_subjects
    rows = source[source.Subject == recordings[-1].subject]
    key = "Trial" if "Trial" in rows else "Item"
    trials = recordings[-1].trials
    expected = rows.pivot(index=key, columns="Time", values=channel)
    np.testing.assert_array_equal(trials.at([channel]), expected)
    own = rows.drop(columns=["Subject", "Time", *trials.channels]).groupby(key).first()
    for name in own:
        assert list(trials.metadata[name]) == list(own[name])


def test_wide_rows_without_trial_numbers_are_paired_in_order(table, cube, read):
    wide = widen(table).query("Subject == '007'").drop(columns="Trial")
    [recording] = read(wide)
    np.testing.assert_allclose(recording.trials.data_uv, cube[0])
    assert recording.trials.metadata["rt_ms"].to_dict() == {0: 400.5, 1: 401.5, 2: 402.5, 3: 403.5}
    with pytest.raises(InputError, match="some channels have more rows"):
        read(wide.drop(index=1, columns="RT"))
    with pytest.raises(InputError, match="'RT' differs between the channels"):
        read(wide.iloc[[4, 1, 2, 3, 0, 5, 6, 7]])


@pytest.mark.parametrize("column", ["Condition", "cell"])
def test_conditions_that_look_like_one_number_stay_apart(column, table, read, tmp_path):
    table = table.drop(columns="Condition")
    table[column] = np.where(table["Trial"] < 2, "1.1", "1.10")
    table.to_csv(tmp_path / "x.csv", index=False)
    first, _ = read(tmp_path / "x.csv", events="1.1,1.10", condition_column=column)
    assert first.matched == {("1.1", "1.1"): 1, ("1.10", "1.10"): 3}


def test_more_numbered_channels_than_times(read):
    values = np.random.default_rng(0).normal(0, 5, (20, 32))
    table = pd.DataFrame(values, columns=range(1, 33)).assign(Time=np.arange(20) * 10 - 50)
    np.testing.assert_array_equal(read(table)[0].trials.at(["12"]), [values[:, 11]])


@pytest.mark.parametrize("heading", ["", "label"])
def test_rows_that_are_channels_are_not_taken_for_trials(heading, cube, read, tmp_path):
    table = pd.DataFrame(cube[0, 0], ["Fz", "Pz"], np.arange(80) * 4 - 40).rename_axis(
        heading or None
    )
    table.to_csv(tmp_path / "x.csv")
    for source in (table, tmp_path / "x.csv"):
        np.testing.assert_array_equal(read(source)[0].trials.data_uv, cube[0, :1])
    with pytest.raises(InputError, match="the rows are named front, back"):
        read(table.set_axis(["front", "back"]))


def test_a_cell_may_span_lines_but_not_swallow_rows(tmp_path):
    (file := tmp_path / "x.csv").write_text('item,text,n\n1,"two\nlines",5\n2,one,6\n')
    assert read_table(file)["text"].tolist() == ["two\nlines", "one"]
    file.write_text('item,text,n\n1,"a, b,5\n2,c,6\n3,d",7\n4,e,8\n')
    with pytest.raises(InputError, match="line 2: a quotation mark"):
        read_table(file)


def test_averages_of_two_factors(table, cube, read):
    cells = table.assign(load=np.where(table["Trial"] > 2, "high", "low"))
    cells = cells.drop(columns=["Trial", "RT"]).rename(columns={"Condition": "tone"})
    recording = read(cells)[0]
    assert recording.averaged
    cell = recording.trials.metadata.eval("tone == 'rare' and load == 'high'")
    np.testing.assert_array_equal(recording.trials.data_uv[cell], cube[0, [2]])


@pytest.mark.parametrize("in_rows", [False, True])
def test_eeglabs_text_export_of_epochs_end_to_end(in_rows, table, cube, read, tmp_path):
    cells = table.loc[table["Subject"] == "007", ["Time", "Fz", "Pz"]]
    cells = cells.T if in_rows else cells
    cells.to_csv(tmp_path / "x.txt", sep="\t", index=in_rows, header=not in_rows)
    np.testing.assert_array_equal(read(tmp_path / "x.txt")[0].trials.data_uv, cube[0])


def test_a_predictor_called_x1_is_no_time(table, cube, read):
    wide = table.pivot(index=["Subject", "Trial", "Condition"], columns="Time", values="Pz")
    trials = read(wide.assign(x1=np.arange(8.0)))[0].trials
    assert list(trials.metadata["x1"]) == [0, 1, 2, 3]
    np.testing.assert_array_equal(trials.data_uv[:, 0], cube[0, :, 1])


def test_windows_1252(table, read, tmp_path):
    table.to_csv(tmp_path / "x.csv", index=False, encoding="cp1252")
    assert [recording.subject for recording in read(tmp_path / "x.csv")] == ["007", "Zoë"]
