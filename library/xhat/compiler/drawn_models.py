"""Keeps the numbers in a subsystem tunable while another block uses it as its model."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

from xhat.compiler.flatten import Flat
from xhat.compiler.model_plan import Wanted, parts, plan_of
from xhat.compiler.subsystem import Subsystem
from xhat.compiler.twins import Getter, Origin
from xhat.errors import XhatError
from xhat.model.addressing import value_at, with_value
from xhat.model.block import Block
from xhat.model.scope import Scope
from xhat.symbolic.context import inside


class DrawnModel:
    """The twin of a subsystem. It ties compiled code only to what that code has used."""

    def __init__(self, origin: Origin, getter: Getter) -> None:
        self._block, self._binding, self._getter = origin.block, origin.binding, getter
        self._parts: Flat | None = None
        self._tied: set[Any] = set()

    @classmethod
    def of(cls, block: Block) -> DrawnModel | None:
        origin = vars(block).get("_xhat_origin")
        if not (isinstance(block, Subsystem) and origin and origin.getter):
            return None
        return vars(block).setdefault("_xhat_drawn", cls(origin, origin.getter))  # type: ignore[no-any-return]

    def _tie(self, key: Any, feature: Callable[[Block], Any]) -> None:
        """The code holds only for a subsystem with the same feature."""

        def of_other(owner: Block) -> Any:
            try:
                return feature(self._getter(owner))
            except XhatError:  # compiling again says what is wrong
                return None

        if key not in self._tied:
            self._tied.add(key)
            with inside(None):
                self._binding.pin(feature(self._block), of_other)

    def tie_plan(self, input_shapes: Wanted | None) -> None:
        self._tie(repr(input_shapes), lambda block: vars(plan_of(block, input_shapes)))

    def parts(self) -> Flat:
        """Twins of its plain blocks."""
        if self._parts is None:
            with inside(None):
                flat = parts(self._block)[0]
            latest = (self._block, flat)

            def part(owner: Block, path: str) -> Block:
                nonlocal latest
                block, known = self._getter(owner), latest
                if known[0] is not block:
                    known = latest = (block, parts(block)[0])
                return known[1].blocks[path]

            twins = {
                path: self._binding.bind(block, lambda owner, path=path: part(owner, path))  # type: ignore[misc]
                for path, block in flat.blocks.items()
            }
            self._parts = dataclasses.replace(flat, blocks=twins)
        return self._parts

    def get(self, address: str) -> Any:
        value = value_at(self._block, address)
        self._tie(address, lambda block: type(value_at(block, address)))
        return self._binding.bind(value, lambda owner: value_at(self._getter(owner), address))

    def frozen_but_for(self, addresses: Iterable[str]) -> Block:
        """The real subsystem. Its formulas will see signals, so its other values are constants."""
        held = {address: value_at(self._block, address) for address in addresses}

        def rest(block: Any) -> Any:
            for address, value in held.items():
                block = with_value(block, address, value, False)
            diagram = block.contents
            return diagram.blocks, diagram.wires, Scope(diagram).definitions_used()

        self._tie(tuple(held), rest)
        return self._block
