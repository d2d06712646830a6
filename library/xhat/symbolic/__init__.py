"""Scalar expression graphs that stand in for NumPy values while a block is traced."""
