"""Native functions that compare, add or call what they are given, written out to be interpreted."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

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


def is_same_object(a: Any, b: Any) -> bool:
    """`is`, with a rule of its own that takes it to numbers as well."""
    return a is b


def contains(items: Any, wanted: Any) -> bool:
    found = False
    for item in items:
        if is_same_object(item, wanted) or item == wanted:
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


def accumulate(items: Any, func: Any = None, *, initial: Any = None) -> Iterator[Any]:
    total = _NOTHING if initial is None else initial
    if initial is not None:
        yield total
    for item in items:
        total = item if total is _NOTHING else total + item if func is None else func(total, item)
        yield total


def starmap(function: Any, items: Any, /) -> Iterator[Any]:
    for item in items:
        yield function(*item)


def chained(iterables: Any, /) -> Iterator[Any]:
    for items in iterables:
        yield from items


def _bisect(right: bool, a: Any, x: Any, lo: int, hi: int) -> int:
    """By recursion, since the bounds of a loop would be joined and so depend on a signal."""
    if lo >= hi:
        return lo
    middle = (lo + hi) // 2
    if x < a[middle] if right else not a[middle] < x:
        return _bisect(right, a, x, lo, middle)
    return _bisect(right, a, x, middle + 1, hi)


def bisect_left(a: Any, x: Any) -> int:
    return _bisect(False, a, x, 0, len(a))


def bisect_right(a: Any, x: Any) -> int:
    return _bisect(True, a, x, 0, len(a))


def output_type(first: Any) -> Any:
    """Its rule refuses a type that differs between paths, which would keep them all apart."""
    return np.asarray(first).dtype


def vectorized(function: Any, otypes: Any, args: Any) -> Any:
    arrays = np.broadcast_arrays(*[np.asarray(arg) for arg in args])
    rows = [array.ravel() for array in arrays]
    dtype = otypes[0] if otypes else output_type(function(*[row[0] for row in rows]))
    results = list(map(function, *[row.tolist() for row in rows]))
    if np.dtype(dtype).kind == "i":
        results = list(map(int, results))
    return np.array(results, dtype).reshape(arrays[0].shape)


def elements(array: Any) -> Iterator[Any]:
    for place in np.ndindex(array.shape):
        yield array[place]


def check_flat(array: Any, key: Any, source: Any = None) -> None:
    """Its rule refuses the uses of `flat` that are unlike those of a flattened array."""


class Flat:
    """`array.flat`."""

    def __init__(self, array: Any, items: Iterator[Any]) -> None:
        self._array, self._items = array, items

    def __len__(self) -> int:
        return self._array.size  # type: ignore[no-any-return]

    def __iter__(self) -> Iterator[Any]:
        return self._items

    def __getitem__(self, key: Any) -> Any:
        check_flat(self._array, key)
        self._items = elements(self._array)  # as in NumPy, an index starts it again
        return self._array.flatten()[key]

    def __setitem__(self, key: Any, value: Any) -> None:
        check_flat(self._array, key, value)
        self._items = elements(self._array)
        np.put(self._array, np.arange(self._array.size)[key], value)


def divmod_(a: Any, b: Any, /) -> Any:
    return a // b, a % b


def dist(p: Any, q: Any, /) -> float:
    return math.hypot(*[a - b for a, b in zip(p, q, strict=True)])


def isclose(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> bool:
    if a == b:
        return True
    near = abs(a - b) <= max(rel_tol * abs(a), rel_tol * abs(b), abs_tol)
    return bool(near) and not (math.isinf(a) or math.isinf(b))
