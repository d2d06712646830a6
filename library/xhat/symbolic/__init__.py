"""Scalar expression graphs that stand in for NumPy values while a block is traced."""

# It tells nodes and traced arrays how to answer NumPy.
import xhat.symbolic.functions  # noqa: F401
