"""The studies as panels."""
