"""Runs a method that cannot be traced as a Python callback from the compiled code."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from xhat.compiler.plain_calls import PlainCall
from xhat.compiler.trials import Findings
from xhat.compiler.values import Shape, in_words, nodes, shape_of, split
from xhat.errors import DiagramError, StopRun
from xhat.symbolic.arrays import as_array
from xhat.symbolic.branches import Effect
from xhat.symbolic.context import current
from xhat.symbolic.routines import Callback

_UNSTEADY = "an untraceable method must ask for the same past values in every call"


def through_python(call: PlainCall, findings: Findings, reason: str) -> list[Any]:
    """Nodes for the results of a call that is made in Python during the run."""
    context = current()
    graph, given = context.graph, list(call.given)
    assert graph
    for origin in call.origins:
        origin.pin()

    def callback(shapes: list[Shape], final: bool) -> list[Any]:
        layout = [shape_of(value) for value in given]

        def function(flat: np.ndarray, memory: Any) -> list[Any]:
            values = split(flat, layout)
            replay, results = call.run(values, values[call.end :], memory)
            if final == (results is None):
                raise DiagramError(_UNSTEADY)
            found = flattened(results if results is not None else replay.questions[-1][1], shapes)
            if replay.stopping and size and not call.sampled:
                raise DiagramError("an untraceable method can stop the run only at a tick")
            return [*found, replay.stopping]

        size = sum(int(np.prod(shape)) for shape in shapes)
        routine = Callback(function, size + 1, graph.owner, reason, findings.tolerance)
        results = graph.call(routine, nodes(graph, given))
        # Asking whether it stops the run also calls a method whose results nothing reads.
        if final and (call.sampled or not size):
            graph.effects.append(Effect(results[-1] > 0.5, StopRun(), []))
        return split(as_array(results), shapes)

    context.draws = findings.replay.draws
    for question, asked, guess in findings.replay.questions:
        values = callback(list(map(shape_of, asked)), False) if asked else []
        given.append(context.ask(question, tuple(values), guess))
    return callback([shape_of(result) for result in findings.results], True)


def flattened(results: Sequence[Any], shapes: list[Shape]) -> list[Any]:
    flat: list[Any] = []
    for result, shape in zip(results, shapes, strict=True):
        if shape_of(result) not in (shape, ()):
            raise DiagramError(f"it gave {in_words(shape)}, and now {in_words(shape_of(result))}")
        flat.extend(np.broadcast_to(result, shape).flat if shape else [result])
    return flat
