"""Runs a method that cannot be traced as a Python callback from the compiled code."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xhat.compiler.twins import disassemble
from xhat.compiler.values import Nest, Shape, in_words, nodes, shape_of, split
from xhat.errors import DiagramError, StopRun
from xhat.feedback import unheard
from xhat.symbolic.arrays import as_array
from xhat.symbolic.branches import Effect
from xhat.symbolic.context import Context, current, inside
from xhat.symbolic.past import without_delay
from xhat.symbolic.routines import Callback

_PROBES = (1.0, 0.5, 0.0, 20.0, 300.0, 1e5, 1e-3, -1.0)
_UNSTEADY = "an untraceable method must ask for the same past values in every call"


class _Asked(BaseException):
    """Ends a call early, at its first question that has no answer yet."""


@dataclass
class _Replay(Context):
    """Gives a method the past values that are known so far.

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


def through_python(
    block: Any, method: Any, t: Any, args: Sequence[Any], reason: str, likely: list[Any]
) -> list[Any]:
    """Nodes for the results of `method(block, t, args)`, worked out in Python during the run.

    The results are taken to be shaped like `likely` if no trial call succeeds.
    """
    context = current()
    graph = context.graph
    assert graph
    overrides, assemble = disassemble(block)
    sampled, draws = context.count is not None, context.draws
    given = [t, context.t, context.key, context.count if sampled else 0.0, *overrides, *args]
    first_arg, end = 4 + len(overrides), len(given)

    wiring, undelayed = context.wiring, without_delay if context.on_delay is without_delay else None

    def run(
        values: list[Any], answers: list[Any] | None, memory: Any = None
    ) -> tuple[_Replay, list[Any] | None]:
        replay = _Replay(None, values[1], values[2], values[3] if sampled else None, draws)
        replay.answers, replay.memory = answers, memory
        replay.wiring, replay.on_delay = wiring, undelayed
        with inside(replay), contextlib.suppress(_Asked):
            return replay, method(assemble(values[4:first_arg]), values[0], values[first_arg:end])
        return replay, None

    def callback(shapes: list[Shape], final: bool) -> list[Any]:
        layout = [shape_of(value) for value in given]

        def function(flat: np.ndarray, memory: Any) -> list[Any]:
            values = split(flat, layout)
            replay, results = run(values, values[end:], memory)
            if final == (results is None):
                raise DiagramError(_UNSTEADY)
            found = _flat(results if results is not None else replay.questions[-1][1], shapes)
            if replay.stopping and size and not sampled:
                raise DiagramError("an untraceable method can stop the run only at a tick")
            return [*found, replay.stopping]

        size = sum(int(np.prod(shape)) for shape in shapes)
        routine = Callback(function, size + 1, graph.owner, reason)
        results = graph.call(routine, nodes(graph, given))
        # Asking whether it stops the run also calls a method whose results nothing reads.
        if final and (sampled or not size):
            graph.effects.append(Effect(results[-1] > 0.5, StopRun(), []))
        return split(as_array(results), shapes)

    probe, results = _probe(run, given, first_arg, block, likely)
    context.draws = probe.draws
    for question, asked, guess in probe.questions:
        values = callback(list(map(shape_of, asked)), False) if asked else []
        given.append(context.ask(question, tuple(values), guess))
    return callback([shape_of(result) for result in results], True)


def _flat(results: Sequence[Any], shapes: list[Shape]) -> list[Any]:
    flat: list[Any] = []
    for result, shape in zip(results, shapes, strict=True):
        if shape_of(result) not in (shape, ()):
            raise DiagramError(f"it gave {in_words(shape)}, and now {in_words(shape_of(result))}")
        flat.extend(np.broadcast_to(result, shape).flat if shape else [result])
    return flat


def _made_up(shape: Shape, number: float) -> Any:
    value = np.full(shape, number)[()]
    is_square = len(shape) == 2 and shape[0] == shape[1]
    return np.eye(shape[0]) * (number or 1) if is_square else value  # so that it can be inverted


def _probe(
    run: Any, given: list[Any], first_arg: int, block: Any, likely: list[Any]
) -> tuple[_Replay, list[Any]]:
    """Calls on made-up numbers, to learn the results' shapes: the largest that any call gives."""
    failures: list[Exception] = []
    found: list[tuple[_Replay, list[Any]]] = []
    start: list[Any] = []
    if len(given) > first_arg:
        with contextlib.suppress(Exception), inside(Context(wiring=current().wiring)):
            state = block._xhat_origin.block.initial()
            start = Nest.of(state).leaves(state, "the state") if state is not None else []
    for number in _PROBES:
        values = [_made_up(shape_of(value), number) for value in given]
        values[:4] = np.zeros(4)
        values[4:first_arg] = [_made_up(shape_of(value), 1.0) for value in given[4:first_arg]]
        for position, leaf in enumerate(start if number != 0.5 else (), first_arg):
            values[position] = np.broadcast_to(leaf, shape_of(given[position])).copy()[()]
        try:
            with warnings.catch_warnings(action="ignore"), unheard(), np.errstate(all="ignore"):
                found.append(run(values, None))
        except Exception as error:
            failures.append(error)
        if len(found) + len(failures) > 1 and found:
            break
    if not found and len(set(map(str, failures))) > 1:  # it is the numbers that it objects to
        return _Replay(), likely
    if not found:
        raise failures[0]
    return found[0][0], [
        max(alike, key=np.ndim) for alike in zip(*(r for _, r in found), strict=False)
    ]
