"""Bounds that always contain the state of a linear plant."""

from typing import Any, NamedTuple

import numpy as np

import xhat
from xhat import icon, jump
from xhat_blocks.core.linear import square, vector
from xhat_blocks.design._interval_coordinates import comparison
from xhat_blocks.observers.boxes import box, limits, positive_bound
from xhat_blocks.observers.interval_setup import IntervalObserverBase


class _Box(NamedTuple):
    """The state lies within centre +- |S| radius."""

    centre: Any
    radius: Any
    count: Any = 0.0  # of jumps or ticks
    last: Any = 0.0  # the time of the last jump
    # For a continuous plant between samples: the centre at the last tick, the present radius in
    # the plant's coordinates, and the integral of the disturbance's radius since that tick.
    anchor: Any = 0.0
    reach: Any = 0.0
    drift: Any = 0.0
    # What radius and count are measured in. Parameters can change during a run.
    S: Any = 0.0
    period: Any = 0.0


class IntervalObserver(IntervalObserverBase, category="Observers"):
    """A lower and an upper bound that always contain the state of a linear plant.

    x' = A x + B u + b;  y = C x + v;  when `event` goes up, x := G x + d

    It needs b, d and the first state to be within their bounds, and |v| <= noise. The bounds are
    the estimate of a Luenberger observer, plus and minus the worst error that it can have.
    """

    outputs = ("lower", "upper")

    @property
    def inputs(self) -> tuple[str, ...]:
        ports = ["y", "u"] if self._plant.B.shape[1] else ["y"]
        ports += [f"{n}_{side}" for n in "bd" if n in self.varying for side in ("lower", "upper")]
        return (*ports, "event") if self._plant.G is not None else tuple(ports)

    @property
    def _coasts(self) -> bool:
        return self._plant.period is not None and not self._plant.discrete

    def _named(self, values: Any) -> dict[str, Any]:
        return dict(zip(self.inputs, values, strict=True))

    def _measured(self, ports: dict[str, Any]) -> Any:
        """C x + v."""
        D = self._plant.D
        if np.size(ports["y"]) != len(D):
            raise ValueError(f"y must have {len(D)} elements, one for each row of C")
        return np.ravel(ports["y"]) - self._driven(D, ports)

    def _driven(self, matrix: Any, ports: dict[str, Any]) -> Any:
        if "u" in ports and np.size(ports["u"]) != matrix.shape[1]:
            raise ValueError(f"u must have {matrix.shape[1]} elements, one for each column of B")
        return matrix @ np.ravel(ports["u"]) if "u" in ports else 0.0

    def _range(self, name: str, ports: dict[str, Any]) -> tuple[Any, Any]:
        """The centre and the radius of a pair of bounds."""
        low, high = (ports.get(k, getattr(self, k)) for k in (f"{name}_lower", f"{name}_upper"))
        lower, upper = limits(name, low, high, len(self._plant.A))
        return (lower + upper) / 2, (upper - lower) / 2

    def initial(self) -> _Box:
        centre, radius = self._range("x0", {})
        period = 0.0 if self._plant.period is None else self._plant.period
        x = _Box(centre, np.abs(self.design.P) @ radius, S=self.design.S, period=period)
        return x._replace(anchor=centre, reach=radius, drift=0 * radius) if self._coasts else x

    def output(self, t: float, x: _Box, *_: Any) -> Any:
        H = self._shown()
        if self.A_upper is not None:
            lower, upper = box(H, np.maximum(x.centre - x.radius, 0.0), x.centre + x.radius)
        else:
            radius = np.abs(H) @ x.reach if self._coasts else np.abs(H @ self.design.S) @ x.radius
            lower, upper = H @ x.centre - radius, H @ x.centre + radius
        given: Any = self.A if self.H is None else self.H
        single = len(H) == 1 and np.ndim(given) < 2
        return (lower[0], upper[0]) if single else (lower, upper)

    def _positive(self, x: _Box, y: Any, seen: Any, ports: dict[str, Any]) -> tuple[Any, Any]:
        """The derivatives of centre and radius, or their next values, for an interval matrix."""
        (A, B, C, *_, discrete), design = self._plant, self.design
        p, q, noise = x.centre - x.radius, x.centre + x.radius, self._noise()
        A_upper = square("A_upper", self.A_upper, len(A))
        low = positive_bound(-1.0, p, q, A, design.L * seen, C, y, noise, discrete)
        high = positive_bound(1.0, q, p, A_upper, design.L_upper * seen, C, y, noise, discrete)
        middle, spread = self._range("b", ports)
        return (low + high) / 2 + self._driven(B, ports) + middle, (high - low) / 2 + spread

    def derivative(self, t: float, x: _Box, *values: Any) -> _Box:
        (A, B, C, _, G, _, discrete), design = self._plant, self.design
        if discrete:
            return _Box(0.0, 0.0)
        ports = self._named(values)
        if not self._coasts and np.isnan(np.sum(ports["y"])):
            raise ValueError("y is missing (NaN). Only an observer with a period skips samples")
        if self.A_upper is not None:
            return _Box(*self._positive(x, self._measured(ports), 1.0, ports))
        middle, spread = self._range("b", ports)
        rate = A @ x.centre + self._driven(B, ports) + middle
        if self._coasts:
            return _Box(rate, 0.0, reach=comparison(A) @ x.reach + spread, drift=spread)
        if G is not None and t > x.last + design.gaps[1]:
            xhat.warn(
                f"there has been no jump for {design.gaps[1]:.4g} s, the longest gap that is known "
                "to be safe: the bounds still hold, but their width may grow without limit"
            )
        P, L = design.P, design.L
        return _Box(
            rate + L @ (self._measured(ports) - C @ x.centre),
            design.U @ x.radius + np.abs(P) @ spread + np.abs(P @ L) @ self._noise(),
        )

    @jump
    def _follow_the_design(self, t: float, x: _Box, *_: Any) -> _Box | None:
        if self._plant.period is not None and x.period != self._plant.period:
            raise ValueError("period cannot change during a run")
        if np.all(x.S == self.design.S):
            return None
        return x._replace(radius=np.abs(self.design.P @ x.S) @ x.radius, S=self.design.S)

    @jump
    def _jump(self, t: float, x: _Box, *values: Any) -> _Box | None:
        (_, _, C, _, G, _, _), design = self._plant, self.design
        if G is None:
            return None
        ports = self._named(values)
        level = np.ceil(vector("event", ports["event"], 1)[0])
        y = xhat.previous(self._measured(ports))
        if not level > np.maximum(xhat.previous(level, start=0.0), 0.0):
            return None
        if x.count > 0 and t < x.last + design.gaps[0]:
            xhat.warn(
                f"two jumps are {t - x.last:.4g} s apart, less than the dwell time of "
                f"{design.gaps[0]:.4g} s: the bounds still hold, but their width may grow without "
                "limit. Try other gains"
            )
        P, M, (middle, spread) = design.P, design.M, self._range("d", ports)
        return x._replace(
            centre=G @ x.centre + middle + M @ (y - C @ x.centre),
            radius=design.J @ x.radius + np.abs(P) @ spread + np.abs(P @ M) @ self._noise(),
            count=x.count + 1,
            last=t,
        )

    @jump
    def _tick(self, t: float, x: _Box, *values: Any) -> _Box | None:
        """The step from the last tick to this one, with the inputs of the last tick."""
        (A, B, C, _, _, period, discrete), design = self._plant, self.design
        if period is None:
            return None
        ports = {name: xhat.delayed(value, period) for name, value in self._named(values).items()}
        if t < (x.count + 1) * period:
            return None
        y = self._measured(ports)
        seen = np.where(np.isnan(y), 0.0, 1.0)
        x, y = x._replace(count=x.count + 1), np.where(seen, y, 0.0)
        if self.A_upper is not None:
            centre, radius = self._positive(x, y, seen, ports)
            return x._replace(centre=centre, radius=radius)
        P, L, (middle, spread) = design.P, design.L * seen, self._range("b", ports)
        R = design.R + P @ (design.L * (1 - seen)) @ (C @ design.S)
        radius = np.abs(R) @ x.radius + np.abs(P @ L) @ self._noise()
        if discrete:
            centre = A @ x.centre + self._driven(B, ports) + middle + L @ (y - C @ x.centre)
            return x._replace(centre=centre, radius=radius + np.abs(P) @ spread)
        integral, peak = self._between_ticks
        radius = radius + (peak @ x.drift if "b" in self.varying else integral @ spread)
        centre = x.centre + L @ (y - C @ x.anchor)
        reach = np.abs(design.S) @ radius
        return x._replace(centre=centre, radius=radius, anchor=centre, reach=reach, drift=0.0)

    @icon
    def _face(self) -> str:
        return "lower ≤ x ≤ upper"
