"""What the observers that take a `model` share: its state, unknowns and readings as vectors."""

import math
from typing import Any, NamedTuple

import numpy as np

import xhat
from xhat import Array, derived, param
from xhat_blocks.design.signals import (
    base_name,
    elements_of,
    input_size,
    joined,
    measured_rows,
    output_size,
    split_inputs,
)
from xhat_blocks.observers.base import ObserverBase


class Unknown(NamedTuple):
    """An estimated parameter: which of its elements, and where they start in the estimate."""

    name: str
    shape: tuple[int, ...]
    elements: tuple[int, ...]
    start: int


class Layout(NamedTuple):
    """The sizes in a model. `rows` picks the readings out of its outputs, then its unknowns."""

    states: int
    size: int
    inputs: int
    outputs: int
    rows: tuple[int, ...]
    unknowns: tuple[Unknown, ...] = ()
    sampled: bool = True
    scalar_output: bool = False


class Tangent(NamedTuple):
    """A model near one point. `value` holds its motion, then its outputs and unknowns."""

    z: Any
    u: Any
    value: Any
    by_z: Any
    by_u: Any


def alike(tangents: list[Tangent]) -> bool:
    """Whether a model has the same slopes at all these points."""
    slopes = [np.hstack([tangent.by_z, tangent.by_u]) for tangent in tangents]
    return all(np.allclose(slope, slopes[0], rtol=1e-6, atol=0) for slope in slopes)


def _unknowns(model: xhat.Model, addresses: tuple[str, ...]) -> tuple[Unknown, ...]:
    found: list[Unknown] = []
    start = model.size
    for address in addresses:
        name = base_name(address)
        try:
            value = model.get(name)
        except xhat.DiagramError as error:
            hint = '. One element is written as "name[0]"' * ("?" not in str(error))
            raise ValueError(f"estimate: {error}{hint}") from None
        if np.asarray(value).dtype.kind not in "fi":
            raise ValueError(f'"{name}" cannot be estimated: it must be a number, not {value!r}')
        elements = elements_of(address, np.shape(value))
        if any(other.name == name and set(other.elements) & set(elements) for other in found):
            raise ValueError(f'estimate names "{address}" twice')
        found.append(Unknown(name, np.shape(value), elements, start))
        start += len(elements)
    return tuple(found)


def _rows(
    model: xhat.Model, unknowns: dict[str, Unknown], addresses: tuple[str, ...]
) -> tuple[int, ...]:
    rows: list[int] = []
    for address in addresses or model.outputs:
        if base_name(address) in model.outputs:
            rows += measured_rows(model, [address])
        elif address in unknowns:
            first = output_size(model) + unknowns[address].start - model.size
            rows += range(first, first + len(unknowns[address].elements))
        else:
            known = ", ".join((*model.outputs, *unknowns))
            raise ValueError(f'measured names "{address}", but the model offers only {known}')
    return tuple(rows)


def _warn_of_poor_parts(block: xhat.Block, model: xhat.Model) -> None:
    if model.sampled:
        if model.has_delays:
            xhat.warn("a delay in a sampled model may be off by a tick: build it from UnitDelay")
        return
    contents = getattr(block, "contents", None)
    for path in dict.fromkeys(base_name(name) for name in model.state_names):
        info = xhat.describe(contents[path] if contents else block)
        if "idealized" in info.roles:
            xhat.warn(
                f"the model's {info.name} follows its input by switching, which an observer's "
                "fixed steps cannot: put it before u instead"
            )


class ModelObserverBase(ObserverBase):
    """An observer of z: the state of a model, followed by the parameters to estimate."""

    estimate: tuple[str, ...] = param((), doc="the model's parameters to add to the state")
    x0: Array = param(0.0, doc="the first guess: the states, then the estimated parameters")

    @derived
    def _layout(self) -> Layout:
        return self._model_layout()

    def _model_layout(self) -> Layout:
        model = self._functions()
        unknowns = _unknowns(model, self.estimate)
        size = model.size + sum(len(unknown.elements) for unknown in unknowns)
        if not size or not model.outputs:
            raise ValueError("the model needs an output, and a state or a parameter to estimate")
        if model.has_jumps:
            xhat.warn("the model has jumps, which its observer does not predict")
        _warn_of_poor_parts(self.model, model)
        rows = _rows(model, dict(zip(self.estimate, unknowns, strict=True)), self.measured)
        sizes = (model.size, size, input_size(model), output_size(model))
        return Layout(*sizes, rows, unknowns, model.sampled, model.output_shapes == [()])

    def _contents(self) -> str:
        """What the estimate holds, in words."""
        states = f"the model's {self._layout.states} states"
        return f"{states}, then {', '.join(self.estimate)}" if self.estimate else states

    def _first_guess(self) -> Any:
        size = self._layout.size
        if np.ndim(self.x0) and np.size(self.x0) != size:
            raise ValueError(f"x0 must have {size} elements: {self._contents()}")
        return np.ravel(self.x0) + np.zeros(size)

    def _signals(self, y: Any, u: tuple[Any, ...]) -> tuple[Any, Any]:
        """The input ports as vectors, of the sizes that the model needs."""
        count = len(self._layout.rows)
        if np.size(y) != count:
            raise ValueError(f"y must have {count} elements, {self._expected_readings()}")
        if u:
            self._check_input_size(np.size(u[0]), self._layout.inputs)
        return np.ravel(y), np.ravel(u[0]) if u else np.zeros(0)

    def _expected_readings(self) -> str:
        names = ", ".join(self.measured or self.model.outputs)
        return f"{names} as one vector; `measured` chooses among the model's outputs"

    def _model_at(self, z: Any) -> xhat.Model:
        model = self._functions()
        values: dict[str, Any] = {}
        for name, shape, elements, start in self._layout.unknowns:
            part, count = z[start : start + len(elements)], math.prod(shape)
            if len(elements) == count:
                values[name] = part.reshape(shape) if shape else part[0]
            else:
                places = np.eye(count)[list(elements)]
                known = np.ravel(values.get(name, model.get(name))) * (1 - places.sum(0))
                values[name] = (part @ places + known).reshape(shape)
        return model.replace(values) if values else model

    def _motion(self, t: Any, z: Any, u: Any) -> Any:
        """The derivative of z, or for a sampled model the next z."""
        model, n = self._model_at(z), self._layout.states
        arguments = (t, z[:n], *split_inputs(model, u))
        if model.sampled:
            return joined([model.update(*arguments), z[n:]])
        return joined([model.derivative(*arguments), np.zeros(len(z) - n)])

    def _shown(self, t: Any, z: Any, u: Any) -> Any:
        """All that could be measured: the model's outputs, then the unknowns."""
        model, n = self._model_at(z), self._layout.states
        return joined([*model.output(t, z[:n], *split_inputs(model, u)), z[n:]])

    def _reading(self, t: Any, z: Any, u: Any) -> Any:
        """What y should be."""
        return self._shown(t, z, u)[list(self._layout.rows)]

    def _tangent(self, z: Any, u: Any, t: float = 0.0) -> Tangent | None:
        """The model near a point; None where it is not defined there."""
        size, point = len(z), np.concatenate([z, u])

        def both(v: Any) -> Any:
            # KalmanFilter replaces these methods by the tangent that is found here.
            methods = (ModelObserverBase._motion, ModelObserverBase._shown)
            return joined([method(self, t, v[:size], v[size:]) for method in methods])

        try:
            with np.errstate(all="ignore"):
                value, J = both(point), xhat.jacobian(both, point)
        except (ArithmeticError, ValueError):
            return None
        finite = np.isfinite(value).all() and np.isfinite(J).all()
        return Tangent(z, u, value, J[:, :size], J[:, size:]) if finite else None

    def _tangent_at(self, point: Any) -> Tangent:
        """The model near an operating point, or without one near x0 with no input."""
        layout = self._layout
        name = "x0" if point is None else "operating_point"
        if point is None:
            point = np.concatenate([self._first_guess(), np.zeros(layout.inputs)])
        if np.ndim(point) and np.size(point) != layout.size + layout.inputs:
            raise ValueError(
                f"operating_point must have {layout.size + layout.inputs} elements: "
                f"{self._contents()}, then its {layout.inputs} inputs"
            )
        point = np.ravel(point) + np.zeros(layout.size + layout.inputs)
        tangent = self._tangent(point[: layout.size], point[layout.size :])
        if tangent is None:
            raise ValueError(
                f"the model or its slope is not defined at {name}. Give {name} a value where "
                f"it is: {self._contents()}"
            )
        return tangent

    def _pair(self, tangent: Tangent) -> tuple[Any, Any]:
        """A and C."""
        A, shown = np.split(tangent.by_z, [self._layout.size])
        return A, shown[list(self._layout.rows)]

    def _as_state(self, value: Any, *parameters: Any) -> Any:
        """A vector or matrix over z; a scalar where z and these parameters are all scalars."""
        scalar = self._layout.size == 1 and not any(map(np.ndim, (self.x0, *parameters)))
        return np.ravel(value)[0] if scalar else value

    def _as_output(self, value: Any) -> Any:
        return np.ravel(value)[0] if self._layout.scalar_output else value
