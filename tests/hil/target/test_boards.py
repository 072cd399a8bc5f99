import pytest

from zonotube.hil.target.boards import BOARDS, find_board
from zonotube.offline.errors import SpecError


def test_the_boards_describe_themselves():
    assert BOARDS == ("microbit", "mps2-an386", "mps2-an500", "stm32f405")
    assert [find_board(name).precision for name in BOARDS] == [
        "single",
        "single",
        "double",
        "single",
    ]
    assert find_board("stm32f405").flash.origin == 0x08000000


def test_an_unknown_board_lists_the_known_ones():
    with pytest.raises(SpecError, match=r"no board 'esp32'\. Choose microbit, mps2-an386"):
        find_board("esp32")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("zonotube board", "my board", "no `/\\* zonotube board` comment"),
        ('"single"', "single", "not TOML"),
        ('"single"', '"half"', "`precision`"),
        ("size = 0x20000", "size = 0", "`ram.size`"),
        ('qemu = "', 'emulator = "', "`emulator`"),
        ("pins =", "pin =", "`serial.usart1.pin`"),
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


def test_a_serial_port_is_chosen_by_name_and_the_default_stays():
    assert find_board("stm32f405").link.pins == "TX on PA9, RX on PA10"
    assert find_board("stm32f405", "USART6").link.pins == "TX on PC6, RX on PC7"
    with pytest.raises(SpecError, match=r"no serial port 'uart9'.*usart6 \(TX on PC6"):
        find_board("stm32f405", "uart9")
    with pytest.raises(SpecError, match="has only one"):
        find_board("microbit", "usart6")
