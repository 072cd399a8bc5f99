"""The FMU, as FMPy validates, compiles and runs it."""

import json
import zipfile
from contextlib import contextmanager

import numpy as np
import pytest
from fmpy import extract, instantiate_fmu, read_model_description, simulate_fmu
from fmpy.build import build_platform_binary
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

from support import tool
from support.kinds import AWKWARD, Plant, host, kind
from zonotube.cli import main
from zonotube.hil.export.fmu import export_fmu
from zonotube.runtime.binding import Alarm, Status, Zone


@pytest.fixture(scope="module")
def fmu(tmp_path_factory):
    def made(name):
        path = tmp_path_factory.getbasetemp() / f"{name}.fmu"
        if not path.exists():
            export_fmu(kind(name), path, "double")
        return path

    return made


class Running:
    def __init__(self, folder):
        description = read_model_description(folder)
        self.variables = {each.name: each for each in description.modelVariables}
        self.slave = instantiate_fmu(str(folder), description)
        self.slave.setupExperiment(startTime=0)
        self.slave.enterInitializationMode()
        self.slave.exitInitializationMode()

    def set(self, names, values):
        self.slave.setReal([self.variables[name].valueReference for name in names], list(values))

    def __getitem__(self, name):
        variable = self.variables[name]
        return getattr(self.slave, f"get{variable.type}")([variable.valueReference])[0]


@contextmanager
def running(path, folder):
    instance = Running(extract(path, folder))
    yield instance
    instance.slave.freeInstance()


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
    with running(fmu(name), tmp_path) as instance:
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


def test_users_text_stays_text(fmu):
    variables = {each.name: each for each in read_model_description(fmu("oven")).modelVariables}
    assert (variables[AWKWARD].causality, variables[AWKWARD].unit) == ("input", "]]> & °C")
    assert (variables["status"].type, variables["status_"].type) == ("Real", "Integer")


def test_faults_raise_alarms_and_a_missing_measurement_gives_the_safe_input(fmu, tmp_path):
    design = kind("weather")
    with running(fmu("weather"), tmp_path) as instance:
        close_loop("weather", instance, 3)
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
        close_loop("weather", instance, 3)


def test_a_step_over_a_sample_is_refused_and_the_default_experiment_runs(fmu, tmp_path, capsys):
    assert simulate_fmu(fmu("weather"))["certified"].all()
    with running(fmu("weather"), tmp_path) as instance:
        with pytest.raises(FMICallException):
            instance.slave.doStep(0, 300)
        with pytest.raises(FMICallException):
            instance.set(["T_in_setpoint"], [21])
    assert "the sample time, 240 s" in capsys.readouterr().out


def test_its_sources_build_against_the_standard_headers(fmu, tmp_path):
    tool("cmake")
    extract(fmu("oven"), tmp_path)
    next(tmp_path.glob("binaries/*/*")).unlink()
    build_platform_binary(tmp_path, configuration="Debug")
    close_loop("oven", Running(tmp_path), 10)


def test_the_command_replaces_only_an_export(tmp_path, capsys):
    stored = kind("one_state").save(tmp_path)
    words = ["export", str(tmp_path), "--format", "fmu"]
    for path in (stored, tmp_path):
        assert main([*words, "-o", str(path)]) == 2
    assert "is not an export" in capsys.readouterr().err
    zipfile.ZipFile(tmp_path / "one_state.fmu", "w").close()
    assert main([*words, "--json"]) == 0
    assert validate_fmu(json.loads(capsys.readouterr().out)["file"]) == []
