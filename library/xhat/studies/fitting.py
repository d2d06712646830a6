"""Fits a diagram's parameters to a log, by bounded least squares."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhat.engine.simulation import Simulation, samples_of
from xhat.errors import DiagramError, SimulationError, XhatError
from xhat.feedback import progress, unheard
from xhat.files.writing import save
from xhat.model.block import describe
from xhat.model.diagram import Diagram
from xhat.studies import arguments
from xhat.studies.labels import Units
from xhat.studies.measured import read_measured
from xhat.studies.search import Search, Uncertainty


@dataclass
class Fit:
    """`cost` is half the sum of squared residuals, and `diagram` has the fitted `values`.

    `errors` are standard errors; inf where the data cannot tell a parameter from others.
    """

    values: dict[str, float]
    errors: dict[str, float]
    cost: float
    warnings: list[str]
    diagram: Diagram
    _problem: _Problem

    def __str__(self) -> str:
        lines = [
            f"{name} = {value:.6g} ± {self.errors[name]:.2g}" for name, value in self.values.items()
        ]
        return "\n".join(
            [*lines, f"cost = {self.cost:.6g}", *(f"Warning: {w}" for w in self.warnings)]
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the fitted diagram."""
        save(self.diagram, path)

    def plot(self, path: Any = None) -> Any:
        """The data, with the diagram's signals before and after the fit."""
        from xhat.files.figures import panels

        problem, units = self._problem, Units(self.diagram)
        t = np.linspace(0, problem.times[-1], 600)
        with panels(self.diagram.title, len(problem.match), path) as (figure, grid):
            for (signal, column), axes in zip(problem.match.items(), grid, strict=True):
                axes.plot(problem.t, problem.data[signal], "o", markersize=3.5, label=column)
                axes.plot(t, problem.signals(self.values, t)[signal], label="fitted")
                axes.autoscale_view()
                axes.set_autoscaley_on(False)
                axes.plot(t, problem.signals({}, t)[signal], ":", color="grey", label="first guess")
                axes.set(title=signal, xlabel=units.time, ylabel=units.of_signal(signal))
                axes.legend()
        return figure


class _Problem:
    def __init__(
        self, diagram: Diagram, t: np.ndarray, match: Mapping[str, str], table: Any
    ) -> None:
        self.simulation, self.t, self.match = Simulation(diagram), t, dict(match)
        self.data = {signal: np.asarray(table[column], float) for signal, column in match.items()}
        self.times, self.rows = np.unique(t, return_inverse=True)

    def signals(self, values: Mapping[str, float], times: np.ndarray) -> dict[str, np.ndarray]:
        result = samples_of(self.simulation, list(self.match), values, times)
        if len(result.t) != len(times):
            raise SimulationError(f'block "{result.stopped_by}" ends the run before the data end')
        for signal in self.match:
            if (count := result[signal][0].size) != 1:
                raise DiagramError(f'"{signal}" has {count} elements: match one, as {signal}[0]')
        return {signal: result[signal].ravel() for signal in self.match}


def _with_range(text: str) -> tuple[str, tuple[float, float] | None]:
    name, _, given = (part.strip() for part in text.partition("="))
    if not given:
        return name, None
    try:
        low, high = given.split(":")
        return name, (float(low or "-inf"), float(high or "inf"))
    except ValueError:
        raise DiagramError(f'bounds are written {name}=LOW:HIGH, not "{text}"') from None


def _limits(free: Any) -> dict[str, Any]:
    if isinstance(free, Mapping):
        return arguments.table("free", free, '{"tau": (0, 10)}')
    limits = {}
    for name, given in map(_with_range, arguments.names("free", free)):
        if name in limits:
            raise DiagramError(f"free names {name} twice")
        limits[name] = given
    return limits


def _bounds(diagram: Diagram, address: str, given: Any) -> tuple[float, float, float]:
    """A parameter's first guess, and the tighter of the given range and its own."""
    value = diagram.get(address)
    if isinstance(value, bool) or not isinstance(value, (int, float)):
        raise DiagramError(
            f"{address} must be a single number to be fitted. For one element, put a named "
            'parameter there, as in ["=tau", 1]'
        )
    try:
        low, high = (None, None) if given is None else given
        low, high = (
            float(-math.inf if low is None else low),
            float(math.inf if high is None else high),
        )
    except (TypeError, ValueError):
        raise arguments.unexpected(
            f"the bounds of {address}", "(low, high) or None", given
        ) from None
    path, _, name = address.partition(".")
    own = describe(diagram[path]).parameters.get(name) if name and path != "run" else None
    if path == "run" or (own and own.kind == "integer"):
        raise DiagramError(f"{address} is a whole number or a run setting: sweep it instead")
    if own:
        low = max(limit for limit in (low, own.above, own.at_least) if limit is not None)
        high = min(limit for limit in (high, own.below, own.at_most) if limit is not None)
    if not (low <= value <= high and low < high):
        raise DiagramError(f"{address} starts at {value:g}, which is outside {low:g} to {high:g}")
    return float(value), low, high


def fit(
    diagram: Diagram,
    data: Any,
    match: Mapping[str, Any],
    free: Sequence[str] | Mapping[str, tuple[float, float] | None],
    *,
    time: str | int | Sequence[str | int] | None = None,
    period: float | None = None,
    origin: float | None = None,
    scale: float | None = None,
    where: Mapping[Any, Any] | None = None,
    missing: Sequence[float | str] | float | str = (),
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    start: float = 0.0,
    weights: Mapping[str, float] | None = None,
    log: bool | Sequence[str] = False,
    starts: int = 1,
) -> Fit:
    """Change the `free` parameters until each signal in `match` follows its column of the data.

    `data` is a file that `read_table` reads, or a dict or DataFrame of columns; `time` is by
    default its first column. The arguments from `time` to `sheet` are those of DataFile, so the
    first row is t = 0 unless `origin` says otherwise.
    Rows before t = `start` and empty cells are left out. A residual is `weight * (signal - data)`,
    or the same of the logarithms for the signals in `log`. `free` may map to bounds, or give
    them as "name=low:high". Further `starts` search again from points about 20 % off the best.
    """
    arguments.check_diagram(diagram)
    match, limits = arguments.table("match", match, '{"plant": "speed"}'), _limits(free)
    weights = {
        signal: arguments.number(f"the weight of {signal}", weight)
        for signal, weight in arguments.table("weights", weights, '{"plant": 10}').items()
    }
    logged = set(match if log is True else arguments.names("log", log or None))
    starts = arguments.count("starts", starts)
    if not match or not limits:
        raise DiagramError("a fit needs a signal to match and a free parameter")
    t, table = read_measured(
        data, list(match.values()), time, period, origin, scale, where, missing,
        decimal=decimal, dates=dates, encoding=encoding, sheet=sheet,
    )  # fmt: skip
    kept = t >= max(arguments.number("start", start), 0.0)
    problem = _Problem(diagram, t[kept], match, {c: table[c][kept] for c in match.values()})
    for signal in (logged | weights.keys()) - match.keys():
        raise DiagramError(f'"{signal}" is not among the matched signals: {", ".join(match)}')
    for signal in logged:
        if np.any(problem.data[signal] <= 0):
            raise DiagramError(f'logarithmic residuals need the column "{match[signal]}" above 0')
    guess, low, high = np.transpose(
        [_bounds(diagram, name, given) for name, given in limits.items()]
    )
    size, names = np.where(guess != 0, np.abs(guess), np.minimum(high - low, 1)), list(limits)
    count = sum(int(np.sum(~np.isnan(values))) for values in problem.data.values())
    if count <= len(names):
        raise DiagramError(f"{count} values of data cannot fix {len(names)} parameters")

    def misfit(scaled: np.ndarray) -> np.ndarray:
        signals = problem.signals(
            dict(zip(names, (scaled * size).tolist(), strict=True)), problem.times
        )
        parts = []
        for signal, measured in problem.data.items():
            model, seen = signals[signal][problem.rows], ~np.isnan(measured)
            with np.errstate(all="ignore"):
                gap = np.log(model / measured) if signal in logged else model - measured
            parts.append(weights.get(signal, 1.0) * gap[seen])
        return np.concatenate(parts)

    first = misfit(guess / size)
    if not np.isfinite(first).all():
        raise DiagramError("at the first guess a signal is NaN, or not above 0 under a logarithm")
    refusal = np.full(count, 10 * np.abs(first).max() + 1)

    def attempt(scaled: np.ndarray) -> np.ndarray | None:
        progress("Fitting")
        try:
            found = misfit(scaled)
        except XhatError:  # values at which the run fails are just a very bad fit
            return None
        return found if np.isfinite(found).all() else None

    search, rng = Search(attempt, refusal, low / size, high / size), np.random.default_rng(0)
    with unheard():
        best = search.best_from(guess / size)
        for _ in range(starts - 1):
            other = search.best_from(best.x * rng.lognormal(0, 0.2, len(names)))
            best = other if other.cost < best.cost else best
    uncertainty = Uncertainty(best)
    errors, doubts = uncertainty.errors * size, uncertainty.doubts(names)
    doubts += [
        f"{name} ends on a bound" for name, on in zip(names, best.active_mask, strict=True) if on
    ]
    doubts += ["the search ended before it converged"] * (best.status == 0)
    values = dict(zip(names, (best.x * size).tolist(), strict=True))
    spread = dict(zip(names, errors.tolist(), strict=True))
    return Fit(values, spread, float(best.cost), doubts, diagram.copy().changed(values), problem)
