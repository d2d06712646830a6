"""Fault campaigns: every kind of fault on every sensor, and how each estimator fares."""

from __future__ import annotations

import copy
import itertools
import json
import math
import re
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xhat import limits
from xhat.compiler.flatten import running
from xhat.engine.simulation import Simulation, edited
from xhat.errors import DiagramError, SimulationError
from xhat.feedback import tell, unheard
from xhat.files.shell import command_line
from xhat.model.block import describe
from xhat.model.diagram import Diagram
from xhat.model.registry import UnknownType, block_type, block_types
from xhat.model.spec import BlockSpec
from xhat.studies import arguments
from xhat.studies import workers as pool
from xhat.studies.campaign_result import Campaign, Healthy, Trace
from xhat.studies.injection import full_address, with_fault
from xhat.studies.labels import Units
from xhat.studies.mismatch import mismatched
from xhat.studies.scoring import MEASURES, Contender, contenders, feeding, paired, since

_compiling = threading.Lock()
# A healthy error above this share of the truth's RMS suggests that two quantities are mixed up.
_SUSPECT = 0.3


class _Sensor(NamedTuple):
    name: str
    signal: str
    channel: int | None
    scale: float


class _Case(NamedTuple):
    sensor: _Sensor
    kind: str
    size: float
    onset: float
    seed: int


def _short(value: Any) -> Any:
    """A parameter as a replay command writes it, and so as the campaign must run it."""
    value = np.asarray(value).tolist()
    return float(f"{value:.6g}") if isinstance(value, float) else value


class _Job:
    def __init__(
        self, diagram: Diagram, truth: str, rivals: list[Contender], duration: float
    ) -> None:
        self.diagram, self.truth, self.rivals, self.duration = diagram, truth, rivals, duration
        self.record = [truth, *(signal for rival in rivals for signal in rival.signals)]
        # What each block that names sensors reads, and for each seed that signal without a fault.
        self.readings = {
            rival.name: signal
            for rival in rivals
            for signal in feeding(diagram, "y", [rival.name] * ("faulty" in rival.outputs))
        }
        self.record += self.readings.values()
        self.unbroken: dict[int, dict[str, np.ndarray]] = {}
        self.models: dict[int, dict[str, Any]] = {}
        self.cases: list[_Case] = []
        self._shared = pool.shares_state(diagram)
        self.usual: dict[str, float] = {}
        self._compiled: dict[Any, tuple[Simulation, str]] = {}
        self.latest: Simulation | None = None  # the next fault's is built on it

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_compiled": {}, "latest": None}

    def values(self, case: _Case) -> dict[str, Any]:
        cls, end = block_type(case.kind), case.onset + self.duration
        timing = {"start": case.onset, "end": end}
        sized = getattr(cls(**timing), describe(cls).roles["severity"][-1])(
            case.size, case.sensor.scale
        )
        values = {key: _short(value) for key, value in sized.items()} | timing
        return values | ({} if case.sensor.channel is None else {"channels": [case.sensor.channel]})

    def _simulation_of(self, faulty: Diagram) -> Simulation:
        self.latest = edited(self.latest, faulty) if self.latest else Simulation(faulty)
        return self.latest

    def run(self, case: _Case) -> Any:
        values = self.values(case)
        with _compiling:
            if (case.sensor, case.kind) not in self._compiled:
                faulty, name = with_fault(
                    self.diagram, case.sensor.signal, BlockSpec(case.kind, values)
                )
                self._compiled[case.sensor, case.kind] = self._simulation_of(faulty), name
        simulation, name = self._compiled[case.sensor, case.kind]
        changes = {f"{name}.{key}": value for key, value in values.items()}
        changes |= self.models.get(case.seed, {})
        with pool.turn(self._shared):
            return simulation.run(record=self.record, set=changes, seed=case.seed)

    def true(self, result: Any) -> np.ndarray:
        return result[self.truth].reshape(len(result.t), -1)  # type: ignore[no-any-return]

    def __call__(self, indices: list[int]) -> list[Any]:
        return list(map(self._scores, indices))

    def _scores(self, index: int) -> list[dict[str, Any]] | str:
        case = self.cases[index]
        try:
            result = self.run(case)
        except SimulationError as error:
            return str(error)
        if not since(result.t, case.onset).any():
            return f'block "{result.stopped_by}" ended the run before the fault'
        truth = self.true(result)
        if np.isnan(truth[since(result.t, case.onset)]).any():
            return f'the truth, "{self.truth}", has missing samples'
        return [
            rival.score(result, truth, case.onset, self.usual.get(rival.name, 0))
            | {"verdict": rival.verdict(result, self._broken(rival, case, result), case.onset)}
            for rival in self.rivals
        ]

    def _broken(self, rival: Contender, case: _Case, result: Any) -> np.ndarray | None:
        """The elements of a block's y that hold the faulty sensor: those that change first."""
        if rival.name not in self.readings:
            return None
        signal = self.readings[rival.name]
        y = result[signal].reshape(len(result.t), -1)
        if result[rival.outputs["faulty"]][0].size != y.shape[1]:
            return None
        if full_address(self.diagram, signal) == full_address(self.diagram, case.sensor.signal):
            return np.arange(y.shape[1]) == (case.sensor.channel or 0)
        pairs = zip(y, self.unbroken[case.seed][signal], strict=False)
        changes = (~np.isclose(now, np.ravel(usual), equal_nan=True) for now, usual in pairs)
        return next(filter(np.any, changes), None)

    def diagram_of(self, index: int) -> Diagram:
        case = self.cases[index]
        fault = BlockSpec(case.kind, self.values(case))
        faulty = with_fault(self.diagram, case.sensor.signal, fault)[0]
        return faulty.changed({**self.models.get(case.seed, {}), "run.seed": case.seed}).copy()

    def replay(self, case: _Case, opening: Sequence[str], shown: Sequence[str]) -> str:
        table = ", ".join(
            f"{k} = {json.dumps(v)}" for k, v in ({"type": case.kind} | self.values(case)).items()
        )
        if "'" not in table and "\\" not in table:  # TOML's other quotes nest in every shell
            table = table.replace('"', "'")
        fault = f"{case.sensor.signal}={{{table}}}"
        # The diagram's scopes, if it has any, need not show what was scored.
        record = [word for signal in (self.truth, *shown) for word in ("--record", signal)]
        options = ["--fault", fault, "--seed", str(case.seed), *record, "--plot", "replay.png"]
        off = self.models.get(case.seed, {}).items()
        sets = [word for name, value in off for word in ("--set", f"{name}={json.dumps(value)}")]
        return command_line(["xhat", "run", *opening, *sets, *options])


def _kinds(given: Sequence[str]) -> list[str]:
    found = []
    for name in given or block_types(families=False):
        try:
            if "severity" in describe(block_type(name)).roles:
                found.append(name)
            elif given:
                raise DiagramError(f'"{name}" is not a fault: it has no `xhat.severity` method')
        except UnknownType as error:
            if given:
                raise DiagramError(f"the campaign {error}") from None
    if not found:
        raise DiagramError("no block type is a fault: give one an `xhat.severity` method")
    return found


def _sensors(addresses: Sequence[str], healthy: Any) -> list[_Sensor]:
    """A vector counts as one sensor for each element."""
    sensors = []
    for address in addresses:
        signal, _, element = address.rstrip("]").partition("[")
        values = healthy[signal]
        channels: Any = [None] if values.ndim == 1 else range(values[0].size)
        if element and not (element.isdecimal() and int(element) in channels):
            raise DiagramError(f'"{signal}" has no element {element}; counting starts at 0')
        for channel in [int(element)] if element else channels:
            column = values.reshape(len(values), -1)[:, channel or 0]
            scale = float(np.sqrt(np.mean(np.nan_to_num(column) ** 2))) or 1.0
            sensors.append(
                _Sensor(
                    signal if channel is None else f"{signal}[{channel}]", signal, channel, scale
                )
            )
    return sensors


def _health(job: _Job, rival: Contender, results: list[Any], onset: float) -> Healthy:
    """How an estimator does without a fault, from the first onset on."""
    truth = np.concatenate([job.true(r)[since(r.t, onset)] for r in results])
    misses = np.concatenate([rival.miss(r, job.true(r))[since(r.t, onset)] for r in results])
    error, size = (float(np.sqrt(np.mean(values**2))) for values in (misses, truth))
    compared, doubt = f"{rival.compared(results[0], truth.shape[1])} against {job.truth}", ""
    if error > _SUSPECT * size:
        doubt = (
            f"without a fault, {compared} has an error of {error:.3g}, where the truth's RMS is "
            f"{size:.3g}. If they are different quantities, wire the right pair to a metric's "
            "truth and estimate, or name the estimator as BLOCK.OUTPUT"
        )
        tell(doubt)
    return Healthy(compared, error, float(np.max(misses)), doubt)


def campaign(
    diagram: Diagram,
    *,
    sensors: Sequence[str] = (),
    truth: str | None = None,
    estimators: Sequence[str] = (),
    kinds: Sequence[str] = (),
    sizes: Sequence[float] = (0.1, 0.3, 1.0),
    onsets: Sequence[float] = (),
    duration: float | None = None,
    seeds: int = 3,
    workers: int | None = None,
    client: Any = None,
    opened_as: Sequence[str] = (),
    model_error: float = 0.0,
) -> Campaign:
    """Put each kind of fault on each sensor, at each size and onset, and score the estimators.

    By default the estimators are the blocks with an `estimate`, bounds or an `alarm`; the sensors
    are what feeds their `y`; and the truth is what feeds a port named `truth`. It is compared with
    what the diagram's metrics compare it with, or else with an estimate's first elements; an
    estimator named as "block.output" is scored by that output. Faults begin at 30 % and 50 % of
    the run, and last for 25 %. `opened_as` is the diagram in the replay commands.

    `model_error` puts each coefficient of the estimators' models off by that share, up or down as
    the seed has it. A block with an output `faulty` gets a verdict: "right", "wrong" or "none".
    """
    arguments.check_diagram(diagram)
    if not isinstance(truth or "", str):
        raise arguments.unexpected("truth", "the name of one signal", truth)
    sensors, kinds = arguments.names("sensors", sensors), _kinds(arguments.names("kinds", kinds))
    sizes, onsets = arguments.floats("sizes", sizes), arguments.floats("onsets", onsets)
    estimators, seeds = arguments.names("estimators", estimators), arguments.count("seeds", seeds)
    diagram, until = pool.anchored(diagram), diagram.get("run.until")
    simulation, rivals = Simulation(diagram), contenders(diagram, estimators)
    truths = [truth] if truth else feeding(diagram, "truth", running(diagram))
    sensors = sensors or feeding(diagram, "y", [rival.name.partition(".")[0] for rival in rivals])
    onsets = onsets or [float(f"{share * until:.6g}") for share in (0.3, 0.5)]
    duration = 0.25 * until if duration is None else arguments.number("duration", duration)
    model_error = arguments.number("model_error", model_error)
    for wrong, message in (
        (not truths, "name the true signal: nothing is wired to a port named truth"),
        (len(truths) > 1, f"name the true signal: it could be {' or '.join(truths)}"),
        (not sensors, "name the sensors: nothing is wired to an estimator's port y"),
        (
            not all(0 <= onset < until < math.inf for onset in onsets),
            "each onset must lie inside a finite run",
        ),
        (
            not sizes or not all(0 < size <= 1 for size in sizes),
            "each size must be above 0 and at most 1",
        ),
        (
            seeds * len(kinds) * len(sizes) * len(onsets) * len(sensors) > limits.RUNS,
            f"the campaign has more runs than the limit of {limits.RUNS:,}",
        ),
        (not 0 <= model_error < 1, "the model's error must be a share below 1, such as 0.05"),
        (not 0 < duration < math.inf, "the duration must be above 0"),
    ):
        if wrong:
            raise DiagramError(message, source=diagram.source)
    signals = [re.sub(r"\[.*", "", address) for address in sensors]
    for signal in signals:
        spellings = (full_address(diagram, signal), signal.partition(".")[0])
        if not any(wire.source in spellings for wire in diagram.wires):
            raise DiagramError(f'nothing reads the sensor "{signal}", so no fault there could act')
    rivals = paired(diagram, rivals, truths[0])

    job, first = _Job(diagram, truths[0], rivals, duration), diagram.get("run.seed")
    job.latest, numbers = simulation, range(first, first + seeds)
    if model_error:
        blocks = dict.fromkeys(rival.name.partition(".")[0] for rival in rivals)
        job.models = {seed: mismatched(diagram, blocks, model_error, seed) for seed in numbers}
    healthy = [
        simulation.run(record=[*job.record, *signals], seed=seed, set=job.models.get(seed))
        for seed in numbers
    ]
    for seed, result in zip(numbers, healthy, strict=True):
        job.unbroken[seed] = {signal: result[signal] for signal in job.readings.values()}
    for result in healthy:
        if not since(result.t, max(onsets)).any():
            raise DiagramError(
                f"without a fault the last sample is at t = {result.t[-1]:g}: give earlier onsets"
            )
        if np.isnan(job.true(result)[since(result.t, min(onsets))]).any():
            raise DiagramError(f'the truth, "{job.truth}", has missing samples: name another')
    calm = {}
    for rival in filter(lambda rival: rival.estimates, rivals):
        calm[rival.name] = _health(job, rival, healthy, min(onsets))
        job.usual[rival.name] = calm[rival.name].largest
    product = itertools.product(_sensors(sensors, healthy[0]), kinds, sizes, onsets, numbers)
    job.cases = list(itertools.starmap(_Case, product))

    rows: list[dict[str, Any]] = []
    for index, scores in pool.results(job, range(len(job.cases)), "Trying faults", workers, client):
        case = job.cases[index]
        about = case._asdict() | {"sensor": case.sensor.name, "case": index}
        for position, rival in enumerate(rivals):
            failed = isinstance(scores, str)
            found = (
                dict.fromkeys(MEASURES, math.nan) | {"verdict": ""} if failed else scores[position]
            )
            row = about | {"estimator": rival.name} | {key: found[key] for key in MEASURES}
            rows.append(row | {"failure": scores if failed else "", "verdict": found["verdict"]})

    opening = ([opened_as] if isinstance(opened_as, str) else opened_as) or [
        str(diagram.path or "DIAGRAM")
    ]
    worst, units = [], Units(diagram)
    for rival in filter(lambda rival: rival.estimates, rivals):
        scored = [row for row in rows if row["estimator"] == rival.name and not row["failure"]]
        if scored:
            case = job.cases[max(scored, key=lambda row: row["error"])["case"]]
            with unheard():
                result = job.run(case)
            true = job.true(result)
            title = f"{rival.name}: {case.kind} of size {case.size:g} on {case.sensor.name}"
            window = (case.onset, case.onset + duration)
            worst.append(
                Trace(
                    title,
                    job.replay(case, opening, rival.signals),
                    result.t,
                    true,
                    rival.estimate(result, true.shape[1]),
                    window,
                    (units.time, units.of_signal(job.truth)),
                )
            )
    failures = {
        row["failure"]: job.replay(job.cases[row["case"]], opening, job.record[1:])
        for row in rows
        if row["failure"]
    }
    # The result may live long, and needs none of the compiled code.
    cases = copy.copy(job)
    return Campaign(diagram.title, rows, calm, worst, failures, cases.diagram_of)
