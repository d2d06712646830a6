"""Gain and sensor design: plain functions of matrices.

A module's public names are those in its `__all__`. The rest serves the blocks, and may change.
"""
