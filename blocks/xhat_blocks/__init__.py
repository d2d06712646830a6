"""The built-in blocks. `from xhat_blocks import Step` loads that block alone."""

# Type checkers read `__init__.pyi` in place of this file, so the code is where they see it.
from xhat_blocks import lazy

__dir__, __getattr__ = lazy.block_names, lazy.block
