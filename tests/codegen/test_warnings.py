"""The generated C as two files in one folder. tests/ports has every compiler at every level."""

import pytest

from support.compilers import complaints, two_files


@pytest.mark.parametrize(
    ("name", "precision", "compiler", "level"),
    [
        ("one_state", "single", "gcc", "-O2"),
        ("one_state", "single", "clang-m4", "-O2"),
        ("oven", "double", "clang", "-O0"),
        ("oven", "single", "gcc-m0", "-Os"),
        ("guarded", "single", "clang-m4", "-Os"),
    ],
)
def test_it_compiles_with_no_include_path_and_no_warning(
    tmp_path, name, precision, compiler, level
):
    assert complaints(compiler, level, two_files(name, precision, tmp_path)) == ""
