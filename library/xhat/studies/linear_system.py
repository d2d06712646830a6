"""A linear model, with its poles, frequency response and margins."""

from __future__ import annotations

import contextlib
import math
import os
import textwrap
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


def _phase(gains: np.ndarray) -> np.ndarray:
    """In degrees, with no jumps. Two integrators and a lag start just below -180, not at 180."""
    degrees = np.degrees(np.unwrap(np.angle(gains)))
    return degrees - 360 if degrees[0] > 135 else degrees


@dataclass
class LinearSystem:
    """x' = A x + B u, y = C x + D u in deviations; with a `period`, x[k+1] in place of x'.

    Printing and `plot` show the margins of a loop gain: from a signal to itself, and `opened`.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    period: float | None
    states: list[str]
    inputs: list[str]
    outputs: list[str]
    warnings: list[str] = field(default_factory=list)
    opened: bool = field(default=True, init=False)

    @property
    def _is_loop_gain(self) -> bool:
        return self.opened and self.inputs == self.outputs and self.D.shape == (1, 1)

    @property
    def poles(self) -> np.ndarray:
        return np.sort_complex(np.linalg.eigvals(self.A))

    def response(self, frequencies: Any) -> np.ndarray:
        """The complex gain, by frequency in rad/s, output and input."""
        s = 1j * np.atleast_1d(frequencies)
        points, identity = np.exp(s * self.period) if self.period else s, np.eye(len(self.A))
        gains = np.full((len(points), *self.D.shape), complex(math.inf))
        for row, point in enumerate(points):
            with contextlib.suppress(np.linalg.LinAlgError):  # at a pole, the gain stays infinite
                gains[row] = self.C @ np.linalg.solve(point * identity - self.A, self.B) + self.D
        return gains

    def _frequencies(self, decades: float, as_loop: bool) -> np.ndarray:
        poles = self.poles
        if as_loop and (through := 1 + self.D.item()):  # the gain is 1 near the closed loop's poles
            poles = np.append(poles, np.linalg.eigvals(self.A - self.B @ self.C / through))
        poles = poles[np.abs(poles) > 1e-12].astype(complex)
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
        grid = self._frequencies(6, as_loop=True)
        gains = self.response(grid)[:, 0, 0]

        def gain(frequency: float) -> complex:
            return complex(self.response(frequency)[0, 0, 0])

        def zeros(measure: Any) -> list[float]:
            changes = np.flatnonzero(measure(gains[:-1]) * measure(gains[1:]) < 0)
            return [
                brentq(lambda w: measure(gain(w)), grid[i], grid[i + 1], xtol=1e-300, rtol=1e-13)
                for i in changes
            ]

        # At an undamped pole the imaginary part changes sign too, but not by way of 0.
        real_at = [w for w in zeros(np.imag) if abs(gain(w).imag) < 1e-3 * abs(gain(w))]
        real_at += [grid[-1]] * bool(self.period)
        real_at += [0.0] * bool(np.all(np.abs(self.poles - bool(self.period)) > 1e-9))
        by_gain = [(-1 / gain(w).real, w) for w in real_at if gain(w).real < -1e-14]
        by_phase = [(np.angle(-gain(w), deg=True), w) for w in zeros(lambda g: np.abs(g) - 1)]
        factor = min(by_gain, key=lambda m: abs(math.log(m[0])), default=(math.inf, math.nan))
        angle = min(by_phase, key=lambda m: abs(m[0]), default=(math.inf, math.nan))
        return Margins(float(factor[0]), float(angle[0]), float(factor[1]), float(angle[1]))

    def _margins_in_words(self) -> list[tuple[str, float]]:
        """The gain margin and the phase margin, each with its frequency."""
        m, found = self.margins(), []
        for name, size, frequency in (
            ("gain", f"{20 * math.log10(m.gain):.4g} dB", m.gain_frequency),
            ("phase", f"{m.phase:.4g}°", m.phase_frequency),
        ):
            words = "infinite" if math.isnan(frequency) else f"{size} at {frequency:.4g} rad/s"
            found.append((f"{name} margin: {words}", frequency))
        return found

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
        if self._is_loop_gain:
            lines += [words for words, _ in self._margins_in_words()]
        elif self.D.shape == (1, 1):
            lines.append(
                "For a loop's margins, go from a signal in it to itself, with the loop opened."
            )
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

        w = self._frequencies(2, self._is_loop_gain)
        response = self.response(w)
        title = f"From {', '.join(self.inputs)} to {', '.join(self.outputs)}"
        title = f"The loop gain at {self.inputs[0]}" if self._is_loop_gain else title
        title = textwrap.shorten(title, 80) if self.D.size else ""
        with panels(title, 3, path, columns=1, size=(8, 7.5)) as (figure, [size, phase, plane]):
            for i, j in list(np.ndindex(self.D.shape))[:10]:
                label = f"{self.inputs[j]} to {self.outputs[i]}"
                size.semilogx(w, 20 * np.log10(np.abs(response[:, i, j]) + 1e-300), label=label)
                phase.semilogx(w, _phase(response[:, i, j]))
            if self._is_loop_gain:
                margins = zip((size, phase), (0, -180), self._margins_in_words(), strict=True)
                for axes, level, (words, crossing) in margins:
                    axes.set_title(words)
                    axes.axhline(level, color="grey", linewidth=0.8)
                    if crossing > 0:
                        axes.axvline(crossing, color="grey", linestyle=":")
            for axes, unit in ((size, "gain (dB)"), (phase, "phase (°)")):
                axes.set(ylabel=unit, xlabel="frequency (rad/s)", xmargin=0)
                axes.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
            if self.D.size > 1:
                size.legend()
            elif not self.D.size:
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
