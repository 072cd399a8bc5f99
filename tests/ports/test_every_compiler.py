"""The generated C draws no warning, from any compiler at any level."""

import pytest

from support.compilers import COMPILERS, complaints, two_files

LEVELS = ("-O0", "-O1", "-O2", "-O3", "-Os", "-Og")


@pytest.mark.parametrize("compiler", COMPILERS)
@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("name", ["one_state", "best_effort", "oven", "weather", "rover"])
def test_no_warning(tmp_path, name, precision, compiler):
    source = two_files(name, precision, tmp_path)
    said = "".join(
        f"{level}\n{text}" for level in LEVELS if (text := complaints(compiler, level, source))
    )
    assert not said, said
