"""Estimators of states and parameters."""
