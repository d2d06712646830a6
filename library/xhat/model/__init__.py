"""Blocks, their parameters, diagrams and the registry."""
