"""A traced method's call as plain Python can make it again, from the numbers behind its nodes."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from xhat.compiler.twins import disassemble
from xhat.symbolic.context import Context, current, inside
from xhat.symbolic.past import without_delay

# A method on (block, time, state's arrays followed by inputs), giving a flat list of arrays.
Method = Callable[[Any, Any, Sequence[Any]], list[Any]]


class _Asked(BaseException):
    """Ends a call early, at its first question that has no answer yet."""


@dataclass
class Replay(Context):
    """Gives a method the past values that are known so far; with no `answers`, its own guesses.

    Each question about the past costs one more callback, which runs the method up to it.
    """

    answers: list[Any] | None = None
    questions: list[tuple[Callable[..., Any], tuple[Any, ...], Any]] = field(default_factory=list)

    def ask(self, question: Callable[..., Any], args: tuple[Any, ...], guess: Any) -> Any:
        self.questions.append((question, args, guess))
        if self.answers is None:
            return guess
        if len(self.questions) > len(self.answers):
            raise _Asked
        return self.answers[len(self.questions) - 1]


class PlainCall:
    """`given` holds two times, the key and count of random numbers, the parameters that are
    signals, and from `first_arg` on the method's arguments."""

    def __init__(self, block: Any, method: Method, t: Any, args: Sequence[Any], draws: int) -> None:
        context = current()
        self._method, self._draws, self._wiring = method, draws, context.wiring
        self._on_delay = without_delay if context.on_delay is without_delay else None
        self.sampled = context.count is not None
        overrides, self._assemble, self.origins = disassemble(block)
        count = context.count if self.sampled else 0.0
        self.given = [t, context.t, context.key, count, *overrides, *args]
        self.first_arg, self.end = 4 + len(overrides), len(self.given)

    def run(
        self, values: list[Any], answers: list[Any] | None, memory: Any = None, owner: Any = None
    ) -> tuple[Replay, list[Any] | None]:
        """`owner` is the block of the diagram with this run's parameters, if those are others."""
        replay = Replay(
            None, values[1], values[2], values[3] if self.sampled else None, self._draws
        )
        replay.answers, replay.memory = answers, memory
        replay.wiring, replay.on_delay = self._wiring, self._on_delay
        with inside(replay), contextlib.suppress(_Asked):
            block = self._assemble(values[4 : self.first_arg], owner)
            return replay, self._method(block, values[0], values[self.first_arg : self.end])
        return replay, None
