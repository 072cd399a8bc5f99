"""What the released manual offers beyond signatures: keys, columns, files, words and members."""

import csv
import shutil

import pytest
from released.surface import DESIGNS, FORMAT_1, NOISY_SPEC, released

import zonotube
from support import tool
from zonotube import cli
from zonotube.codegen.project import generate
from zonotube.hil.target.boards import find_board
from zonotube.offline.layer_sets import design_sets
from zonotube.offline.verify import verify_file
from zonotube.runtime.binding import Alarm, Status, StepResult, Zone

pytestmark = pytest.mark.usefixtures("unoptimised")

ROOM, YARD = FORMAT_1 / "room", FORMAT_1 / "yard"
ONE_STATE = {
    "sample_time": 1,
    "states": {"x": {"min": -1, "max": 1, "setpoint": 0}},
    "inputs": {"u": {"min": -1, "max": 1}},
    "model": {"A": [[0.5]], "B": [[1.0]]},
    "noise": {"bound": [0.01]},
}
BOARD = """/* zonotube board
 * description = "a port with only the released functions"
 * flags = ["-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"]
 * precision = "single"
 * flash = { origin = 0x00000000, size = 0x40000 }
 * ram = { origin = 0x20000000, size = 0x10000 }
 * qemu = "mps2-an386"
 */
#include "zt_board.h"
#define UART(offset) ZT_REGISTER(0x40004000 + (offset))
uint32_t zt_board_clock_hz(void) { return 25000000; }
void zt_board_init(void) { UART(16) = 217; UART(8) = 3; }
uint8_t zt_board_read(void) { while (!(UART(4) & 2)) {} return (uint8_t)UART(0); }
void zt_board_write(uint8_t byte) { while (UART(4) & 1) {} UART(0) = byte; }
void (*const wait_for)(unsigned) = zt_board_sleep;
"""


def header(path):
    with path.open(encoding="utf-8") as file:
        return next(csv.reader(file))


def test_the_words_of_a_step():
    assert list(Status) == ["optimal", "feasible", "shifted", "uncertified", "bad_input"]
    assert list(Zone) == ["core", "terminal", "envelope", "transit", "outside"]
    assert list(Alarm) == ["model", "envelope", "limits"]


def test_a_steps_result_unpacks_to_five_values():
    result = StepResult(1, 2, 3, 4, 5, 6)
    assert (tuple(result), result.target) == ((1, 2, 3, 4, 5), 6)


def test_the_notes_of_a_stored_design_are_text():
    assert "power acts after 2 s" in " ".join(zonotube.load(DESIGNS["pipe"]).notes)


def test_the_exit_statuses_of_the_errors():
    errors = zonotube.SpecError, zonotube.DataError, zonotube.NotCertifiable, zonotube.ToolError
    assert [error.exit_status for error in errors] == [2, 2, 3, 4]


def test_the_spec_keys_that_the_stored_specs_lack():
    overrides = """data.time=2 data.run=1 data.time_unit=s states.T_in.column=3
        noise.margin=1.5 model.offset=true controller.contraction=0.99 controller.precision=double
        scenarios.validation=5 scenarios.delta=0.1 scenarios.seed=1 scenarios.target=0.99
        plant.c=[0,0] states.T_w.weight=0.5"""
    design = zonotube.design(ROOM / "spec.toml", overrides=overrides.split())
    assert design.noise.estimated and design.states[1].weight == 0.5


@pytest.mark.parametrize("terminal", ["maximal", "scenario", "contractive", "ellipsoid"])
def test_every_terminal_set_and_a_prescribed_gain(terminal):
    design = zonotube.design(ONE_STATE | {"controller": {"terminal": terminal, "gain": [[-0.25]]}})
    assert (design.terminal.kind, design.gain.tolist()) == (terminal, [[-0.25]])


def test_a_refusals_members(tmp_path):
    (tmp_path / "noisy.toml").write_text(NOISY_SPEC)
    with pytest.raises(zonotube.NotCertifiable) as raised:
        zonotube.design(tmp_path / "noisy.toml")
    refusal = raised.value
    assert refusal.cause.isalpha() and refusal.diagnosis.text()
    overrides = refusal.diagnosis.changes[0].overrides
    assert zonotube.design(tmp_path / "noisy.toml", overrides=overrides).share < 1


def test_a_designs_sets():
    design = zonotube.load(ROOM)
    sets = design_sets(design)
    for name in ("terminal", "core", "scenario", "outer", "settled"):
        assert design.reference.x in getattr(sets, name)
    assert sets.tube.support([1, 0]) > 0


def test_the_claims():
    both = "limits rounding tube tightening share terminal-invariance terminal-admissibility "
    both += "terminal-cost "
    own = {ROOM: "consistency mismatch", YARD: "model keep-outs region terminal-levels"}
    for folder, names in own.items():
        assert set((both + names).split()) <= {claim.name for claim in verify_file(folder).claims}
    for name, claims in released("release2", "claims").items():
        assert set(claims) <= {claim.name for claim in verify_file(DESIGNS[name]).claims}


def test_the_files_and_their_columns(tmp_path):
    shutil.copy(ROOM / "design.json", tmp_path)
    for words in ("build", "simulate --steps 2", "run --plant sim --speed 1e5 --steps 2"):
        assert cli.main([*words.split(), str(tmp_path)]) == 0
    for name in ("simulation.png", "native/include/room.h", "native/src/room.c"):
        assert (tmp_path / name).exists()
    assert "add_library(room " in (tmp_path / "native/CMakeLists.txt").read_text()
    columns = ["t", "T_in", "T_w", "T_mr", "T_out", "T_in_nominal", "T_w_nominal"]
    columns += ["status", "zone", "alarms"]
    assert header(tmp_path / "simulation.csv") == columns
    assert header(next(tmp_path.glob("run-*-*.csv"))) == [*columns, "jitter_ns", "compute_ns"]


def test_the_columns_with_an_observer_and_tracking(tmp_path):
    log = tmp_path / "run.csv"
    assert cli.main(["simulate", str(DESIGNS["servo"]), "--steps", "2", "-o", str(log)]) == 0
    columns = "t,p,v,f,p_nominal,v_nominal,encoder,p_setpoint,p_target,status,zone,alarms"
    assert header(log) == columns.split(",")


@pytest.mark.parametrize(
    ("name", "prefix"), [("T in", "T_in"), ("1st", "mpc_1st"), ("pid", "mpc_pid")]
)
def test_the_prefix_of_the_c_symbols(name, prefix, tmp_path):
    generate(zonotube.design(ONE_STATE | {"name": name}), tmp_path)
    assert f" {prefix}_step(" in (tmp_path / "include" / f"{prefix}.h").read_text()


def test_a_released_board_port_still_runs(tmp_path):
    tool("arm-none-eabi-gcc")
    tool("qemu-system-arm")
    (tmp_path / "board.c").write_text(BOARD)
    assert cli.main(["hil", str(ROOM), "--target", str(tmp_path / "board.c"), "--steps", "5"]) == 0


def test_the_boards():
    boards = {"mps2-an386": "single", "mps2-an500": "double", "stm32f405": "single"}
    assert {name: find_board(name).precision for name in boards} == boards
