"""What each study asks for, and how it is run on the answers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import xhat

Answers = dict[str, Any]


@dataclass
class Study:
    """`questions` maps each label to an example of its answer, to False for a check box, or to
    a tuple of choices. `saves` is the filter of the file that keeps the result."""

    questions: dict[str, Any]
    run: Callable[[xhat.Diagram, Answers], Any]
    saves: str = ""


def _words(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _number(text: str, kind: Any = float, default: Any = None) -> Any:
    return kind(xhat.Formula(text)()) if text.strip() else default


def _pairs(text: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in text.split(";") if part.strip()]
    if not all(equals for _, equals, _ in pairs):
        raise xhat.DiagramError(f'Write NAME = VALUE, with ; between several, not "{text}"')
    return {name.strip(): value.strip() for name, _, value in pairs}


def _sweep(diagram: xhat.Diagram, given: Answers) -> Any:
    return xhat.sweep(
        diagram,
        _pairs(given["Vary"]),
        seeds=_number(given["Seeds"], int, 1),
        record=_words(given["Last values of"]),
        envelope=_words(given["Envelopes of"]),
        client=given["Dask scheduler"].strip() or None,
    )


def _campaign(diagram: xhat.Diagram, given: Answers) -> Any:
    return xhat.campaign(
        diagram,
        sensors=_words(given["Sensors"]),
        truth=given["Truth"].strip() or None,
        estimators=_words(given["Estimators"]),
        kinds=_words(given["Faults"]),
        sizes=list(map(_number, _words(given["Sizes"] or "0.1 0.3 1"))),
        onsets=list(map(_number, _words(given["Onsets"]))),
        seeds=_number(given["Seeds"], int, 3),
        client=given["Dask scheduler"].strip() or None,
    )


def _fit(diagram: xhat.Diagram, given: Answers) -> Any:
    return xhat.fit(
        diagram,
        given["Data file"].strip(),
        _pairs(given["Match"]),
        _words(given["Free"]),
        time=given["Time column"].strip() or None,
        start=_number(given["From time"], float, 0.0),
        weights={name: _number(text) for name, text in _pairs(given["Weights"]).items()},
        log=given["Logarithmic residuals"],
    )


def _linearize(diagram: xhat.Diagram, given: Answers) -> Any:
    inputs, t, point = (
        _words(given["Inputs"]) or None,
        _number(given["Sources at time"], float, 0.0),
        None,
    )
    wanted = {name: xhat.Formula(text)() for name, text in _pairs(given["With values"]).items()}
    if wanted or given["At a point of rest"]:
        point = xhat.trim(diagram, inputs if wanted else (), wanted, t=t)
    outputs = _words(given["Outputs"]) or None
    return xhat.linearize(diagram, inputs, outputs, at=point, t=t, opened=given["Open the loop"])


def _sensors(diagram: xhat.Diagram, given: Answers) -> str:
    from xhat_blocks.design.sensor_selection import select_sensors

    costs = (
        {"costs": xhat.Formula(given["Costs, for l1"])()} if given["Costs, for l1"].strip() else {}
    )
    found = select_sensors(
        diagram[given["Plant"].strip()],
        _number(given["Count"], int),
        method=given["Search"],
        redundant=given["Survive the loss of one"],
        states=given["On its states"],
        **costs,
    )
    lines = (f"{s.condition:<12.5g}{s.after_loss:<14.5g}{', '.join(s.names)}" for s in found)
    return "\n".join(["condition   after a loss  sensors", *lines])


_CLUSTER = {"Dask scheduler": "none: this machine's cores"}
STUDIES = {
    "Sweep": Study(
        {
            "Vary": "e.g. k.gain = from:to:count; tau = normal(2, 0.1)",
            "Seeds": "1",
            "Last values of": "the displays",
            "Envelopes of": "e.g. plant",
        }
        | _CLUSTER,
        _sweep,
        "Rows (*.csv *.npz *.mat)",
    ),
    "Fault campaign": Study(
        {
            "Sensors": "what feeds each estimator's y",
            "Truth": "what feeds a port named truth",
            "Estimators": "all",
            "Faults": "all",
            "Sizes": "0.1 0.3 1",
            "Onsets": "30 % and 50 % of the run",
            "Seeds": "3",
        }
        | _CLUSTER,
        _campaign,
        "Report (*.html)",
    ),
    "Fit": Study(
        {
            "Data file": "e.g. log.csv",
            "Match": "e.g. plant = speed; motor.current = amps",
            "Free": "e.g. tau k.gain=0:10",
            "Time column": "the first",
            "From time": "0",
            "Weights": "e.g. plant = 10",
            "Logarithmic residuals": False,
        },
        _fit,
        "Fitted diagram (*.toml)",
    ),
    "Linearize": Study(
        {
            "Inputs": "the Input blocks",
            "Outputs": "the Output blocks",
            "Open the loop": False,
            "At a point of rest": False,
            "With values": "e.g. plant.angle = 0.5",
            "Sources at time": "0",
        },
        _linearize,
        "Matrices (*.npz *.mat)",
    ),
    "Choose sensors": Study(
        {
            "Plant": "a block's name",
            "Count": "e.g. 3",
            "Search": ("auto", "exhaustive", "annealing", "genetic", "minimal", "l1"),
            "Survive the loss of one": False,
            "On its states": False,
            "Costs, for l1": "e.g. [1, 1, 2]",
        },
        _sensors,
    ),
}
