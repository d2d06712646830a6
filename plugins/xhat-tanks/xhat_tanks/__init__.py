"""A quadruple-tank plant and a sticking valve for xhat."""

from xhat_tanks.plant import QuadrupleTank
from xhat_tanks.stiction import ValveStiction

__all__ = ["QuadrupleTank", "ValveStiction"]
