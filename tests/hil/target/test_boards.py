import pytest

from zonotube.hil.target.boards import BOARDS, find_board
from zonotube.offline.errors import SpecError


def test_the_boards_describe_themselves():
    assert BOARDS == ("mps2-an386", "mps2-an500", "stm32f405")
    assert [find_board(name).precision for name in BOARDS] == ["single", "double", "single"]
    assert find_board("stm32f405").flash.origin == 0x08000000


def test_an_unknown_board_lists_the_known_ones():
    with pytest.raises(SpecError, match=r"no board 'esp32'\. Choose mps2-an386, mps2-an500"):
        find_board("esp32")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("zonotube board", "my board", "no `/\\* zonotube board` comment"),
        ('"single"', "single", "not TOML"),
        ('"single"', '"half"', "`precision`"),
        ("size = 0x20000", "size = 0", "`ram.size`"),
        ("qemu =", "emulator =", "`emulator`"),
    ],
)
def test_a_mistake_in_a_port_is_named(tmp_path, old, new, words):
    port = tmp_path / "mine.c"
    port.write_text(find_board("stm32f405").port.read_text().replace(old, new))
    with pytest.raises(SpecError, match=words):
        find_board(str(port))


def test_a_port_saved_on_windows_is_read(tmp_path):
    original = find_board("stm32f405")
    port = tmp_path / "mine.c"
    port.write_text(original.port.read_text(), encoding="utf-8-sig", newline="\r\n")
    assert find_board(str(port)).flags == original.flags
