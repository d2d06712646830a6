"""bdsim numbers its ports and names its blocks freely; xhat needs identifiers for both."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Container


def numbered(stem: str, count: int) -> tuple[str, ...]:
    """`in` alone, or `in1`, `in2`, ...: bdsim's port 0 is the first."""
    return (stem,) if count == 1 else tuple(f"{stem}{n + 1}" for n in range(count))


def identifier(text: str, taken: Container[str] = ()) -> str:
    """A name like `text` that is not taken: "gain.0" gives gain_0."""
    text = unicodedata.normalize("NFKC", text)
    kept = "".join(letter if f"_{letter}".isidentifier() else " " for letter in text)
    stem = re.sub(" +", "_", kept.strip()) or "block"
    stem = stem if stem.isidentifier() else f"_{stem}"
    name, number = stem, 1
    while name in taken or name in ("t", "run"):
        number += 1
        name = f"{stem}_{number}"
    return name
