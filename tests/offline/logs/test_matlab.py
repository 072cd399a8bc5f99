"""MATLAB files give the transitions of the clean log, or say how to save them."""

import io
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat
from scipy.io.matlab import MatlabObject

from support import shared
from support.logs import CLEAN, U, X, small_spec, table
from zonotube.offline.errors import DataError
from zonotube.offline.logs import matlab, read_transitions
from zonotube.offline.spec import MAX_ROWS
from zonotube.offline.spec.reader import read_spec

T = np.arange(len(X), dtype=float)
VECTORS = {"t": T, "x": X, "u": U}
NUMBERED = ["data.time=1", "inputs.u.column=2", "states.x.column=3"]


def saved(variables, **options):
    file = io.BytesIO()
    savemat(file, variables, **options)
    return file.getvalue()


def read(folder, content, overrides=()):
    (folder / "log.mat").write_bytes(content)
    return read_transitions(read_spec(small_spec(), data=folder / "log.mat", overrides=overrides))


def records(**fields):
    return np.array(list(zip(*fields.values(), strict=True)), [(name, "O") for name in fields])


FORMS = {
    "rows": (saved(VECTORS), []),
    "columns": (saved(VECTORS, oned_as="column"), []),
    "compressed": (saved(VECTORS, do_compression=True), []),
    "version 4": (saved(VECTORS, format="4"), []),
    "among others": (saved(VECTORS | {"u": U.astype("u1"), "note": "a", "K": np.eye(2)}), []),
    "matrix": (saved({"data": np.column_stack([T, U, X]), "gains": [1, 2]}), NUMBERED),
    "wide matrix": (saved({"data": np.vstack([T, U, X])}), NUMBERED),
    "matrix by name": (
        saved({"t": T, "z": np.column_stack([U, X])}),
        ["inputs.u.column=z_1", "states.x.column=z_2"],
    ),
    "struct": (saved({"log": VECTORS}), []),
    "two structs": (
        saved({"a": {"t": T, "x": -X, "u": -U}, "b": VECTORS}),
        ["data.time=b.t", "inputs.u.column=b.u", "states.x.column=b.x"],
    ),
    "struct array": (saved({"log": records(**VECTORS)}), []),
    "Simulink": (saved({"out": {"t": T, "signals": records(values=[X, U], label="xu")}}), []),
    "-ascii": ("".join(f"{t:e} {u:e} {x:e}\n" for t, u, x in np.c_[T, U, X]).encode(), NUMBERED),
}


@pytest.mark.parametrize("form", FORMS)
def test_form(form, tmp_path):
    assert np.array_equal(table(read(tmp_path, *FORMS[form])), CLEAN)


def test_the_measured_dryer():
    V, temperature = next(
        v for k, v in loadmat(shared("logs/hairdryer.mat")).items() if k[0] != "_"
    ).T
    found = read_transitions(read_spec(shared("cases/dryer.toml")))
    assert np.array_equal(table(found), np.c_[temperature[:-1], V[:-1], temperature[1:]])


IDDATA = MatlabObject(records(OutputData=[X]), "iddata")


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def opaque(name):
    """A table as MATLAB saves it: its names, and a number that refers to data elsewhere."""
    names = b"".join(element(1, text) for text in (name, b"MCOS", b"table"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + saved({"n": 1})[128:])


HDF5 = b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF\r\n\x1a\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HDF5, r"v7\.3 .* save\('log.mat', '-v7'\)"),
        (saved({"z": IDDATA}), "`z` as a MATLAB object.*Save plain arrays"),
        (saved({"t": T, "u": U, "z": IDDATA}), "no column `x`.*`z` as a MATLAB object"),
        (saved({"t": T}) + opaque(b"rig"), "no column `x`.*`rig` as a MATLAB object"),
        (saved(VECTORS | {"u": U[1:]}), "`u` has 119 rows, `x` has 120"),
        (saved(VECTORS | {"x": X / np.sign(T).clip(1e-40)}), "line 1, column `x`.*too large"),
        (saved(VECTORS)[:300], "is damaged"),
        (saved({"x": np.zeros(MAX_ROWS + 1, "u1")}), "more than 1,000,000 rows"),
        (saved({"x": np.zeros((1001, 1001), "u1")}), "more than 1,000 signals"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusal(content, message, tmp_path):
    with pytest.raises(DataError, match=message):
        read(tmp_path, content)


def test_a_small_file_that_unpacks_to_too_much_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(matlab, "MAX_LOG_BYTES", 2**20)
    with pytest.raises(DataError, match="unpacks to more than 1 MB"):
        read(tmp_path, saved({"x": np.zeros(2**18, "u1")}, do_compression=True))
    monkeypatch.setattr("scipy.io.loadmat", None)
    with pytest.raises(DataError, match="unpacks to more than 1 MB"):
        read(tmp_path, saved({"x": np.zeros(2**18)}, do_compression=True))


@given(st.sampled_from(["rows", "compressed", "struct"]), st.floats(0, 0.95))
def test_a_file_that_is_cut_short_is_refused(tmp_path_factory, form, part):
    content, _ = FORMS[form]
    with pytest.raises(DataError):
        read(tmp_path_factory.mktemp("cut"), content[: int(part * len(content))])
