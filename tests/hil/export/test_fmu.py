"""The FMU, as FMPy validates, compiles and runs it."""

import json
import zipfile
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from fmpy import extract, instantiate_fmu, read_model_description, simulate_fmu
from fmpy.build import build_platform_binary
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from scipy.linalg import expm, logm

import zonotube
from support import tool
from support.kinds import AWKWARD, Plant, host, kind
from zonotube.cli import main
from zonotube.hil.export import fmu_binaries
from zonotube.hil.export.fmu import export_fmu
from zonotube.runtime.binding import Alarm, Status, Zone


def export_quickly(design, path):
    with mock.patch.object(fmu_binaries, "_FLAGS", (*fmu_binaries._FLAGS, "-O0")):
        export_fmu(design, path, "double")


@pytest.fixture(scope="module")
def fmu(tmp_path_factory):
    """The oven's is compiled as a user's is."""

    def made(name):
        path = tmp_path_factory.getbasetemp() / f"{name}.fmu"
        if name == "oven" and not path.exists():
            export_fmu(kind(name), path, "double")
        elif not path.exists():
            export_quickly(kind(name), path)
        return path

    return made


class Running:
    """`start` holds the values that are set while it initialises."""

    def __init__(self, folder, **start):
        self.description = read_model_description(folder)
        self.variables = {each.name: each for each in self.description.modelVariables}
        self.slave = instantiate_fmu(str(folder), self.description)
        self.initialise(**start)

    def initialise(self, **start):
        self.slave.setupExperiment(startTime=0)
        self.slave.enterInitializationMode()
        self.set(start, start.values())
        self.slave.exitInitializationMode()

    def set(self, names, values):
        for name, value in zip(names, values, strict=True):
            variable = self.variables[name]
            getattr(self.slave, f"set{variable.type}")([variable.valueReference], [value])

    def __getitem__(self, name):
        variable = self.variables[name]
        return getattr(self.slave, f"get{variable.type}")([variable.valueReference])[0]


@contextmanager
def running(path, folder, **start):
    instance = Running(extract(path, folder), **start)
    yield instance
    instance.slave.freeInstance()


def conforming_run(fmu, plant, period, step, setpoints, sequential=False):
    """As FMI 2.0 prescribes: read every output, set every input, and step both.

    The plant runs between its samples. Returns T1 at each sample, and `certified` at each step.
    """
    sampled = np.eye(len(plant.x0) + 2)
    sampled[:-2] = np.column_stack([plant.model.A, plant.model.B, plant.model.c])
    flow, z = expm(logm(sampled).real * step / period), np.append(plant.x0, [0, 1])
    parts, readings, certified = round(period / step), [], []
    for index, setpoint in enumerate(np.repeat(setpoints, parts)):
        readings.append((plant.C @ z[:-2]).item())
        z[-2] = fmu["Q1"]
        certified.append(fmu["certified"])
        assert certified[-1] == list(Status)[fmu["status"]].certified
        fmu.set(["T1", "T1_setpoint"], [readings[-1], setpoint])
        fmu.slave.doStep(index * step, step)
        if sequential:
            z[-2] = fmu["Q1"]
        z = flow @ z
    return np.array(readings[::parts]), np.array(certified)


def close_loop(name, fmu, steps=40, reads_first=False, parts=1, setpoint=None):
    """Each sample of the FMU must be the host's. Returns the host's last, and the plant."""
    design, controller = kind(name), host(name)
    plant, period = Plant(design), design.sample_time
    sensed = [signal.name for signal in (*design.measured, *design.disturbances)]
    status = "status_" if "status" in [signal.name for signal in design.inputs] else "status"
    for step in range(steps):
        if setpoint is not None and step == 10:
            controller.set_setpoint([setpoint])
            fmu.set(["core_setpoint"], [setpoint])
        expected = controller.step(plant.y, plant.d if design.disturbances else None)
        if reads_first:
            fmu.set(sensed, np.append(plant.y, plant.d) + 1)
            fmu[status]
        fmu.set(sensed, np.append(plant.y, plant.d))
        seen = [[fmu[signal.name] for signal in design.inputs]] if reads_first else []
        for part in range(parts):
            fmu.slave.doStep((step + part / parts) * period, period / parts)
            seen.append([fmu[signal.name] for signal in design.inputs])
        assert np.abs(seen - expected.u).max() <= 1e-9
        assert (list(Status)[fmu[status]], list(Zone)[fmu["zone"]]) == expected[1:3]
        assert fmu["certified"] == expected.status.certified
        assert {alarm for alarm in Alarm if fmu[f"alarm_{alarm}"]} == expected.alarms
        plant.step(seen[0])
    return expected, plant


@pytest.mark.parametrize("name", ["weather", "oven", "best_effort"])
def test_it_is_valid_and_closes_the_loop_as_the_host_does(fmu, tmp_path, name):
    assert validate_fmu(fmu(name)) == []
    with running(fmu(name), tmp_path, sequential_master=True) as instance:
        last, _ = close_loop(name, instance)
    assert last.status.certified == kind(name).certified
    assert ("Best effort" in read_model_description(fmu(name)).description) != kind(name).certified


def test_a_master_may_read_before_it_steps_and_take_shorter_steps(fmu, tmp_path):
    with running(fmu("oven"), tmp_path) as instance:
        _, plant = close_loop("oven", instance, 80, reads_first=True, parts=3, setpoint=3.0)
        assert instance["core_target"] == pytest.approx(3, abs=1e-6)
        assert plant.y == pytest.approx([3], abs=0.3)
        instance.set(["core_setpoint"], [50])
        assert 3 < instance["core_target"] < 10


def test_a_conforming_master_keeps_the_limit_by_default_and_no_delay_is_certified(fmu, tmp_path):
    design, setpoints = kind("tclab"), [45] * 20 + [70] * 30
    peaks = {}
    for step in (None, 30):
        with running(fmu("tclab"), tmp_path / str(step), T1=40) as instance:
            taken = step or float(instance.description.defaultExperiment.stepSize)
            readings, certified = conforming_run(instance, design.plant, 30, taken, setpoints)
        assert not certified.any()
        peaks[step] = readings.max()
    assert 58 < peaks[None] < 60 < peaks[30]


def test_a_master_that_adds_no_delay_is_certified_if_it_says_so(fmu, tmp_path, capsys):
    with running(fmu("tclab"), tmp_path, T1=40, sequential_master=True) as instance:
        run = conforming_run(instance, kind("tclab").plant, 30, 30, [45] * 20 + [70] * 30, True)
        assert "No sample is certified" not in capsys.readouterr().out
        with pytest.raises(FMICallException):
            instance.set(["sequential_master"], [False])
    assert 58 < run[0].max() <= 60 and run[1][10:].all()


def test_a_delay_that_the_model_has_is_certified_at_that_step_alone(tmp_path, capsys):
    A, B = np.array([[0.8]]), np.array([[0.2]])
    spec = {
        "edition": 2,
        "sample_time": 2,
        "states": {"T1": {"min": 0, "max": 60, "setpoint": 45}},
        "inputs": {"Q1": {"min": 0, "max": 100, "weight": 1e-4, "delay": 1}},
        "model": {"A": A, "B": B},
        "noise": {"bound": [0.001]},
        "controller": {"horizon": 3},
    }
    export_quickly(zonotube.design(spec), tmp_path / "a.fmu")
    plant = SimpleNamespace(model=SimpleNamespace(A=A, B=B, c=[0]), C=np.eye(1), x0=[30])
    for step, modelled in ((1, 1), (2, 1), (0.5, 1), (1, 0)):
        with running(tmp_path / "a.fmu", tmp_path / "a", T1=30, modelled_delay=modelled) as each:
            readings, certified = conforming_run(each, plant, 2, step, [45] * 5 + [99] * 20)
            is_covered = step == modelled
            assert certified.any() == certified[6:].all() == is_covered
            assert capsys.readouterr().out.count("No sample is certified") == (not is_covered)
            assert not is_covered or (59 < readings.max() <= 60 and each["alarms"] == 0)
    with pytest.raises(FMICallException):
        Running(tmp_path / "a", modelled_delay=1.5)


@pytest.mark.parametrize("lapse", ["reads after the step", "skips a sample"])
def test_one_lapse_in_the_timing_ends_the_certificate(fmu, tmp_path, lapse):
    with running(fmu("weather"), tmp_path) as instance:
        assert not instance["certified"]
        close_loop("weather", instance, 3, reads_first=True)
        assert instance["certified"]
        for sample in (3, 4) if lapse == "reads after the step" else (4, 5):
            instance.set(["T_in"], [instance["T_in"] + 1e-6])
            if sample > 3:
                instance["T_mr"]
            instance.slave.doStep(240 * sample, 240)
            assert not instance["certified"]


def test_the_filter_guards_a_wish_and_alternates_with_the_planner(fmu, tmp_path):
    controller, x, seen = host("guarded"), 4.0, []
    wishes = [0.625] * 3 + [2] * 15 + [None] * 5 + [np.nan, 0.25] + [None] * 3
    assert validate_fmu(fmu("guarded")) == []
    with running(fmu("guarded"), tmp_path, sequential_master=True) as instance:
        for step, wish in enumerate(wishes):
            setpoint = 4 if step < 25 else 50
            controller.set_setpoint([setpoint])
            instance.set(["x", "x_setpoint", "use_wish"], [x, setpoint, wish is not None])
            instance.set(["u_wish"], [1 if wish is None else wish])
            instance.slave.doStep(step, 1)
            expected = controller.step([x]) if wish is None else controller.filter([x], [wish])
            assert instance["u"] == pytest.approx(expected.u[0], abs=1e-9)
            assert instance["certified"]
            x = 0.9 * x + 0.8 * instance["u"] + 0.05
            seen.append((x, instance["u"], instance["overridden"], instance["unreachable"]))
    states, inputs, overridden, unreachable = np.transpose(seen)
    assert 9.8 < states.max() <= 10
    assert inputs[:3].tolist() == [0.625] * 3 and not overridden[:3].any() and overridden[17]
    assert np.flatnonzero(unreachable).tolist() == [25, 26, 27]


def test_a_design_without_a_planner_takes_no_wish(fmu, tmp_path):
    with running(fmu("oven"), tmp_path) as instance:
        assert "use_wish" not in instance.variables
        with pytest.raises(FMICallException):
            instance.slave.setBoolean([5], [True])


def test_released_variables_keep_their_names_and_references(fmu):
    found = read_model_description(fmu("oven")).modelVariables
    released = {
        "Real": [AWKWARD, "draught", "core_setpoint", "status", "core_target"],
        "Integer": ["status_", "zone", "alarms"],
        "Boolean": ["certified", "alarm_model", "alarm_envelope", "alarm_limits"],
    }
    expected = [(name, i) for names in released.values() for i, name in enumerate(names)]
    assert [(each.name, each.valueReference) for each in found[: len(expected)]] == expected


@pytest.mark.parametrize(
    ("target", "folder"),
    [
        ("x86_64-linux-gnu", "linux64"),
        ("i686-linux-gnu", "linux32"),
        ("aarch64-linux-gnu", "aarch64-linux"),
        ("armv7-linux-gnueabihf", "aarch32-linux"),
        ("x86_64-apple-macos", "darwin64"),
        ("arm64-apple-macos", "aarch64-darwin"),
        ("x86_64-windows-gnu", "win64"),
        ("aarch64-windows-gnu", "aarch64-windows"),
    ],
)
def test_a_binary_is_named_for_what_its_compiler_builds(monkeypatch, target, folder):
    monkeypatch.setenv("CC", f"{tool('clang')} --target={target}")
    assert fmu_binaries.this_platform() == folder


def test_users_text_stays_text(fmu):
    variables = {each.name: each for each in read_model_description(fmu("oven")).modelVariables}
    assert (variables[AWKWARD].causality, variables[AWKWARD].unit) == ("input", "]]> & °C")
    assert (variables["status"].type, variables["status_"].type) == ("Real", "Integer")


def test_faults_raise_alarms_and_a_missing_measurement_gives_the_safe_input(fmu, tmp_path):
    design = kind("weather")
    with running(fmu("weather"), tmp_path) as instance:
        close_loop("weather", instance, 3, reads_first=True)
        saved = instance.slave.getFMUstate()
        instance.set(["T_in"], [np.nan])
        assert (instance["status"], instance["T_mr"]) == (4, pytest.approx(design.safe_input[0]))
        instance.slave.doStep(3 * design.sample_time, design.sample_time)
        instance.slave.setFMUstate(saved)
        instance.slave.freeFMUstate(saved)
        instance.set(["T_in"], [99])
        assert instance["alarm_model"] and instance["alarm_limits"] and not instance["certified"]
        assert instance["alarms"] & 5 == 5
        instance.slave.reset()
        instance.initialise()
        close_loop("weather", instance, 3, reads_first=True)


def test_a_step_over_a_sample_is_refused_and_the_default_experiment_runs(fmu, tmp_path, capsys):
    start = {"sequential_master": True}
    assert simulate_fmu(fmu("weather"), stop_time=960, start_values=start)["certified"].all()
    with running(fmu("weather"), tmp_path) as instance:
        with pytest.raises(FMICallException):
            instance.slave.doStep(0, 300)
        with pytest.raises(FMICallException):
            instance.set(["T_in_setpoint"], [21])
    assert "the sample time, 240 s" in capsys.readouterr().out


def test_its_sources_build_against_the_standard_headers(fmu, tmp_path):
    tool("cmake")
    export_quickly(replace(kind("oven"), name="quad"), tmp_path / "a.fmu")  # glibc has quad_t
    extract(tmp_path / "a.fmu", tmp_path)
    next(tmp_path.glob("binaries/*/*")).unlink()
    build_platform_binary(tmp_path, configuration="Debug")
    close_loop("oven", Running(tmp_path, sequential_master=True), 10)


def test_the_command_replaces_only_an_export(tmp_path, capsys):
    stored = kind("one_state").save(tmp_path)
    words = ["export", str(tmp_path), "--format", "fmu"]
    for path in (stored, tmp_path):
        assert main([*words, "-o", str(path)]) == 2
    assert "is not an export" in capsys.readouterr().err
    zipfile.ZipFile(tmp_path / "one_state.fmu", "w").close()
    assert main([*words, "--json"]) == 0
    assert validate_fmu(json.loads(capsys.readouterr().out)["file"]) == []
