"""Small programs on the emulated boards: the timer, faults, and the bound on the stack."""

import struct

import pytest

from support import tool
from zonotube.hil.link.port import Disconnected
from zonotube.hil.target.boards import BOARDS, find_board
from zonotube.hil.target.cross import compile_program
from zonotube.hil.target.emulator import emulate, run_program
from zonotube.hil.target.stack import INTERRUPT_FRAME, stack_bound
from zonotube.offline.errors import ToolError

M4 = "mps2-an386"
STRICT = ("-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Werror")
PRELUDE = """
#include <math.h>
#include "zt_board.h"

void report(uint32_t value)
{
    for (int i = 0; i < 4; i++) zt_board_write((uint8_t)(value >> 8 * i));
}

/* The emulator's memory starts as zeros. */
void report_stack(void)
{
    extern uint32_t zt_board_bss_end[], zt_board_stack_top[];
    const volatile uint32_t *word = zt_board_bss_end;
    while (*word == 0) word++;
    report((uint32_t)((uintptr_t)zt_board_stack_top - (uintptr_t)word));
}
"""


@pytest.fixture
def program(tmp_path):
    tool("arm-none-eabi-gcc")
    tool("qemu-system-arm")

    def write(code):
        (tmp_path / "main.c").write_text(PRELUDE + code)
        return [tmp_path / "main.c"]

    return write


def reports(board, sources):
    return [value for (value,) in struct.iter_unpack("<I", run_program(board, sources, STRICT))]


def bound(sources, board=M4):
    elf = sources[0].with_suffix(".elf")
    compile_program(find_board(board), elf, sources)
    return stack_bound(elf)


@pytest.mark.parametrize("board", BOARDS)
def test_the_timer_counts_instructions_exactly(program, board):
    code = """
    volatile uint32_t rounds[] = {1, 2, 7, 1000, 3000000};
    int main(void)
    {
        for (int i = 0; i < 5; i++) {
            register uint32_t left __asm__("r4") = rounds[i];
            __asm__ volatile("" : "+r"(left));
            zt_board_start_timer();
            __asm__ volatile(".syntax unified\\n 1: subs %0, #1\\n bne 1b" : "+r"(left) : : "cc");
            report((uint32_t)ZT_BOARD_INSTRUCTIONS(zt_board_stop_timer()));
        }
        return 0;
    }"""
    *short, wrapped = reports(board, program(code))
    assert short == [2, 4, 14, 2000]
    assert 6_000_000 <= wrapped < 6_000_100


def test_periods_of_one_clock_convert_exactly_to_another(program):
    cases = [
        (0, 7, 9),
        (2**62, 10**9, 168 * 10**6),
        (2**40 + 1, 16 * 10**6, 10**9),
        (12, 5, 2**32 - 1),
    ]
    calls = (f"wide(zt_board_convert({n}ull, {old}u, {new}u));" for n, old, new in cases)
    code = "static void wide(uint64_t n) { report((uint32_t)n); report((uint32_t)(n >> 32)); }"
    sources = program(f"{code} int main(void) {{ {' '.join(calls)} return 0; }}")
    found = struct.unpack(f"<{len(cases)}Q", run_program(M4, sources, STRICT))
    assert list(found) == [n * new // old for n, old, new in cases]


@pytest.mark.parametrize("body", ["return 1;", "__builtin_trap();"])
def test_a_program_that_fails_or_faults_is_an_error(program, body):
    with pytest.raises(ToolError, match="failed or faulted"):
        run_program(M4, program(f"int main(void) {{ {body} }}"))


def test_a_program_that_hangs_is_stopped(program):
    with pytest.raises(ToolError, match="did not finish"):
        run_program(M4, program("int main(void) { return zt_board_read(); }"), timeout=0.1)


def test_an_emulator_that_stops_is_quoted(program, tmp_path):
    with (
        pytest.raises(Disconnected, match=r"(?s)has stopped.*absent\.elf"),
        emulate(find_board(M4), tmp_path / "absent.elf") as port,
    ):
        port.read(20)


@pytest.mark.parametrize("board", [M4, "mps2-an500", "microbit"])
def test_the_stack_bound_covers_pointers_and_libraries_and_is_close(program, board):
    sources = program("""
    static double leaf(double x)
    {
        volatile double values[700];
        for (int i = 0; i < 700; i++) values[i] = x + i;
        return pow(values[3], values[1]) / values[699];
    }
    double (*volatile pointer)(double) = leaf;
    int main(void)
    {
        volatile double x = pointer(1.1);
        report_stack();
        return x < 0;
    }""")
    (used,) = reports(board, sources)
    assert 5600 < used <= bound(sources, board) - INTERRUPT_FRAME <= used + 200


@pytest.mark.parametrize(
    "function",
    [
        "int f(int n) { volatile int k = n; return n ? f(n - 1) ^ k : 0; }",
        "int f(int n) { volatile char bytes[n]; bytes[0] = 0; return bytes[0]; }",
        "int f(int); int (*volatile g)(int) = f; int f(int n) { return n ? 1 + g(n - 1) : 0; }",
    ],
    ids=["recursion", "variable length", "recursion through a pointer"],
)
def test_a_stack_that_depends_on_data_gets_no_bound(program, function):
    assert bound(program(function + "int main(void) { return f(zt_board_read()); }")) is None


@pytest.mark.parametrize("serial", find_board("stm32f405").serial)
def test_each_serial_port_of_the_stm32_talks_both_ways(program, tmp_path, serial):
    board, elf = find_board("stm32f405", serial), tmp_path / "echo.elf"
    echo = "int main(void) { for (;;) zt_board_write((uint8_t)(zt_board_read() + 1)); }"
    compile_program(board, elf, program(echo), STRICT)
    with emulate(board, elf) as port:
        # What arrives before the port is enabled is lost.
        assert any(port.write(b"a") or b"b" in port.read(0.1) for _ in range(300))
