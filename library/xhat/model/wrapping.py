"""Blocks from plain functions and from objects, in one line."""

from __future__ import annotations

import copyreg
import functools
import inspect
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhat.errors import DiagramError
from xhat.model.block import Block, SampledBlock, describe, ports
from xhat.model.hooks import validator
from xhat.model.object_block import ObjectBlock
from xhat.model.parameters import Array
from xhat.symbolic.context import current
from xhat.symbolic.standins import stand_in

Function = Callable[..., Any]
Names = Sequence[str] | str

_RESERVED = {"type", "label", "initial", "output", "derivative", "update", "inputs", "outputs"}
_Argument = inspect.Parameter
_POSITIONAL = (_Argument.POSITIONAL_ONLY, _Argument.POSITIONAL_OR_KEYWORD)


def traceable(function: Function) -> Function:
    """A user's function in the form that suits the present call, on symbols or on numbers."""
    return stand_in(function) if current().graph else function  # type: ignore[no-any-return]


class _Made(type):
    """The type of a class that no module holds, so that pickle must make it again."""


def _made(name: str, bases: tuple[type, ...], members: dict[str, Any]) -> Any:
    return _Made(name, bases, members | {"_xhat_recipe": (name, bases, members)})


copyreg.pickle(
    _Made,
    lambda cls: (_made, cls._xhat_recipe) if "_xhat_recipe" in vars(cls) else cls.__qualname__,  # type: ignore[attr-defined]
)


class _Checked(Block):
    _xhat_numbers: tuple[str, ...] = ()

    @validator
    def _still_numbers(self) -> None:
        for name in self._xhat_numbers:
            if not isinstance(value := getattr(self, name), numbers.Real):
                raise ValueError(f"{name} must be a number, not {value!r}")


def _annotation(value: Any) -> Any:
    """All but floats reach the function just as they are given: a whole number may be a count."""
    if isinstance(value, str):
        return Array if value.startswith("=") else str
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return Array
    if isinstance(value, (float, np.floating)):
        return float
    return bool if isinstance(value, bool) else Any


def _source(function: Any) -> Any:
    while isinstance(function, functools.partial):
        function = function.func
    return function if hasattr(function, "__name__") else type(function)


def can_name_parameter(name: Any, base: type[Block]) -> bool:
    if not (isinstance(name, str) and name.isidentifier()) or name.startswith("_"):
        return False
    return not (name in _RESERVED or name in describe(base).parameters or hasattr(base, name))


def made_block(
    base: type[Block],
    function: Any,
    members: dict[str, Any],
    parameters: Mapping[str, Any],
    name: str | None = None,
    **values: Any,
) -> Any:
    """A block of a new class, which belongs to the module of `function`, the user's code."""
    for key in parameters:
        if not can_name_parameter(key, base) or key in members:
            raise DiagramError(f'"{key}" cannot be the name of a parameter: give it another')
    source = _source(function)
    name = name or source.__name__
    name = name if name.isidentifier() else "Function"
    whole = [key for key, value in parameters.items() if type(value) is int]
    members = members | {
        "__module__": getattr(source, "__module__", None) or "__main__",
        "__doc__": inspect.getdoc(source) or f"A block made from {name}.",
        "__annotations__": {key: _annotation(value) for key, value in parameters.items()},
        "_xhat_numbers": tuple(whole),
        "_xhat_unsaved": "it is made from Python code, which a file cannot hold. Call "
        'xhat.register(type(block), "Name") before you save it, and before you load it',
    }
    block = _made(name, (base, _Checked), members)(**values, **parameters)
    for side in ("inputs", "outputs"):
        ports(block, side)  # so that a bad name is refused where it is written
    return block


@dataclass(frozen=True)
class _Call:
    """A function, with how many values it takes by position, and which ones by name."""

    function: Function
    count: int
    keywords: tuple[str, ...]

    def __call__(self, block: Block, *args: Any, **given: Any) -> Any:
        named = {key: given[key] if key in given else getattr(block, key) for key in self.keywords}
        return traceable(self.function)(*args[: self.count], **named)


def _signature(what: str, function: Any) -> inspect.Signature:
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):
        hint = ". Wrap it in a lambda" * callable(function)
        raise DiagramError(f"{what} must be a Python function, not {function!r}{hint}") from None


def _call(
    what: str, function: Any, forms: list[tuple[str, ...]], names: Sequence[str], seed: bool = False
) -> _Call:
    """`function` in the first of the `forms` that it takes, with those `names` that it knows."""
    signature = _signature(what, function)
    takes_all = any(a.kind is a.VAR_KEYWORD for a in signature.parameters.values())
    keywords = [name for name in names if takes_all or name in signature.parameters]
    keywords += ["seed"] * (seed and "seed" in signature.parameters and "seed" not in names)
    reasons = []
    for form in forms:
        try:
            signature.bind(*form, **dict.fromkeys(keywords))
            return _Call(function, len(form), tuple(keywords))
        except TypeError as error:
            reasons.append(error)
    wanted = ", ".join((*forms[0], *(f"{name}=..." for name in keywords)))
    raise DiagramError(f"{what} must take ({wanted}), but takes {signature}: {reasons[0]}")


def _names(names: Names) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _inputs(what: str, function: Any, given: Names | None, names: Sequence[str]) -> tuple[str, ...]:
    """By default, the arguments after the first two that nothing else gives a value."""
    if given is not None:
        return _names(given)
    arguments = list(_signature(what, function).parameters.values())[2:]
    free = (a for a in arguments if a.kind in _POSITIONAL and a.default is a.empty)
    return tuple(argument.name for argument in free if argument.name not in names)


def _table(parameters: Any) -> dict[str, Any]:
    if not isinstance(parameters, Mapping | None):
        raise DiagramError(f'parameters must be a dict such as {{"k": 2.0}}, not {parameters!r}')
    return dict(parameters or {})


def _check_used(parameters: Mapping[str, Any], *calls: _Call | None) -> None:
    for name in parameters:
        if not any(call and name in call.keywords for call in calls):
            raise DiagramError(f'none of the functions takes the parameter "{name}"')


class _Stated(Block):
    x0: Array

    def initial(self) -> Any:
        return self.x0

    def output(self, t: Any, x: Any, *inputs: Any) -> Any:
        return self._xhat_output(self, t, x, *inputs) if self._xhat_output else x


class _Flowing(_Stated):
    def derivative(self, t: Any, x: Any, *inputs: Any) -> Any:
        return self._xhat_law(self, t, x, *inputs)


class _Ticking(_Stated, SampledBlock):
    def update(self, t: Any, x: Any, *inputs: Any) -> Any:
        return self._xhat_law(self, t, x, *inputs)


def from_function(
    f: Function,
    x0: Any,
    *,
    output: Function | None = None,
    period: float | str | None = None,
    parameters: Mapping[str, Any] | None = None,
    inputs: Names | None = None,
    outputs: Names = "out",
) -> Block:
    """A block whose derivative is `f(t, x, *inputs)`; with a `period`, that is its next state.

    Its output is the state, or `output(t, x, *inputs)`, which may leave out the inputs. The input
    ports are named after the arguments of `f`, unless `inputs` names them. `parameters` become the
    block's own, and go by name to each function that takes them.
    """
    parameters = _table(parameters)
    names = list(parameters)
    inputs = _inputs("f", f, inputs, names)
    full = ("t", "x", *inputs)
    law = _call("f", f, [full], names)
    shown = None if output is None else _call("output", output, [full, full[:2]], names)
    _check_used(parameters, law, shown)
    members = {
        "inputs": inputs,
        "outputs": _names(outputs),
        "_xhat_law": law,
        "_xhat_output": shown,
    }
    if period is None:
        return made_block(_Flowing, f, members, parameters, x0=x0)  # type: ignore[no-any-return]
    return made_block(_Ticking, f, members, parameters, x0=x0, period=period)  # type: ignore[no-any-return]


class _Prompt(ObjectBlock):
    output_shapes = None

    def _seed(self, seed: int) -> dict[str, int]:
        return {} if "seed" in describe(self).parameters else {"seed": seed}

    def create(self, seed: int) -> Any:
        return self._xhat_create(self, **self._seed(seed))

    def step(self, obj: Any, t: float, *inputs: Any) -> Any:
        return self._xhat_step(self, obj, t, *inputs)


class _Late(_Prompt):
    def first(self, obj: Any, seed: int) -> Any:
        return self._xhat_first(self, obj, **self._seed(seed))


def from_object(
    create: Function,
    step: Function,
    *,
    period: float | str,
    first: Function | None = None,
    parameters: Mapping[str, Any] | None = None,
    inputs: Names | None = None,
    outputs: Names = "out",
    output_shapes: Mapping[str, Any] | None = None,
) -> ObjectBlock:
    """An `ObjectBlock` from functions: `create()`, `step(obj, t, *inputs)` and `first(obj)`.

    The input ports are named after the arguments of `step`, unless `inputs` names them.
    `parameters` become the block's own, and go by name to each function that takes them.
    """
    if not (inspect.isroutine(create) or isinstance(create, (type, functools.partial))):
        raise DiagramError(
            "create must be a class or a function that makes a new object for each run, such as "
            f"lambda: {type(create).__name__}(...), and not the object itself"
        )
    parameters = _table(parameters)
    names = list(parameters)
    inputs = _inputs("step", step, inputs, names)
    calls = {
        "_xhat_create": _call("create", create, [()], names, seed=True),
        "_xhat_step": _call("step", step, [("obj", "t", *inputs)], names),
        "_xhat_first": None if first is None else _call("first", first, [("obj",)], names, True),
    }
    _check_used(parameters, *calls.values())
    members: dict[str, Any] = calls | {"inputs": inputs, "outputs": _names(outputs)}  # type: ignore[assignment]
    members["output_shapes"] = output_shapes
    name = create.__name__ if isinstance(create, type) else "Object"
    base = _Prompt if first is None else _Late
    return made_block(base, step, members, parameters, name, period=period)  # type: ignore[no-any-return]
