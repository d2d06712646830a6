"""Matches the name that a user types with the names in a file."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Sequence

_UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
_SECONDS = {
    1e-9: "ns nsec nsecs nanos nanosec nanosecond nanoseconds",
    1e-6: "us μs usec usecs μsec micros microsec microsecond microseconds",
    1e-3: "ms msec msecs millis millisec millisecond milliseconds",
    1.0: "s sec secs second seconds",
    60.0: "min mins minute minutes",
    3600.0: "h hr hrs hour hours",
    86400.0: "d day days",
}
SECONDS_IN = {word: seconds for seconds, words in _SECONDS.items() for word in words.split()}


@functools.lru_cache(4096)
def key(name: str) -> str:
    """A name without its case, its spacing and a comment's mark."""
    text = unicodedata.normalize("NFKC", name).casefold()
    return " ".join(text.strip().lstrip("#%").removeprefix("//").replace("_", " ").split())


def without_unit(name: str) -> str:
    return _UNIT.sub("", name[:200])


def unit_of(name: str) -> str:
    found = _UNIT.search(name[:200])
    return found[1].strip() if found else ""


def last_word(name: str) -> str:
    """The "ms" of "time_ms", "time/ms" and "timeMs"."""
    words = re.findall(r"[^\W\d_]+", key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])))
    return words[-1] if words else ""


def matches(known: Sequence[str], name: str) -> list[int]:
    """The places of the names that are most like this one: the same, or all but the same."""
    if not (typed := name.strip()):
        return []
    loose = key(typed) or typed
    return (
        [i for i, other in enumerate(known) if other.strip() == typed]
        or [i for i, other in enumerate(known) if key(other) == loose]
        or [i for i, other in enumerate(known) if key(without_unit(other)) == loose]
    )


def position(name: str | int) -> int | None:
    """The number of the column that a name may stand for, counting from 1."""
    if isinstance(name, int):
        return name
    return int(name) if re.fullmatch(r"[1-9][0-9]{0,8}", name.strip()) else None
