"""Plasmodium falciparum in the blood of one patient. Time is in days."""

from typing import Any

import numpy as np

from xhat import Array, Block, Formula, param, validator
from xhat_blocks.core.linear import vector

CELLS = "cells/µl"
CIRCULATING = np.array([0.0, 1, 1, 0, 0, 0, 0])
SEQUESTERED = np.array([0.0, 0, 0, 1, 1, 1, 0])
# An infection takes a healthy cell and a merozoite, and gives a cell of the first stage.
INFECTION = np.array([-1.0, 1, 0, 0, 0, 0, -1])
SUPPLY = np.array([1.0, 0, 0, 0, 0, 0, 0])


class MalariaBase(Block):
    """The rates that the model and its observer share."""

    sigma: float = param(5.0, unit="%", at_least=0, below=100, doc="how far each rate may be off")
    gamma: Array = param(
        (1.96, 3.78, 2.85, 1.76, 3.26), unit="1/day", above=0, doc="how fast each stage matures"
    )
    mu: Array = param((0, 1.86, 0, 0.1, 0), unit="1/day", at_least=0, doc="each stage's death rate")
    mu_x: float = param(1 / 120, unit="1/day", above=0, doc="the death rate of healthy cells")
    mu_m: float = param(72.0, unit="1/day", above=0, doc="the death rate of merozoites")
    r: float = param(16.0, at_least=0, doc="the merozoites that one cell releases")

    @validator
    def _has_five_stages(self) -> None:
        self._matrix(1.0)

    def _matrix(self, side: float) -> Any:
        """The least matrix for side = -1, and the greatest for side = 1."""
        gamma, s = vector("gamma", self.gamma, 5), side * self.sigma / 100
        losses = np.array([self.mu_x, *(vector("mu", self.mu, 5) + gamma), self.mu_m])
        links = np.array([0.0, *gamma[:4], self.r * gamma[4] * (1 + s)])
        return np.diag((1 + s) * links, -1) - np.diag((1 - s) * losses)


class Malaria(
    MalariaBase, category="Plants", units=dict.fromkeys(("state", "y", "sequestered"), CELLS)
):
    """A malaria infection: healthy red cells x, five stages y1..y5 of infected ones, merozoites m.

    z = [x, y1..y5, m];  z' = A(t) z + [-1, 1, 0, 0, 0, 0, -1] beta x m + [supply, 0, ...]

    A(t) = sin(t)^2 A_lower + cos(t)^2 A_upper swings over the whole range that sigma allows. A
    blood sample sees y = y1 + y2; the later stages cling to vessel walls, and are `sequestered`.
    """

    beta: Formula = param(
        "1e-6 * (1 + 0.5*sin(2*t))", unit="µl/day", doc="the infection rate: a formula of t"
    )
    bursts: float = param(
        1.0, doc="beta is multiplied by exp(bursts mod(t, 2.5 + 0.5 sin(t/2))^2); -1 ends them"
    )
    supply: Formula = param(
        "5e6/120 * (1 + 0.2*sin(3*t))", unit=f"{CELLS}/day", doc="new red cells: a formula of t"
    )
    x0: Array = param((1000, 200, 300, 100, 100, 100, 100), unit=CELLS, at_least=0)

    outputs = ("state", "y", "sequestered")

    @validator
    def _fits(self) -> None:
        self.initial()

    def initial(self) -> Any:
        return vector("x0", self.x0, 7)

    def derivative(self, t: float, z: Any) -> Any:
        A = np.sin(t) ** 2 * self._matrix(-1.0) + np.cos(t) ** 2 * self._matrix(1.0)
        beta = self.beta(t=t) * np.exp(self.bursts * np.mod(t, 2.5 + 0.5 * np.sin(t / 2)) ** 2)
        return A @ z + INFECTION * beta * z[0] * z[6] + SUPPLY * self.supply(t=t)

    def output(self, t: float, z: Any) -> Any:
        return z, CIRCULATING @ z, SEQUESTERED @ z
