"""How the command ends when it is told to, or when its reader leaves."""

import os
import signal
import subprocess
import sys

import pytest
from released.surface import DESIGNS

from support.loop import started, wait_until


def test_nothing_slow_is_imported_before_ctrl_c_is_answered():
    code = "import sys, zonotube.cli; assert not {'numpy', 'pydantic'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("number", "made"), [(signal.SIGINT, "*"), (signal.SIGTERM, "*/zonotube-*/src/*.c")]
)
def test_a_signal_while_it_loads_or_compiles_leaves_nothing(number, made, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    log = tmp_path / "run.csv"
    with started("simulate", DESIGNS["room"], "--steps", 10**7, "-o", log) as process:
        wait_until(lambda: any(tmp_path.glob(made)))
        process.send_signal(number)
        assert process.communicate(timeout=60)[1].strip() == "zonotube: interrupted"
    assert (process.returncode, list(tmp_path.iterdir())) == (128 + number, [])


@pytest.mark.parametrize(("name", "status"), [("rough", 1), ("servo", 0)])
def test_a_reader_that_leaves_changes_no_verdict(name, status):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        words = [sys.executable, "-m", "zonotube", "verify", DESIGNS[name], "--json"]
        done = subprocess.run(words, stdout=pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (status, b"")
