"""Gain and sensor design: plain functions of matrices."""
