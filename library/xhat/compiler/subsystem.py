"""The blocks that give a diagram its structure. The compiler dissolves them."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Any

import numpy as np

from xhat.errors import DiagramError, suggestion
from xhat.files.reading import load
from xhat.model.addressing import value_at, with_value
from xhat.model.block import Block, rebuild
from xhat.model.diagram import Diagram
from xhat.model.hooks import derived, jump, validator
from xhat.model.parameters import Array, param
from xhat.model.registry import UnknownType
from xhat.model.scope import Scope, stamp
from xhat.symbolic.past import previous, rising


class Input(Block, category="Structure"):
    """An input port of the subsystem that holds it, named after this block."""

    index: int = param(0, doc="ports are ordered by index, then by name")
    value: Array = param(0.0, doc="the signal when the diagram is run on its own")

    def output(self, t: float, x: None) -> Any:
        return self.value


class Output(Block, category="Structure"):
    """An output port of the subsystem that holds it, named after this block."""

    index: int = param(0, doc="ports are ordered by index, then by name")

    inputs = ("in",)


@functools.lru_cache(maxsize=256)
def _opened(path: Path, changed: tuple[int, int] | None) -> Diagram:
    return load(path, check=False)


class Subsystem(Block, category="Structure"):
    """A diagram used as one block. Its Input and Output blocks are the ports."""

    file: Path | None = param(None, doc="a diagram file")
    diagram: Diagram | None = param(None, doc="or an inline diagram, which sees its parent's names")
    parameters: dict[str, Array] = param({}, doc="other values for its named parameters")

    @validator
    def _has_one_source(self) -> None:
        if (self.file is None) == (self.diagram is None):
            raise ValueError("needs either a file or an inline diagram")

    @derived
    def contents(self) -> Diagram:
        inner = self.diagram
        if inner is None:
            assert self.file
            try:
                inner = _opened(self.file.absolute(), stamp(self.file))
            except DiagramError as error:
                raise DiagramError(str(error)) from None
        for name in self.parameters:
            if name not in inner.parameters and name not in inner._inherited:
                hint = suggestion(name, inner.parameters)
                raise DiagramError(f'its diagram has no named parameter "{name}"{hint}')
        tuned = inner.changed({})
        tuned.parameters |= self.parameters
        return tuned

    def _ports(self, kind: type[Block]) -> tuple[str, ...]:
        scope, found = Scope(self.contents), []
        for name, spec in self.contents.blocks.items():
            try:
                if issubclass(spec.cls, kind):
                    found.append((scope.block(name).index, name))
            except UnknownType:
                continue
        return tuple(name for _, name in sorted(found))

    @property
    def inputs(self) -> tuple[str, ...]:
        return self._ports(Input)

    @property
    def outputs(self) -> tuple[str, ...]:
        return self._ports(Output)


class EnabledSubsystem(Subsystem):
    """A subsystem that runs while its last input, `enable`, is above 0.

    While it is off, its states and outputs hold. Before it first runs, its outputs are 0.
    """

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*self._ports(Input), "enable")


@value_at.register
def _inner_value(block: Subsystem, address: str) -> Any:
    return block.contents.get(address.removeprefix("parameters."))


@with_value.register
def _with_inner_value(block: Subsystem, address: str, value: Any, check: bool = True) -> Block:
    if block._xhat_traced:
        block = rebuild(block, {})  # a twin's values are slots, and the real one's are numbers
    address = address.removeprefix("parameters.")
    block.contents.get(address)
    if "." not in address:
        return rebuild(block, {"parameters": block.parameters | {address: value}})
    return rebuild(block, {"file": None, "diagram": block.contents.changed({address: value})})


class Passage(Block):
    """What a subsystem's port turns into."""

    inputs = ("in",)

    def output(self, t: float, x: None, value: Any) -> Any:
        return value


class HeldPassage(Block):
    """What an enabled subsystem's output turns into."""

    inputs = ("in", "enable")

    def initial(self) -> tuple[float, float]:
        """The held value, and whether it is a missing sample: a state cannot be NaN."""
        return 0.0, 0.0

    def output(self, t: float, x: Any, value: Any, enable: Any) -> Any:
        if np.ndim(enable):
            raise ValueError("its subsystem's enable signal must be a scalar")
        held, missing = x
        return np.where(enable > 0, value, np.where(missing > 0, np.nan, held))

    @jump
    def _hold(self, t: float, x: Any, value: Any, enable: Any) -> Any:
        last = previous(value)
        held = np.where(np.isnan(last), 0.0, last), 1.0 * np.isnan(last)
        return held if rising(enable <= 0) else None
