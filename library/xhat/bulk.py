"""Building very many objects at once."""

import contextlib
import gc
import threading
from collections.abc import Iterator

_lock = threading.RLock()
_builders: set[object] = set()
_was_on = False
_MANY = 50_000
_aged_after = -1  # so many full collections


def _age_unseen() -> None:
    """Move very many new objects to the oldest generation, and so spare two scans of them.

    That does not bring a full collection nearer, so it is done at most once between two of those.
    """
    global _aged_after
    full = gc.get_stats()[-1]["collections"]
    if gc.get_count()[0] > _MANY and full != _aged_after and not gc.get_freeze_count():
        _aged_after = full
        gc.freeze()
        gc.unfreeze()


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """The cycle collector would scan a growing heap again and again, and find nothing to free.

    All threads share it, so the first to come turns it off, and the last to leave turns it on.
    """
    global _was_on
    builder = object()
    try:
        with _lock:
            if not _builders:
                _was_on = gc.isenabled()
            _builders.add(builder)
            gc.disable()
        yield
    finally:
        with _lock:
            _builders.discard(builder)
            if _was_on and not _builders:
                _age_unseen()
                gc.enable()
