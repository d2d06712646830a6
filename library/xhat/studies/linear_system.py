"""A linear model, with its poles, frequency response and margins."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from xhat.errors import DiagramError
from xhat.files import exports


class Margins(NamedTuple):
    """The gain margin as a factor and the phase margin in degrees, each with its frequency."""

    gain: float
    phase: float
    gain_frequency: float
    phase_frequency: float


@dataclass
class LinearSystem:
    """x' = A x + B u, y = C x + D u in deviations; with a `period`, x[k+1] in place of x'."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    period: float | None
    states: list[str]
    inputs: list[str]
    outputs: list[str]
    warnings: list[str] = field(default_factory=list)

    @property
    def poles(self) -> np.ndarray:
        return np.sort_complex(np.linalg.eigvals(self.A))

    def response(self, frequencies: Any) -> np.ndarray:
        """The complex gain, by frequency in rad/s, output and input."""
        s = 1j * np.atleast_1d(frequencies)
        points, identity = np.exp(s * self.period) if self.period else s, np.eye(len(self.A))
        return np.array(
            [self.C @ np.linalg.solve(p * identity - self.A, self.B) + self.D for p in points]
        )

    def _frequencies(self, decades: float) -> np.ndarray:
        poles = self.poles[np.abs(self.poles) > 1e-12]
        rates = np.abs(np.log(poles) / self.period if self.period else poles)
        rates = rates[rates > 1e-9 * rates.max(initial=0)]
        low, high = (rates.min(), rates.max()) if len(rates) else (1.0, 1.0)
        top = math.pi / self.period if self.period else high * 10**decades
        grid = np.geomspace(min(low, top) / 10**decades, top, int(600 * decades))
        near_poles = np.outer(rates, 1 + np.array([-1e-2, -1e-3, 1e-3, 1e-2])).ravel()
        return np.unique([*grid, *near_poles[near_poles < top]])

    def margins(self) -> Margins:
        """The smallest margins, with this system as the loop gain under negative feedback."""
        from scipy.optimize import brentq

        if self.D.shape != (1, 1):
            raise DiagramError("margins need one input and one output")
        grid = self._frequencies(6)
        gains = self.response(grid)[:, 0, 0]

        def gain(frequency: float) -> complex:
            return complex(self.response(frequency)[0, 0, 0])

        def zeros(measure: Any) -> list[float]:
            changes = np.flatnonzero(measure(gains[:-1]) * measure(gains[1:]) < 0)
            return [
                brentq(lambda w: measure(gain(w)), grid[i], grid[i + 1], rtol=1e-13)
                for i in changes
            ]

        real_at = zeros(np.imag) + [grid[-1]] * bool(self.period)
        real_at += [0.0] * bool(np.all(np.abs(self.poles - bool(self.period)) > 1e-9))
        by_gain = [(-1 / gain(w).real, w) for w in real_at if gain(w).real < -1e-14]
        by_phase = [(np.angle(-gain(w), deg=True), w) for w in zeros(lambda g: np.abs(g) - 1)]
        factor = min(by_gain, key=lambda m: abs(math.log(m[0])), default=(math.inf, math.nan))
        angle = min(by_phase, key=lambda m: abs(m[0]), default=(math.inf, math.nan))
        return Margins(float(factor[0]), float(angle[0]), float(factor[1]), float(angle[1]))

    def to_scipy(self) -> Any:
        from scipy.signal import StateSpace

        return StateSpace(
            self.A, self.B, self.C, self.D, **({"dt": self.period} if self.period else {})
        )

    def to_control(self) -> Any:
        """A python-control system; that package must be installed."""
        import control

        return control.ss(self.A, self.B, self.C, self.D, self.period or 0)

    def __str__(self) -> str:
        poles = (
            f"{p.real:.6g}{f' ± {p.imag:.6g}j' if p.imag else ''}"
            for p in self.poles
            if p.imag >= 0
        )
        lines = [
            f"{side}: {', '.join(getattr(self, side)) or 'none'}"
            for side in ("states", "inputs", "outputs")
        ]
        lines += [f"period: {self.period:g}"] if self.period else []
        lines.append(f"poles: {', '.join(poles) or 'none'}")
        if self.D.shape == (1, 1):
            m = self.margins()
            lines.append("as a loop gain under negative feedback:")
            for name, size, frequency in (
                ("gain", f"{20 * math.log10(m.gain):.4g} dB", m.gain_frequency),
                ("phase", f"{m.phase:.4g}°", m.phase_frequency),
            ):
                found = "infinite" if math.isnan(frequency) else f"{size} at {frequency:.4g} rad/s"
                lines.append(f"  {name} margin: {found}")
        lines += [f"Warning: {message}" for message in self.warnings]
        return "\n".join([*lines, *(f"{name} =\n{getattr(self, name) + 0.0}" for name in "ABCD")])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write A, B, C and D as NPZ or MAT."""
        if not str(path).lower().endswith((".npz", ".mat")):
            raise DiagramError(f'"{path}" must end in .npz or .mat')
        exports.save_table(path, {name: getattr(self, name) for name in "ABCD"})

    def plot(self, path: Any = None) -> Any:
        """The Bode plot and the poles."""
        from matplotlib.ticker import NullFormatter

        from xhat.files.figures import panels

        w = self._frequencies(2)
        response = self.response(w)
        with panels("", 3, path, columns=1, size=(8, 7.5)) as (figure, [size, phase, plane]):
            for i, j in list(np.ndindex(self.D.shape))[:10]:
                label = f"{self.inputs[j]} to {self.outputs[i]}"
                size.semilogx(w, 20 * np.log10(np.abs(response[:, i, j]) + 1e-300), label=label)
                phase.semilogx(w, np.degrees(np.unwrap(np.angle(response[:, i, j]))))
            margins = self.margins() if self.D.shape == (1, 1) else Margins(*[math.nan] * 4)
            for axes, unit, crossing in (
                (size, "gain (dB)", margins.gain_frequency),
                (phase, "phase (°)", margins.phase_frequency),
            ):
                axes.set(ylabel=unit, xlabel="frequency (rad/s)", xmargin=0)
                axes.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
                if crossing > 0:
                    axes.axvline(crossing, color="grey", linestyle=":", label="margin")
            if self.D.size:
                size.legend()
            else:
                size.set_title("Name an input and an output for a Bode plot")
            turn = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
            if self.period:
                plane.plot(turn.real, turn.imag, color="grey", linewidth=0.8)
                plane.set_aspect("equal", adjustable="datalim")
            else:
                plane.axvline(0, color="grey", linewidth=0.8)
            plane.plot(self.poles.real, self.poles.imag, "x", markersize=8)
            plane.set(title="poles", xlabel="real", ylabel="imaginary")
        return figure
