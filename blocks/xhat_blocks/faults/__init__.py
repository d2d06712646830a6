"""Sensors, and the ways in which they fail."""
