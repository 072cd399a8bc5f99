import math
import os

import pytest

import zonotube
from zonotube.hil.runs.table import encode, new_stream


def test_text_stays_text_and_numbers_stay_exact():
    row = ["=1+1", "-x", "a,b", -0.1 - 0.2, math.nan, 3]
    assert encode([row]) == b"'=1+1,'-x,\"a,b\",-0.30000000000000004,,3\n"


def test_rows_are_in_the_file_as_soon_as_they_are_written(tmp_path):
    path = tmp_path / "new" / "log.csv"
    with new_stream(path, ["t", "x"]) as stream:
        stream.write([[0, 1.5]])
        assert path.read_text() == "t,x\n0,1.5\n"


def test_a_log_is_never_overwritten_and_an_empty_one_is_not_left(tmp_path):
    path = tmp_path / "log.csv"
    with new_stream(path, ["t"]):
        pass
    assert not path.exists()
    path.write_text("precious")
    with pytest.raises(zonotube.SpecError, match="never overwritten"), new_stream(path, ["t"]):
        pass
    assert path.read_text() == "precious"


def test_a_full_disk_leaves_whole_rows(tmp_path, monkeypatch):
    path, write = tmp_path / "log.csv", os.write

    def fill_up(descriptor, content):
        write(descriptor, content[:2])
        raise OSError(28, "No space left on device")

    with new_stream(path, ["x"]) as stream, monkeypatch.context() as patch:
        stream.write([[1.5]])
        patch.setattr(os, "write", fill_up)
        with pytest.raises(zonotube.SpecError, match="No space left"):
            stream.write([[1234.5]])
    assert path.read_text() == "x\n1.5\n"
