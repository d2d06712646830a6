"""Sweeps: one diagram over a grid of values, random draws and seeds."""

from __future__ import annotations

import contextlib
import json
import math
import os
import pickle
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from xhat import cache, limits
from xhat.engine.simulation import Simulation, run_together
from xhat.errors import DiagramError, SimulationError, XhatError
from xhat.files.exports import column_names, table_format
from xhat.model.diagram import Diagram
from xhat.studies import workers as pool
from xhat.studies.sweep_result import PERCENTILES, Envelope, Sweep
from xhat.studies.variation import Distribution, variation

# Envelopes come from at most this many runs, picked at random, so that memory stays flat.
_MOST_TRACES, _MOST_TRACE_VALUES = 1000, 5_000_000
_TOGETHER = 16


class _Job:
    def __init__(
        self,
        diagram: Diagram,
        vary: Mapping[str, Any],
        seeds: int,
        record: Sequence[str],
        envelope: Sequence[str],
    ) -> None:
        self.diagram, self.seeds = pool.anchored(diagram), seeds
        self.record, self.envelope = tuple(record), tuple(envelope)
        self.vary = {address: variation(diagram, address, given) for address, given in vary.items()}
        self.grid = [len(values) for values in self.vary.values() if isinstance(values, list)]
        self.count = seeds * math.prod(self.grid)
        self.first_seed: int = diagram.get("run.seed")
        self.traced: set[int] = set()
        self.columns: list[str] = []
        self.times = np.zeros(0)
        self._simulation: Simulation | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_simulation": None}

    @property
    def simulation(self) -> Simulation:
        with _compiling:
            self._simulation = self._simulation or Simulation(self.diagram)
        return self._simulation

    def case(self, index: int) -> tuple[dict[str, Any], int]:
        """The values and the seed of a run. The last grid moves fastest, and the seed faster."""
        point, repeat = divmod(index, self.seeds)
        values: dict[str, Any] = {}
        rng = None
        for address, given in reversed(self.vary.items()):
            if isinstance(given, Distribution):
                rng = rng or np.random.default_rng([self.first_seed, index])
                values[address] = given.draw(rng)
            else:
                point, position = divmod(point, len(given))
                values[address] = given[position]
        return values, values.get("run.seed", self.first_seed + repeat)

    def finals(self, result: Any) -> dict[str, Any]:
        return {name: result[name][-1] for name in self.record} if self.record else result.displays

    def __call__(self, indices: list[int]) -> list[tuple[list[float] | str, Any]]:
        rows = []
        for start in range(0, len(indices), _TOGETHER):
            some = indices[start : start + _TOGETHER]
            results = run_together(self.simulation, map(self._options, some))
            rows += [
                self._row(r, index in self.traced) for index, r in zip(some, results, strict=True)
            ]
        return rows

    def _options(self, index: int) -> tuple[Any, dict[str, Any], dict[str, Any]]:
        values, seed = self.case(index)
        if index in self.traced:
            return self.record + self.envelope, values, {"seed": seed}
        return self.record, values, {"seed": seed, "every": 1e300}

    def _row(self, result: Any, traced: bool) -> tuple[list[float] | str, Any]:
        if isinstance(result, XhatError):
            return str(result), None
        finals = [float(item) for value in self.finals(result).values() for item in np.ravel(value)]
        if len(finals) != len(self.columns):
            return "its signals have other shapes than those of the first run", None
        if not traced:
            return finals, None
        columns = np.column_stack(
            [result[name].reshape(len(result.t), -1) for name in self.envelope]
        )
        if not np.array_equal(result.t, self.times):
            columns = np.column_stack(
                [np.interp(self.times, result.t, c, right=np.nan) for c in columns.T]
            )
        return finals, columns


_compiling = threading.Lock()


def _survey(job: _Job) -> list[str]:
    """Learn the columns from the diagram as it is, and return the envelopes' names."""
    try:
        result = job.simulation.run(None if job.envelope else 0.0, record=job.record + job.envelope)
    except SimulationError as error:
        result = error.result
    shapes = {name: result[name].shape[1:] for name in job.record}
    job.columns = column_names(
        shapes or {n: np.shape(value) for n, value in result.displays.items()}
    )
    names = column_names({name: result[name].shape[1:] for name in job.envelope})
    if not job.columns and not names:
        if not (shown := list(job.simulation.run(0.0))):
            raise DiagramError("there is nothing to report: add a Display, or record a signal")
        job.record = tuple(shown)
        return _survey(job)
    if names:
        job.times = result.t.copy()
        most = max(20, min(_MOST_TRACES, _MOST_TRACE_VALUES // (len(job.times) * len(names) + 1)))
        chosen = np.random.default_rng(0).choice(job.count, min(most, job.count), replace=False)
        job.traced = set(chosen.tolist())
    return names


@contextlib.contextmanager
def _journal(out: Path | None, job: _Job) -> Iterator[tuple[Iterator[Any], Any]]:
    """The rows that an interrupted sweep of the same kind left, and a file for the new ones."""
    if out is None:
        yield iter(()), None
        return
    table_format(out)
    path = out.with_name(out.name + ".partial")
    diagram = job.diagram
    stamps = [file.read_bytes() for file in pool.files_of(diagram)]
    described = (
        diagram.blocks,
        diagram.wires,
        diagram.parameters,
        diagram.run,
        job.vary,
        job.seeds,
        job.columns,
    )
    try:
        key = cache.digest(pickle.dumps(described), *stamps)
    except (pickle.PicklingError, AttributeError, TypeError):
        key = os.urandom(8).hex()
    try:
        with path.open("a+b") as file:
            file.seek(0)
            if file.readline() != f"{key}\n".encode():
                file.truncate(0)
                file.write(f"{key}\n".encode())

            def earlier() -> Iterator[Any]:
                end = file.tell()
                with contextlib.suppress(ValueError):  # a line that a kill cut short
                    while (line := file.readline()).endswith(b"\n"):
                        yield json.loads(line)
                        end = file.tell()
                file.truncate(end)

            yield earlier(), file
        path.unlink()
    except OSError as error:
        raise DiagramError(f'cannot write "{path}": {error.strerror}') from None


def sweep(
    diagram: Diagram,
    vary: Mapping[str, Any] | None = None,
    *,
    seeds: int = 1,
    record: Sequence[str] = (),
    envelope: Sequence[str] = (),
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
) -> Sweep:
    """Run a diagram `seeds` times at each point of a grid, and give one row for each run.

    `vary` maps a parameter's address to a list, to a frozen SciPy distribution, or to text such as
    "1:2:11" or "normal(1, 0.1)". Distributions are drawn afresh in every run. The rows hold the
    displays, or else the last values of `record`. With `out` they are saved there, and the same
    call resumes an interrupted sweep. `client` is a Dask Client or its scheduler's address.
    """
    if seeds < 1:
        raise DiagramError("seeds must be at least 1")
    job = _Job(diagram, vary or {}, seeds, record, envelope)
    if job.count > limits.RUNS:
        raise DiagramError(f"the sweep has {job.count:,} runs, but the limit is {limits.RUNS:,}")
    names = _survey(job)
    values = np.full((job.count, len(job.columns)), np.nan)
    errors: dict[int, str] = {}
    traces = np.empty((len(job.traced), len(job.times), len(names)))
    taken = 0

    def keep(index: int, row: list[float] | str) -> None:
        if isinstance(row, str):
            errors[index] = row
        else:
            values[index] = row

    with _journal(None if out is None else Path(out), job) as (earlier, file):
        done = 0
        for done, row in enumerate(earlier, 1):
            keep(done - 1, row)
        again = sorted(index for index in job.traced if index < done)
        todo = (index for part in (again, range(done, job.count)) for index in part)
        count = len(again) + job.count - done
        for index, (row, trace) in pool.results(job, todo, count, "Sweeping", workers, client):
            keep(index, row)
            if file and index >= done:
                file.write(json.dumps(row).encode() + b"\n")
                file.flush()
            if trace is not None:
                traces[taken], taken = trace, taken + 1

        cases = map(job.case, range(job.count))
        rows = [[*(case[address] for address in job.vary), seed] for case, seed in cases]
        columns = {
            name: _column([row[position] for row in rows])
            for position, name in enumerate([*job.vary, "seed"])
        }
        finals = {
            f"{n} (final)" if n in (*columns, "error") else n: v
            for n, v in zip(job.columns, values.T, strict=True)
        }
        envelopes = {
            name: Envelope(job.times, _percentiles(traces[:taken, :, position]), taken)
            for position, name in enumerate(names if taken else ())
        }
        result = Sweep(diagram.title, columns, finals, errors, envelopes)
        if out is not None:
            result.save(out)
    return result


def _column(values: list[Any]) -> np.ndarray:
    if all(isinstance(value, (int, float, np.number)) for value in values):
        return np.array(values)
    return np.array(
        [str(value.tolist() if isinstance(value, np.ndarray) else value) for value in values]
    )


def _percentiles(traces: np.ndarray) -> dict[int, np.ndarray]:
    find = np.nanpercentile if np.isnan(traces).any() else np.percentile
    return dict(zip(PERCENTILES, find(traces, PERCENTILES, axis=0), strict=True))
