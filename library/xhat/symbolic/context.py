"""What a block's method can reach beyond its arguments, while traced or run as plain Python."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from xhat.symbolic.graph import Graph


@dataclass
class Context:
    """`graph` is set while tracing. `key` and `count` seed random numbers; a method that runs
    continuously has no count."""

    graph: Graph | None = None
    t: Any = 0.0
    key: Any = 0.0
    count: Any = 0.0
    draws: int = 0
    stopping: bool = False

    def ask(self, question: Callable[..., Any], args: tuple[Any, ...], guess: Any) -> Any:
        """What only a run knows: `question(graph, *args)`. Outside a run the answer is `guess`."""
        return question(self.graph, *args) if self.graph else guess


_current: ContextVar[Context | None] = ContextVar("context", default=None)


def current() -> Context:
    return _current.get() or Context()


@contextmanager
def inside(context: Context | None) -> Iterator[None]:
    token = _current.set(context)
    try:
        yield
    finally:
        _current.reset(token)
