"""Estimators that correct their own sensors."""
