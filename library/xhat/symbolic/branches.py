"""Tracing through `if`: run the code once per path, then merge the results with selects."""

from __future__ import annotations

import dis
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from xhat.symbolic.graph import Graph
from xhat.symbolic.node import PLACEHOLDER, Node, Untraceable

_MOST_PATHS = 512
_RAISED = object()

# The key in a function's globals that marks it as block code under tracing.
TRACED_GLOBALS = "__xhat_traced__"


@dataclass
class Effect:
    """An error to raise, or a warning to give, whenever `condition` holds in the run."""

    condition: Node
    error: BaseException
    quoted: list[Node]
    keys: tuple[int, ...] = ()  # what the message calls each quoted value


@dataclass
class Path:
    """One run of the traced code. It follows `choices`, and takes True at each new `if`."""

    choices: list[bool]
    condition: Node
    known: dict[int, bool]
    quoted: dict[int, Node]
    met: list[Node] = field(default_factory=list)

    def decide(self, condition: Node) -> bool:
        if condition.op == "not":
            return not self.decide(condition.args[0])
        if condition.id not in self.known:
            if len(self.met) >= 200:
                raise Untraceable("it loops for as long as a signal says")
            if len(self.met) == len(self.choices):
                self.choices.append(True)
            choice = self.known[condition.id] = self.choices[len(self.met)]
            self.met.append(condition)
            self.condition = self.condition & (condition if choice else ~condition)
        return self.known[condition.id]


def forbid(graph: Graph, condition: Any, error: BaseException) -> None:
    """Have the run raise `error`, or warn with it, where it gets here with `condition` true."""
    if graph.path is not None:
        _note(graph, graph.path, graph.truth(condition), error)


def _note(graph: Graph, path: Path, condition: Node, error: BaseException) -> None:
    condition = path.condition & condition
    if condition is not graph.zero:
        text = " ".join(arg for arg in error.args if isinstance(arg, str))
        quoted = [path.quoted[int(match[1])] for match in PLACEHOLDER.finditer(text)]
        graph.effects.append(Effect(condition, error, quoted, tuple(node.id for node in quoted)))


def _deliberate(error: BaseException) -> bool:
    """Whether block code raised this itself, as opposed to tripping over a symbolic value."""
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    if last is None or TRACED_GLOBALS not in last.tb_frame.f_globals:
        return False
    return dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"


def explore(graph: Graph, run: Callable[[], Any], merge: Callable[..., Any]) -> Any:
    """The result of `run()` over all its paths. A path that raises becomes an effect."""
    outer: Path | None = graph.path
    raised: list[BaseException] = []
    paths = 0

    def follow(choices: list[bool]) -> Any:
        nonlocal paths
        paths += 1
        if paths > _MOST_PATHS:
            raise Untraceable(f"it has over {_MOST_PATHS} paths; np.where avoids them")
        given = len(choices)
        path = graph.path = (
            Path(choices, outer.condition, dict(outer.known), outer.quoted)
            if outer
            else Path(choices, graph.one, {}, {})
        )
        if outer is None:
            graph.matrix_work = 0
        try:
            result = run()
        except Exception as error:
            if not (path.met and _deliberate(error)):
                raise
            raised.append(error)
            _note(graph, path, graph.one, error)
            result = _RAISED
        for depth in reversed(range(given, len(path.met))):
            other = follow([*choices[:depth], False])
            if result is _RAISED or other is _RAISED:
                result = other if result is _RAISED else result
            else:
                result = merge(path.met[depth], result, other)
        return result

    try:
        result = follow([])
    finally:
        graph.path = outer
    if result is _RAISED:
        raise raised[0]
    return result
