"""Operating points and linear models of a diagram or a block, from exact Jacobians."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhat.compiler.checking import check
from xhat.compiler.models import Model
from xhat.compiler.subsystem import Input, Output, Subsystem
from xhat.compiler.values import joined, split
from xhat.errors import DiagramError
from xhat.files.exports import column_names
from xhat.model.block import Block, ports
from xhat.model.diagram import Diagram
from xhat.model.parameters import Array, param
from xhat.model.spec import BlockSpec
from xhat.studies.injection import divert, free_name, full_address
from xhat.studies.linear_system import LinearSystem
from xhat.symbolic.effects import jacobian

Names = Sequence[str] | str | None


@dataclass
class OperatingPoint:
    """A state, and the inputs and outputs there by their names."""

    x: np.ndarray
    inputs: dict[str, Any]
    outputs: dict[str, Any]


class _Fixed(Block):
    value: Array = param()

    def output(self, t: float, x: None) -> Any:
        return self.value


class _Added(Block):
    inputs = ("signal", "change")

    def output(self, t: float, x: None, signal: Any, change: Any) -> Any:
        return signal + change


class _Cut:
    """A model between chosen signals. Its inputs add to them, or with `opened` replace them."""

    def __init__(
        self, target: Diagram | Block, sources: Names, sinks: Names, opened: bool = False
    ) -> None:
        diagram, inputs, outputs = _as_diagram(target, _listed(sources), _listed(sinks))
        report = check(diagram)
        if report.problems:
            raise DiagramError(*report.problems, source=diagram.source)
        self.inputs, self.outputs = inputs, outputs
        full = {name: full_address(diagram, signal) for name, signal in (inputs | outputs).items()}
        self.shapes = {name: report.shapes[address] for name, address in full.items()}
        seen = dict(full)
        for name, spec in diagram.blocks.items():  # its own ports are not the model's
            if spec.cls is Input:
                diagram.blocks[name] = BlockSpec.of(_Fixed(value=diagram[name].value))
        for name in [name for name, spec in diagram.blocks.items() if spec.cls is Output]:
            diagram.remove(name)
        for index, name in enumerate(inputs):
            port = source = diagram.add(free_name(diagram, f"input{index}"), Input(index=index))
            if not opened:
                source = seen[name] = diagram.add(free_name(diagram, f"sum{index}"), _Added())
            divert(diagram, full[name], source)
            if not opened:
                diagram.connect(full[name], f"{source}.signal")
                diagram.connect(port, f"{source}.change")
        watched = [full[name] for name in outputs] + [seen[name] for name in inputs]
        for index, address in enumerate(watched):
            diagram.connect(
                address, diagram.add(free_name(diagram, f"output{index}"), Output(index=index))
            )
        self.model = Model(Subsystem(diagram=diagram), [self.shapes[name] for name in inputs])
        if self.model.has_delays:
            raise DiagramError(
                "a delay has no finite linear model: put a Padé TransferFunction in its place"
            )
        self.n, self.m = self.model.size, len(self.names(inputs))

    def names(self, signals: Any) -> list[str]:
        return column_names({name: self.shapes[name] for name in signals})

    def by_name(self, signals: Any, flat: np.ndarray) -> dict[str, Any]:
        return dict(zip(signals, split(flat, [self.shapes[name] for name in signals]), strict=True))

    def evaluate(self, t: float, z: Any) -> Any:
        """From the state and the inputs: the motion, the outputs, and the signals at the inputs."""
        model, x = self.model, z[: self.n]
        u = split(z[self.n :], model.input_shapes)
        motion = (model.update if model.sampled else model.derivative)(t, x, *u)
        return joined([motion, *model.output(t, x, *u)])

    def inputs_at(self, t: float, z: np.ndarray) -> np.ndarray:
        values = self.evaluate(t, z)
        return values[len(values) - self.m :]  # type: ignore[no-any-return]


def _listed(names: Names) -> list[str] | None:
    return None if names is None else [names] if isinstance(names, str) else list(names)


def _as_diagram(
    target: Diagram | Block, inputs: list[str] | None, outputs: list[str] | None
) -> tuple[Diagram, dict[str, str], dict[str, str]]:
    """A diagram to change freely, and the signal behind each name of an input and an output."""
    if isinstance(target, Diagram):
        inner = Subsystem(diagram=target)
        inputs = list(inner.inputs) if inputs is None else inputs
        fed = {wire.target.partition(".")[0]: wire.source for wire in target.wires}
        ends = {name: fed[name] for name in inner.outputs if name in fed}
        named = {name: ends.get(name, name) for name in (ends if outputs is None else outputs)}
        return target.changed({}), {name: name for name in inputs}, named
    diagram, model = Diagram(), Model(target)
    name = "model" + "_" * ("model" in model.inputs)
    diagram.add(name, target)
    sources = {}
    for port, shape in zip(model.inputs, model.input_shapes, strict=True):
        sources[port] = diagram.add(f"source_{port}", _Fixed(value=np.zeros(shape)))
        diagram.connect(sources[port], f"{name}.{port}")
    for port in set(inputs or ()) - sources.keys():
        raise DiagramError(f'the block has no input "{port}"')
    chosen = ports(target, "outputs") if outputs is None else outputs
    return (
        diagram,
        {p: sources[p] for p in (sources if inputs is None else inputs)},
        {p: f"{name}.{p}" for p in chosen},
    )


def trim(
    target: Diagram | Block,
    inputs: Names = None,
    outputs: Mapping[str, Any] | None = None,
    *,
    t: float = 0.0,
) -> OperatingPoint:
    """A state at rest near the initial one, with `inputs` free to set the `outputs`."""
    from scipy.optimize import least_squares

    wanted = dict(outputs or {})
    cut = _Cut(target, inputs if wanted else inputs or (), list(wanted))
    n, p = cut.n, len(cut.names(wanted))
    goal = joined([np.broadcast_to(value, cut.shapes[name]) for name, value in wanted.items()])

    def misfit(z: Any) -> Any:
        values = cut.evaluate(t, z)
        return joined([values[:n] - z[:n] * cut.model.sampled, values[n : n + p] - goal])

    z = np.concatenate([cut.model.initial(), np.zeros(cut.m)])
    if len(z) and n + p:
        tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": None, "x_scale": "jac"}
        with np.errstate(all="ignore"):  # the check below speaks for a search that went nowhere
            z = least_squares(misfit, z, lambda z: jacobian(misfit, z), **tight).x
        left = np.abs(misfit(z)) / (1e-3 + np.abs(jacobian(misfit, z)) @ np.abs(z))
        if not left.max() < 1e-7:
            names = [f"the motion of {name}" for name in cut.model.state_names] + cut.names(wanted)
            worst = int(np.argmax(left))
            raise DiagramError(
                f"found no point of rest: {names[worst]} stays {misfit(z)[worst]:.3g} off. "
                "Free another input, or start nearer to it"
            )
    reached = cut.by_name(wanted, cut.evaluate(t, z)[n:])
    return OperatingPoint(z[:n], cut.by_name(cut.inputs, cut.inputs_at(t, z)), reached)


def linearize(
    target: Diagram | Block,
    inputs: Names = None,
    outputs: Names = None,
    *,
    at: OperatingPoint | None = None,
    t: float = 0.0,
    opened: bool = False,
) -> LinearSystem:
    """The linear model from some signals to others, at the initial state or a point from `trim`.

    For a block they are its ports, and for a diagram by default its Input and Output blocks. An
    input is added to its signal, so loops stay closed. With `opened` it replaces the signal; from
    a signal to itself, the result is then the loop gain, signed for negative feedback.
    """
    held = dict(at.inputs) if at else {}
    names = list(_as_diagram(target, _listed(inputs), [])[1])
    cut = _Cut(target, list(names + [name for name in held if name not in names]), outputs)
    if isinstance(target, Diagram) and not (names and cut.outputs) and not cut.n:
        raise DiagramError("there is nothing to linearize: name an input and an output signal")
    z = np.concatenate([cut.model.initial() if at is None else at.x, np.zeros(cut.m)])
    if len(z) != cut.n + cut.m:
        raise DiagramError(f"the operating point must have {cut.n} states")
    for _ in held:  # one trimmed input may feed another
        now = cut.by_name(cut.inputs, cut.inputs_at(t, z))
        z[cut.n :] += joined([held.get(name, now[name]) - now[name] for name in cut.inputs])
    if opened:
        z[cut.n :] = cut.inputs_at(t, z)
        cut = _Cut(target, list(cut.inputs), outputs, opened=True)
    n, m, p = cut.n, len(cut.names(names)), len(cut.names(cut.outputs))
    slopes = jacobian(lambda z: cut.evaluate(t, z), z).reshape(-1, len(z))
    if not np.isfinite(slopes[: n + p]).all():
        raise DiagramError("the model has no finite slope at this operating point")
    sign = -1.0 if opened and names == list(cut.outputs) else 1.0
    (A, B), (C, D) = (
        (rows[:, :n], rows[:, n : n + m]) for rows in (slopes[:n], sign * slopes[n : n + p])
    )
    model = cut.model
    return LinearSystem(
        A, B, C, D, model.period, model.state_names, cut.names(names), cut.names(cut.outputs)
    )
