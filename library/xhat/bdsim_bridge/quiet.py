"""bdsim prints its reasons, and raises errors without them."""

from __future__ import annotations

import contextlib
import io
import re
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def captured() -> Iterator[Callable[[], str]]:
    """Keep what is printed. The function gives it so far, without colours."""
    with contextlib.redirect_stdout(io.StringIO()) as text:
        yield lambda: re.sub("\x1b\\[[0-9;]*m", "", text.getvalue()).strip()
