"""Constrained linear model predictive control for xhat."""

from xhat_mpc.controller import LinearMPC

__all__ = ["LinearMPC"]
