import json

import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from erpbench import InputError
from erpbench.engine.folder import claim, read_manifest
from erpbench.io.output import atomic, read_csv, write_csv


@given(st.text("=+-@'1a,\" <µNA", max_size=6))
@example("=1+1")
@example("'=1+1")
@example("NA")
@example("007")
def test_text_survives_csv_and_is_never_a_formula(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "text.csv"
    write_csv(path, pd.DataFrame({"label": [text], "value": [-1.5]}))
    assert read_csv(path, ["label"]).iloc[0].tolist() == [text, -1.5]
    assert not path.read_text().splitlines()[1].lstrip('"').startswith(("=", "@"))


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("old")
    with pytest.raises(OSError, match="full"), atomic(path) as scratch:  # noqa: PT012
        scratch.write_text("ne")
        raise OSError("full")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "message"), [("thesis.tex", "did not write"), ("manifest.json", "not written by")]
)
def test_a_foreign_folder_is_left_alone(tmp_path, name, message):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match=message), claim(tmp_path, "run"):
        pass
    assert [file.name for file in tmp_path.iterdir()] == [name]


def test_one_writer_at_a_time_and_one_kind_of_result(tmp_path):
    with claim(tmp_path, "run"), pytest.raises(InputError, match="another erpbench is writing"):
        claim(tmp_path, "run").__enter__()
    with pytest.raises(InputError, match="unfinished run"):
        read_manifest(tmp_path)
    with pytest.raises(InputError, match="holds results of `erpbench run`"):
        claim(tmp_path, "measure").__enter__()


def test_a_newer_format_is_refused(tmp_path):
    with claim(tmp_path, "run"):
        pass
    path = tmp_path / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    with pytest.raises(InputError, match=r"format_version 99.*Upgrade erpbench"):
        read_manifest(tmp_path)
