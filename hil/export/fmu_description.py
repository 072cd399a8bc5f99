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

STEPS_IN_A_SAMPLE = 100
"""By default. A master may apply the outputs a step late, so the step is short."""
_DEFAULT_SAMPLES = 200
_VARIABILITY = {"output": "discrete", "local": "constant", "parameter": "fixed"}
_MODELLED_DELAY = (
    "The part of each input's delay in the design that stands for the master's, and not the "
    "plant's. Samples are certified if the communication step equals it"
)
_SEQUENTIAL = (
    "Set it only if the master steps this FMU and the plant in turn, each with the other's newest "
    "outputs, so that it adds no delay. Samples are then certified at any communication step"
)


@dataclass(frozen=True)
class Variable:
    """A `local` one is a constant. Only a Real has a unit and a `start`: a Boolean starts false."""

    name: str
    causality: str
    description: str
    kind: str = "Real"
    unit: str = ""
    start: float = 0.0


def variables(design: Design) -> list[Variable]:
    """Those of one kind are in the order of their value references. Signals keep their names.

    A new variable comes last, so that no other changes its name or its reference.
    """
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

    home, wanted = design.home, parts.setpoints(design)
    tracked = [design.states[i] for i in design.tracked]
    listed = [
        *reals(design.measured, parts.measured_at(design, home.x), "input", "A measurement"),
        *reals(design.disturbances, home.d, "input", "A measured disturbance"),
        *reals(tracked, wanted, "input" if design.tracking else "local", "A setpoint", "_setpoint"),
        *reals(design.inputs, design.safe_input, "output", "The value for an input of the plant"),
        *reals(tracked, wanted, "output", "The nearest value that can be held", "_target"),
        Variable(own("status"), "output", _legend(Status), "Integer"),
        Variable(own("zone"), "output", _legend(Zone), "Integer"),
        Variable(own("alarms"), "output", f"The sum of {_legend(Alarm, bits=True)}", "Integer"),
        Variable(own("certified"), "output", "Whether this sample is certified", "Boolean"),
        *(Variable(own(f"alarm_{alarm}"), "output", "An alarm", "Boolean") for alarm in Alarm),
        Variable(own("modelled_delay"), "parameter", _MODELLED_DELAY, unit="s"),
        Variable(own("sequential_master"), "parameter", _SEQUENTIAL, "Boolean"),
    ]
    if design.planner is None:
        return listed
    return [
        *listed,
        *reals(design.inputs, design.safe_input, "input", "Your own controller's value", "_wish"),
        Variable(own("use_wish"), "input", "Whether the wishes replace the planner", "Boolean"),
        Variable(own("overridden"), "output", "Whether the filter changed the wish", "Boolean"),
        Variable(own("unreachable"), "output", "Whether a target is not its setpoint", "Boolean"),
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
    categories = (Element("Category", name=f"logStatus{kind}") for kind in ("Error", "Warning"))
    SubElement(root, "LogCategories").extend(categories)
    period = float(design.sample_time)
    step = period / STEPS_IN_A_SAMPLE
    times = {"startTime": 0.0, "stopTime": _DEFAULT_SAMPLES * period, "stepSize": step}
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
        is_real = variable.kind == "Real"
        entry = SubElement(
            table,
            "ScalarVariable",
            name=variable.name,
            valueReference=str(sum(other.kind == variable.kind for other in listed[:index])),
            description=variable.description,
            causality=variable.causality,
            variability=_VARIABILITY.get(
                variable.causality, "continuous" if is_real else "discrete"
            ),
        )
        value = SubElement(entry, variable.kind, {"unit": variable.unit} if variable.unit else {})
        if variable.causality == "output":
            for group in unknowns:
                SubElement(group, "Unknown", index=str(index + 1))
        else:
            value.set("start", repr(variable.start) if is_real else "false")
