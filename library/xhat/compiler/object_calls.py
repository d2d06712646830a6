"""Calls the methods of an ObjectBlock on numbers, and checks what they give."""

from __future__ import annotations

import contextlib
import inspect
import warnings
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from xhat.compiler.values import Shape, in_words
from xhat.errors import DesignError, DiagramError, suggestion
from xhat.feedback import tell, unheard
from xhat.model.block import Block, SampledBlock, describe, ports
from xhat.model.object_block import ObjectBlock
from xhat.model.parameters import same
from xhat.symbolic.context import Context, inside
from xhat.symbolic.routines import Draw

_MADE_UP = (1.0, 0.0, 0.5)
_in_use: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


class Tick(Context):
    """What an object's code can reach. A guess at the past would be a wrong number."""

    def ask(self, question: Callable[..., Any], args: tuple[Any, ...], guess: Any) -> Any:
        raise DesignError(
            "an ObjectBlock cannot ask for a signal's past or its readings: "
            "ask in a block before it, and wire the answer in"
        )


def is_late(block: Block) -> bool:
    return inspect.isroutine(getattr(block, "first", None))


def check_methods(block: Block) -> None:
    cls, name = type(block), describe(block).name
    wanted = {"create": (), "step": ("obj", "t", *ports(block, "inputs"))}
    for method, args in (wanted | ({"first": ("obj",)} if is_late(block) else {})).items():
        try:
            bound = getattr(block, method)
            inspect.signature(bound).bind(*args, **({} if method == "step" else _seed(bound, 0)))
        except (AttributeError, TypeError):
            raise DesignError(f"{name} needs {method}({', '.join(('self', *args))})") from None
    pure = [m for m in ("initial", "update", "derivative") if hasattr(cls, m)]
    pure += ["output"] * (getattr(cls, "output", None) is not ObjectBlock.output)
    roles = describe(block).roles
    for method in (*pure, *roles.get("jump", ()), *roles.get("between_ticks", ())):
        raise DesignError(f"{name} cannot have {method}: its object keeps the state, in step")


def _seed(method: Any, key: float) -> dict[str, int]:
    if "seed" not in inspect.signature(method).parameters:
        return {}
    # NumPy's older generators take 32 bits at most.
    return {"seed": int(Draw(False).evaluate([key, -1, -1])[0] * 2**32)}


def _refuse_change(block: Block, name: str, value: Any) -> None:
    raise DesignError(f'it assigns to "self.{name}", which all runs share. Keep that in the object')


def _guarded(block: Block, fields: dict[str, Any], **members: Any) -> Any:
    """The block with these fields, and with no way to assign to them."""
    cls = type(block)
    members |= {"__setattr__": _refuse_change, "__module__": cls.__module__}
    copy: Any = object.__new__(type(cls.__name__, (cls,), members | {"_xhat_info": describe(cls)}))
    object.__setattr__(copy, "__dict__", fields)
    return copy


def _watched(block: Block, read: set[str]) -> Any:
    """A copy of a block that notes which of its attributes are read."""

    def get(self: Any, name: str) -> Any:
        read.add(name)
        return object.__getattribute__(self, name)

    # Derived values are left out, so that the parameters behind them are read as well.
    fields = {n: v for n, v in vars(block).items() if not _is_derived(type(block), n)}
    return _guarded(block, fields, __getattribute__=get)


def _is_derived(cls: type, name: str) -> bool:
    return hasattr(inspect.getattr_static(cls, name, None), "func")


class Living:
    """One object, made by `block`. `read` names the parameters that went into making it."""

    def __init__(self, block: Block, key: float) -> None:
        self.block, self.key = block, key
        read: set[str] = set()
        watched = _watched(block, read)
        with inside(Tick(key=key, count=-1.0)):
            self.obj = watched.create(**_seed(block.create, key))
            self._check_new()
            if is_late(block):
                first = watched.first(self.obj, **_seed(block.first, key))
                self.waiting = _outputs(block, first, "first")
        self.read = read & describe(block).parameters.keys()
        self._present, self._stepping = block, _guarded(block, vars(block))

    def retune(self, block: Block) -> None:
        """Go on under a block that may have other parameters."""
        if block is not self._present:
            self._present, self._stepping = block, _guarded(block, vars(block))
            for name in sorted(self.read):
                if not same(getattr(self.block, name), getattr(block, name)):
                    tell(f"its object was made with the old {name}, and is kept for this run")

    def _check_new(self) -> None:
        if self.obj is None:
            raise DesignError("create must return the object, but returns None")
        if _in_use.get(id(self.obj)) is self.obj:
            raise DesignError(
                "create returns an object that it gave before, so one run would change the next. "
                "Make a new one in it, or return copy.deepcopy(...)"
            )
        with contextlib.suppress(TypeError):  # a list or a dict has no weak references
            _in_use[id(self.obj)] = self.obj

    def step(self, t: float, count: float, inputs: Sequence[Any]) -> bool:
        """Leave the outputs in `waiting`, and say whether the block asks to stop the run."""
        with inside(context := Tick(None, t, self.key, count)):
            self.waiting = _outputs(self.block, self._stepping.step(self.obj, t, *inputs), "step")
        return context.stopping


def _outputs(block: Block, result: Any, method: str) -> list[np.ndarray]:
    names = ports(block, "outputs")
    if len(names) < 2:
        result = [result] * len(names)
    elif not (isinstance(result, (tuple, list)) or np.ndim(result)) or len(result) != len(names):
        raise DiagramError(f"{method} must return {len(names)} values: {', '.join(names)}")
    return [_real(value, f'"{n}" from {method}') for n, value in zip(names, result, strict=True)]


def _real(value: Any, what: str) -> np.ndarray:
    with contextlib.suppress(ValueError):  # its rows differ in length
        if (array := np.asarray(value)).dtype.kind in "biuf":
            return array.astype(float)  # a copy, since the object may change its own array
    raise DiagramError(f"{what} must be a real number or an array of them, not {value!r:.80}")


def flat_outputs(block: Block, values: list[np.ndarray], shapes: list[Shape]) -> list[float]:
    flat: list[float] = []
    for name, value, shape in zip(ports(block, "outputs"), values, shapes, strict=True):
        if value.shape != shape:
            raise DiagramError(
                f'"{name}" is {in_words(value.shape)}, but should be {in_words(shape)}. An output '
                "keeps one shape, which output_shapes can declare"
            )
        flat += value.ravel().tolist()
    return flat


def declared_shapes(block: Block) -> list[Shape] | None:
    names, given = ports(block, "outputs"), getattr(block, "output_shapes", None)
    if given is None:
        return None if names else []
    if not isinstance(given, Mapping):
        raise DesignError(f'output_shapes must be a dict such as {{"out": (2,)}}, not {given!r}')
    shapes = dict.fromkeys(names, ())
    for name, shape in given.items():
        if name not in names:
            raise DesignError(f'output_shapes names no output "{name}"{suggestion(name, names)}')
        sizes: Any = tuple(shape) if isinstance(shape, (tuple, list)) else (shape,)
        if len(sizes) > 2 or not all(isinstance(n, (int, np.integer)) and n > 0 for n in sizes):
            raise DesignError(f'the shape of "{name}" must be (), (n,) or (n, m), not {shape!r}')
        shapes[name] = tuple(map(int, sizes))  # type: ignore[assignment]
    return list(shapes.values())


def probed_shapes(block: SampledBlock, inputs: list[Shape]) -> list[Shape]:
    """The shapes of the outputs, from made-up numbers and an object that no run will see."""
    failures = []
    for number in _MADE_UP:
        with warnings.catch_warnings(action="ignore"), unheard(), np.errstate(all="ignore"):
            try:
                living = Living(block, 0.0)
            except DesignError:
                raise
            except Exception as error:
                raise DesignError(str(error)) from error
            try:
                if not is_late(block):
                    values = [np.full(shape, number) if shape else number for shape in inputs]
                    living.step(block.offset, 0.0, values)
                return [value.shape for value in living.waiting]
            except DiagramError:
                raise
            except Exception as error:
                failures.append(error)
    raise DiagramError(
        f"step fails on the made-up inputs that are to show its outputs' shapes, with "
        f"{type(failures[0]).__name__}: {failures[0]}. With output_shapes it gets none"
    ) from failures[0]
