"""Epidemics among susceptible, infected and removed people. Time is in days."""

from typing import Any

from xhat import Block, param


class _Epidemic(Block, category="Plants", units=dict.fromkeys("SIR", "people")):
    gamma: float = param(0.079, unit="1/day", at_least=0, doc="the rate of removal")
    S0: float = param(4.3e6, unit="people", at_least=0, doc="susceptible at the start")
    I0: float = param(100.0, unit="people", at_least=0, doc="infected at the start")
    R0: float = param(0.0, unit="people", at_least=0, doc="removed at the start")

    outputs = ("S", "I", "R")

    def initial(self) -> list[float]:
        return [self.S0, self.I0, self.R0]

    def output(self, t: float, x: Any) -> Any:
        return x[0], x[1], x[2]


class SIR(_Epidemic):
    """An epidemic in a closed population. Time is in days.

    S' = -beta S I;  I' = beta S I - gamma I;  R' = gamma I
    """

    beta: float = param(3.369e-8, unit="1/(person day)", at_least=0, doc="the rate of infection")

    def derivative(self, t: float, x: Any) -> Any:
        S, I, _ = x
        infections, removals = self.beta * S * I, self.gamma * I
        return [-infections, infections - removals, removals]


class DemographicSIR(SIR):
    """An epidemic with births and deaths, which can become endemic. Time is in days.

    S' = delta (S + I + R) - beta S I - mu_S S;  I' = beta S I - (gamma + mu_I) I;
    R' = gamma I - mu_R R
    """

    delta: float = param(1e-3, unit="1/day", at_least=0, doc="the birth rate")
    mu_S: float = param(1e-3, unit="1/day", at_least=0, doc="the death rate of the susceptible")
    mu_I: float = param(1e-3, unit="1/day", at_least=0, doc="the death rate of the infected")
    mu_R: float = param(1e-3, unit="1/day", at_least=0, doc="the death rate of the removed")

    def derivative(self, t: float, x: Any) -> Any:
        S, I, R = x
        dS, dI, dR = super().derivative(t, x)
        return [
            dS + self.delta * (S + I + R) - self.mu_S * S,
            dI - self.mu_I * I,
            dR - self.mu_R * R,
        ]


class LinearSIR(_Epidemic):
    """An epidemic in its early days, while S hardly changes. Time is in days.

    S' = -beta_s I;  I' = (beta_s - gamma) I;  R' = gamma I

    With beta_s above gamma, I grows for ever and S ends below zero: use SIR for such runs.
    """

    beta_s: float = param(0.0148, unit="1/day", at_least=0, doc="beta times the frozen S")

    def derivative(self, t: float, x: Any) -> Any:
        infections, removals = self.beta_s * x[1], self.gamma * x[1]
        return [-infections, infections - removals, removals]
