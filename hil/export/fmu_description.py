"""An FMU's modelDescription.xml. Its value references are those of c/zt_fmu.c."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from zonotube.codegen.emit.c_text import c_prefix
from zonotube.hil.export import parts
from zonotube.hil.runs.table import free_name
from zonotube.offline.design import Design, Output, Signal
from zonotube.runtime.binding import Alarm, Status, Zone

_DEFAULT_STEPS = 200


@dataclass(frozen=True)
class Variable:
    """A `local` one is a constant. Only a Real has a unit, and a value to start from."""

    name: str
    causality: str
    description: str
    kind: str = "Real"
    unit: str = ""
    start: float = 0.0


def variables(design: Design) -> list[Variable]:
    """Those of one kind are in the order of their value references. Signals keep their names."""
    signals = (*design.measured, *design.disturbances, *design.inputs)
    exact = {signal.name for signal in signals if signal.name.isprintable()}
    taken = list(exact)

    def own(name: str) -> str:
        taken.append(free_name(parts.one_line(name), taken))
        return taken[-1]

    def reals(
        group: Sequence[Signal | Output],
        values: Iterable[float],
        role: str,
        about: str,
        suffix: str = "",
    ) -> list[Variable]:
        named = [(signal.name + suffix, signal.unit) for signal in group]
        return [
            Variable(
                name if name in exact and not suffix else own(name),
                role,
                about,
                unit=parts.one_line(unit),
                start=float(value),
            )
            for (name, unit), value in zip(named, values, strict=True)
        ]

    reference, wanted = design.reference, parts.setpoints(design)
    tracked = [design.states[i] for i in design.tracked]
    return [
        *reals(design.measured, parts.measured_at(design, reference.x), "input", "A measurement"),
        *reals(design.disturbances, reference.d, "input", "A measured disturbance"),
        *reals(tracked, wanted, "input" if design.tracking else "local", "A setpoint", "_setpoint"),
        *reals(design.inputs, design.safe_input, "output", "The value for an input of the plant"),
        *reals(tracked, wanted, "output", "The nearest value that can be held", "_target"),
        Variable(own("status"), "output", _legend(Status), "Integer"),
        Variable(own("zone"), "output", _legend(Zone), "Integer"),
        Variable(own("alarms"), "output", f"The sum of {_legend(Alarm, bits=True)}", "Integer"),
        Variable(own("certified"), "output", "Whether this sample is certified", "Boolean"),
        *(Variable(own(f"alarm_{alarm}"), "output", "An alarm", "Boolean") for alarm in Alarm),
    ]


def _legend(words: Iterable[str], bits: bool = False) -> str:
    return ", ".join(f"{1 << code if bits else code} {word}" for code, word in enumerate(words))


def description(design: Design, guid: str, sources: Iterable[str]) -> bytes:
    listed = variables(design)
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=parts.one_line(design.name),
        guid=guid,
        description=f"A predictive controller. {parts.promise(design)}",
        generationTool=f"zonotube {version('zonotube')}",
        variableNamingConvention="flat",
        numberOfEventIndicators="0",
    )
    capabilities = SubElement(
        root,
        "CoSimulation",
        modelIdentifier=c_prefix(design.name),
        canHandleVariableCommunicationStepSize="false",
        canNotUseMemoryManagementFunctions="true",
        canGetAndSetFMUstate="true",
    )
    files = SubElement(capabilities, "SourceFiles")
    for source in sources:
        SubElement(files, "File", name=source)
    if units := sorted({variable.unit for variable in listed} - {""}):
        SubElement(root, "UnitDefinitions").extend(Element("Unit", name=unit) for unit in units)
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")
    period = float(design.sample_time)
    times = {"startTime": 0.0, "stopTime": _DEFAULT_STEPS * period, "stepSize": period}
    SubElement(root, "DefaultExperiment", {key: repr(time) for key, time in times.items()})
    _add_variables(root, listed)
    indent(root)
    content: bytes = tostring(root, encoding="UTF-8", xml_declaration=True)
    return content + b"\n"


def _add_variables(root: Element, listed: Sequence[Variable]) -> None:
    table = SubElement(root, "ModelVariables")
    structure = SubElement(root, "ModelStructure")
    unknowns = SubElement(structure, "Outputs"), SubElement(structure, "InitialUnknowns")
    for index, variable in enumerate(listed):
        variability = {"input": "continuous", "output": "discrete", "local": "constant"}
        entry = SubElement(
            table,
            "ScalarVariable",
            name=variable.name,
            valueReference=str(sum(other.kind == variable.kind for other in listed[:index])),
            description=variable.description,
            causality=variable.causality,
            variability=variability[variable.causality],
        )
        value = SubElement(entry, variable.kind, {"unit": variable.unit} if variable.unit else {})
        if variable.causality == "output":
            for group in unknowns:
                SubElement(group, "Unknown", index=str(index + 1))
        else:
            value.set("start", repr(variable.start))
