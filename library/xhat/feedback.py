"""How long work tells whoever waits for it how far it is, and lets them cancel it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float | None], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def progress(task: str, fraction: float | None = None) -> None:
    """Say how far a long task is. This raises whatever the listener raises to cancel it."""
    listener = _listener.get()
    if listener is not None:
        listener(task, fraction)


@contextmanager
def on_progress(listener: Listener | None) -> Iterator[None]:
    """Send this thread's `progress` reports to `listener(task, fraction)`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
