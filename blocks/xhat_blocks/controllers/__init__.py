"""Feedback laws and references."""
