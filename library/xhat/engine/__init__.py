"""Runs compiled diagrams: the native kernel, and the Simulation that drives it."""
