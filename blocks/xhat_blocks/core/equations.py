"""A plant typed as formulas."""

import math
from typing import Any

import xhat
from xhat import Array, Block, Formula, icon, param, validator
from xhat_blocks.core.integrators import stopped
from xhat_blocks.core.nonlinear import check_limits, limited


class Equations(Block, category="Continuous"):
    """A system typed as formulas, so that a model needs no Python.

    state' = derivatives[state];  output = outputs[output]

    Formulas see t, the states, the inputs, its own `parameters`, the `helpers` above them, and
    the diagram's named parameters. `delayed(x, delay, before)` gives a past value.
    """

    states: dict[str, Array] = param({}, doc="each state's name, and its first value")
    derivatives: dict[str, Formula] = param({}, doc="each state's derivative")
    inputs: tuple[str, ...] = param((), doc="the names of its input ports")
    outputs: dict[str, Formula] = param({}, doc="each output's name, and its formula")
    parameters: dict[str, Array] = param({}, doc="named values of its own")
    helpers: dict[str, Formula] = param({}, doc="named formulas that the others share")
    lower: dict[str, Array] = param({}, doc="the least value of some states, at which they stop")
    upper: dict[str, Array] = param({}, doc="the greatest, likewise")

    @validator
    def _names_fit(self) -> None:
        for name in self.states.keys() ^ self.derivatives.keys():
            raise ValueError(f'"{name}" must be in both states and derivatives')
        for name in self.lower | self.upper:
            if name not in self.states:
                raise ValueError(f'"{name}" has a limit, but is not among the states')
            check_limits(self.lower.get(name), self.upper.get(name))
        names = ["t", *self.states, *self.inputs, *self.parameters, *self.helpers]
        for name in names:
            if names.count(name) > 1 or not name.isidentifier():
                raise ValueError(f'"{name}" is used twice, or is not a name')

    def initial(self) -> Any:
        return self._limited(self.states.values()) or None

    @xhat.states
    def _described(self) -> dict[str, Any]:
        return {
            "names": list(self.states),
            "lower": [self.lower.get(name, -math.inf) for name in self.states],
            "upper": [self.upper.get(name, math.inf) for name in self.states],
        }

    def _limited(self, x: Any) -> tuple[Any, ...]:
        pairs = zip(self.states, x, strict=True)
        return tuple(
            limited(value, self.lower.get(name), self.upper.get(name)) for name, value in pairs
        )

    def _variables(self, t: float, x: Any, values: tuple[Any, ...]) -> dict[str, Any]:
        known = {"t": t, **self.parameters}
        known |= zip((*self.states, *self.inputs), (*self._limited(x or ()), *values), strict=True)
        for name, helper in self.helpers.items():
            known[name] = helper(**known)
        return known

    def derivative(self, t: float, x: Any, *values: Any) -> Any:
        known = self._variables(t, x, values)
        return tuple(
            stopped(
                self.derivatives[name](**known), state, self.lower.get(name), self.upper.get(name)
            )
            for name, state in zip(self.states, x, strict=True)
        )

    def output(self, t: float, x: Any, *values: Any) -> Any:
        known = self._variables(t, x, values)
        results = tuple(formula(**known) for formula in self.outputs.values())
        return results[0] if len(results) == 1 else results

    @icon
    def _face(self) -> str:
        lines = [f"{name}' = {self.derivatives[name].source}" for name in self.states]
        return (
            "\n".join(lines)
            if 0 < len(lines) <= 3 and max(map(len, lines)) <= 26
            else "x' = f(x, u)"
        )
