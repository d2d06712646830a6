"""Observers, and what it takes to write one. `__init__.pyi` lists the public names."""

from xhat_blocks.lazy import public_names

__all__, __getattr__, __dir__ = public_names(__name__, __file__)
