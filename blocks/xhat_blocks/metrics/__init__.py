"""Detectors, and measures of how well a run went."""
