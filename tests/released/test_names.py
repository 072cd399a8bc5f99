"""A program that was written against a release finds every name that it used."""

import subprocess
from pathlib import Path

import pytest
from released import surface
from released.surface import RELEASES, released

import zonotube
from support import ROOT, tool
from zonotube.codegen.project import generate
from zonotube.offline.design import FORMAT

pytestmark = pytest.mark.usefixtures("unoptimised")

each_release = pytest.mark.parametrize("release", RELEASES)


@each_release
def test_every_command_takes_its_arguments_as_before(release):
    commands = surface.commands()
    for command, arguments in released(release, "commands").items():
        for word, then in arguments.items():
            now, where = commands[command][word], (command, word)
            assert (now["nargs"], now["default"]) == (then["nargs"], then["default"]), where
            assert now["required"] <= then["required"], where
            if now["choices"]:
                assert then["choices"] and set(then["choices"]) <= set(now["choices"]), where
        added = {word: now for word, now in commands[command].items() if word not in arguments}
        assert not [word for word, now in added.items() if now["required"]], command


def accepts(now, then):
    """Whether every call that suited the parameters `then` means the same `now`."""

    def same(new, old):
        return new.lstrip("*") == old.lstrip("*") or new.lstrip("*").startswith(
            old.lstrip("*") + "="
        )

    placed = [old for old in then if not old.startswith("*")]
    return (
        len(now) >= len(then)
        and all(same(new, old) and new[0] != "*" for new, old in zip(now, placed, strict=False))
        and all(any(same(new, old) for new in now) for old in then)
        and all("=" in new or new[:2] == "**" or new in then for new in now)
    )


def test_the_comparison_of_parameters_sees_each_kind_of_break():
    then = ["a", "b=1", "*c=2"]
    assert accepts(["a=0", "b=1", "d=3", "*c=2", "*e=4"], then)
    for now in ("a b=2 *c=2", "b=1 a *c=2", "a *b=1 *c=2", "a b=1 *d=2", "a b=1 *c=2 *d", "a b=1"):
        assert not accepts(now.split(), then)


@each_release
def test_every_python_name_takes_its_parameters_as_before(release):
    now, then = surface.python_names(), released(release, "python")
    assert set(then) - set(now) == set()
    # A new design is in the newest format.
    fields = then["zonotube.Design"]
    fields[:] = [f"format={FORMAT}" if each.startswith("format=") else each for each in fields]
    called = {name: old for name, old in then.items() if old is not None}
    assert {name: now[name] for name, old in called.items() if not accepts(now[name], old)} == {}


@each_release
def test_a_design_has_every_field(release):
    assert set(released(release, "fields")["Design"]) - set(surface.design_fields()) == set()


@pytest.mark.parametrize("invocation", surface.INVOCATIONS)
def test_a_command_prints_every_json_key_and_exits_as_before(invocation, tmp_path):
    if "--target" in surface.INVOCATIONS[invocation]:
        tool("arm-none-eabi-gcc")
        tool("qemu-system-arm")
    now = surface.json_keys(invocation, tmp_path)
    earlier = [released(release, "json").get(invocation) for release in RELEASES]
    assert earlier[-1]
    for then in filter(None, earlier):
        assert set(then["keys"]) - set(now["keys"]) == set()
        assert now["status"] == then["status"]


@pytest.mark.parametrize("name", ["room", "pipe"])
def test_a_c_program_compiles_and_runs_as_before(name, tmp_path):
    design = zonotube.load(surface.DESIGNS[name])
    generate(design, tmp_path, "native", "double")
    wire = ROOT / "hil" / "link" / "c"
    sources = [Path(__file__).with_name(f"{name}_program.c"), tmp_path / "src" / f"{name}.c"]
    sources += [wire / "zt_link.c", wire / "zt_frame.c"]
    flags = ["-std=c99", "-Wall", "-Werror", f"-I{tmp_path / 'include'}", f"-I{wire}"]
    subprocess.run([tool("cc"), *flags, *sources, "-lm", "-o", tmp_path / "program"], check=True)
    done = subprocess.run([tmp_path / "program"], capture_output=True, text=True)
    assert (done.returncode, done.stderr, done.stdout) == (0, "", design.hash)
