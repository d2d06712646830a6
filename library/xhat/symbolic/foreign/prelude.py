"""Built-in functions that compare or add what they are given, written out to be interpreted."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

_NOTHING: Any = object()


def any_(items: Any) -> bool:
    for item in items:  # noqa: SIM110
        if item:
            return True
    return False


def all_(items: Any) -> bool:
    for item in items:  # noqa: SIM110
        if not item:
            return False
    return True


def contains(items: Any, wanted: Any) -> bool:
    found = False
    for item in items:
        if item == wanted:
            found = True
    return found


def _extreme(greatest: bool, args: Any, key: Any, default: Any) -> Any:
    best = score = _NOTHING
    for item in args[0] if len(args) == 1 else args:
        own = item if key is None else key(item)
        if score is _NOTHING or (own > score if greatest else own < score):
            best, score = item, own
    if score is _NOTHING and default is _NOTHING:
        raise ValueError("an empty sequence has no least or greatest element")
    return default if score is _NOTHING else best


def min_(*args: Any, key: Any = None, default: Any = _NOTHING) -> Any:
    return _extreme(False, args, key, default)


def max_(*args: Any, key: Any = None, default: Any = _NOTHING) -> Any:
    return _extreme(True, args, key, default)


def sum_(items: Any, /, start: Any = 0) -> Any:
    for item in items:
        start = start + item
    return start


def prod(items: Any, /, *, start: Any = 1) -> Any:
    for item in items:
        start = start * item
    return start


def reduce(function: Any, items: Any, total: Any = _NOTHING, /) -> Any:
    for item in items:
        total = item if total is _NOTHING else function(total, item)
    if total is _NOTHING:
        raise TypeError("reduce() of empty iterable with no initial value")
    return total


def filter_(function: Any, items: Any, /) -> Iterator[Any]:
    for item in items:
        if item if function is None else function(item):
            yield item


def divmod_(a: Any, b: Any, /) -> Any:
    return a // b, a % b


def dist(p: Any, q: Any, /) -> float:
    return math.hypot(*[a - b for a, b in zip(p, q, strict=True)])


def isclose(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> bool:
    if a == b:
        return True
    near = abs(a - b) <= max(rel_tol * abs(a), rel_tol * abs(b), abs_tol)
    return bool(near) and not (math.isinf(a) or math.isinf(b))
