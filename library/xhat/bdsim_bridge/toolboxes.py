"""Block types for the bdsim blocks that have no compiled equivalent, read off their source.

Importing a toolbox takes seconds and may choose Matplotlib's backend, so that waits for a run.
"""

from __future__ import annotations

import ast
import functools
import importlib
import importlib.util
import inspect
import types
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xhat.bdsim_bridge.standard.sinks import NULL
from xhat.bdsim_bridge.wrapped import ClockedHost, ContinuousHost, Guest, StaticHost
from xhat.model.block import Block, describe
from xhat.model.hooks import derived
from xhat.model.parameters import param
from xhat.symbolic.effects import warn

# The distribution that has each toolbox, and the blocks that bdsim expects of it.
TOOLBOXES = {
    "roboticstoolbox": (
        "roboticstoolbox-python",
        """ARMPLOT BICYCLE CIRCLEPATH CTRAJ DELTA2TR DIFFSTEER FDYN FDYN_X FKINE GRAVLOAD GRAVLOAD_X
        IDYN IKINE INERTIA INERTIA_X JACOBIAN JTRAJ MULTIROTOR MULTIROTORMIXER MULTIROTORPLOT
        POINT2TR TR2DELTA TR2T TRAJ TRAPEZOIDAL UNICYCLE VEHICLEPLOT""",
    ),
    "machinevisiontoolbox": (
        "machinevision-toolbox-python",
        "CAMERA ESTPOSE_P IMAGEPLANE VISJAC_P",
    ),
}
_HOSTS: dict[str, type[Block]] = {
    "SourceBlock": StaticHost, "FunctionBlock": StaticHost, "SinkBlock": StaticHost,
    "ContinuousBlock": ContinuousHost, "TransferBlock": ContinuousHost,
    "SampledBlock": ClockedHost, "ClockedBlock": ClockedHost, "GraphicsBlock": NULL,
}  # fmt: skip
# The inputs, by position, and the arguments that are poses: a matrix to xhat, an SE3 to a toolbox.
_POSES: dict[str, tuple[int | str, ...]] = {
    "CAMERA": (1,), "IKINE": (0,), "TR2DELTA": (0, 1), "TR2T": (0,),
    "CIRCLEPATH": ("pose",), "CTRAJ": ("T1", "T2"), "POINT2TR": ("T",),
}  # fmt: skip
# The outputs' shapes, for the blocks that find no answer on made-up inputs.
_SHAPES: dict[str, Callable[[Any], list[tuple[int, ...]]]] = {
    "ESTPOSE_P": lambda block: [(4, 4)],
    "IKINE": lambda block: [(block.robot.n,)],
}
# A block is told when its run ends before that is known; this is the default run's end.
_UNTIL = 10.0


@dataclass
class Definition:
    """A block's class as its source shows it. `lineage` is that class, then its parents."""

    module: str
    lineage: list[ast.ClassDef]
    host: type[Block]

    def _members(self) -> Iterator[ast.stmt]:
        return (member for cls in self.lineage for member in cls.body)

    def count(self, side: str) -> int:
        """`nin` or `nout`; -1 where the constructor decides."""
        for member in self._members():
            match member:
                case ast.Assign(targets=[ast.Name(id=name)]) if name == side:
                    return int(_literal(member.value, -1))
        return -1

    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments, with those defaults that are plain values."""
        for member in self._members():
            if isinstance(member, ast.FunctionDef) and member.name == "__init__":
                names = [arg.arg for arg in member.args.args[1:] + member.args.kwonlyargs]
                defaults = [*member.args.defaults, *member.args.kw_defaults]
                values = [None] * (len(names) - len(defaults)) + list(map(_literal, defaults))
                return dict(zip(names, values, strict=True))
        return {}


def _literal(node: Any, otherwise: Any = None) -> Any:
    try:
        return ast.literal_eval(node)
    except ValueError:
        return otherwise


def _definitions(file: Path, module: str) -> Iterator[tuple[str, Definition]]:
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError):
        return
    known: dict[str, Definition] = {}
    for cls in (node for node in tree.body if isinstance(node, ast.ClassDef)):
        for base in (ast.unparse(base).rpartition(".")[2] for base in cls.bases):
            if base in _HOSTS:
                known[cls.name] = Definition(module, [cls], _HOSTS[base])
            elif base in known:
                known[cls.name] = Definition(module, [cls, *known[base].lineage], known[base].host)
        if cls.name in known and not cls.name.startswith("_") and not cls.name.endswith("Block"):
            yield cls.name.upper(), known[cls.name]


@functools.cache
def definitions() -> dict[str, Definition]:
    """The blocks of the installed toolboxes and of bdsim's module for poses, by name."""
    found: dict[str, Definition] = {}
    for package in ("bdsim", *TOOLBOXES):
        spec = importlib.util.find_spec(package)
        for folder in (spec and spec.submodule_search_locations) or ():
            pattern = "spatial.py" if package == "bdsim" else "[!_]*.py"
            for file in sorted(Path(folder, "blocks").glob(pattern)):
                found.update(_definitions(file, f"{package}.blocks.{file.stem}"))
    return found


def missing_distribution(name: str) -> str | None:
    return next((dist for dist, blocks in TOOLBOXES.values() if name in blocks.split()), None)


def _argument(kind: str, key: str, value: Any, module: str) -> Any:
    if isinstance(value, list) and value and not any(isinstance(item, str) for item in value):
        value = np.array(value)
    starts_as_pose = module == "bdsim.blocks.spatial" and key == "x0"
    if isinstance(value, np.ndarray) and (starts_as_pose or key in _POSES.get(kind, ())):
        from spatialmath import SE3, Twist3

        return SE3(value) if value.ndim == 2 else Twist3(value)
    return value


def block_class(name: str, definition: Definition) -> type[Block]:
    """A block type with the constructor's arguments as its parameters."""
    host, source = definition.host, definition.lineage[0]
    taken = {"clock", "type", "label", "initial", "output", "derivative", "update", "inputs"}
    taken |= {*describe(host).parameters}
    arguments = {key: value for key, value in definition.arguments().items() if key not in taken}

    def guest(self: Any) -> Guest:
        cls = getattr(importlib.import_module(definition.module), source.name)
        given = {
            key: _argument(name, key, getattr(self, key), definition.module)
            for key in self._xhat_given
            if key in arguments and getattr(self, key) is not None
        }
        if host is ClockedHost:
            from bdsim.components import Clock

            given["clock"] = Clock(self.period, offset=self.offset)
        try:
            inspect.signature(cls).bind(**given)
        except TypeError as error:
            raise ValueError(f"bdsim's {source.name} is {error}") from None
        if self.ignored:
            warn(f"bdsim's {name} does not take {', '.join(self.ignored)}, so it runs without")
        block = cls(name=name, **given)
        block.compile()
        shapes = _SHAPES[name](block) if name in _SHAPES else None
        return Guest(block, _UNTIL, poses=_POSES.get(name, ()), shapes=shapes)

    lines = (ast.get_docstring(source) or "").splitlines()
    summary = next((line for line in lines if line[:1].isalpha()), name)
    members: dict[str, Any] = {key: param(value) for key, value in arguments.items()}
    members |= {
        "ignored": param((), doc="settings in a .bd file that this toolbox does not know"),
        "__annotations__": dict.fromkeys(arguments, Any) | {"ignored": tuple[str, ...]},
        "__doc__": f"{summary}\n\nout = {definition.module}.{source.name}(in), run as it is",
        "__module__": __name__,
        "guest": derived(guest),
    }
    for side in ("nin", "nout"):
        if (count := definition.count(side)) >= 0:
            members[f"_{side}"] = count
    return types.new_class(name, (host,), exec_body=lambda body: body.update(members))
