"""The instants at which readings can come, and whether those of one kind lie among another's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from xhat.compiler.abi import TIME_ROUNDING
from xhat.model.block import Block, SampledBlock


class Listed(NamedTuple):
    """Times in a table, such as a log's, which lies in memory from `start`."""

    start: int
    rows: int


# The ticks of the sampled block with this path, listed times, or with None any instants.
Schedule = str | Listed | None


def _is_clocked(block: Block) -> bool:
    return isinstance(block, SampledBlock) and block.period is not None


def _on_ticks(times: Any, block: Block) -> bool:
    count = np.rint((times - block.offset) / block.period)
    gap = np.abs(times - (block.offset + count * block.period))
    return bool(np.all((gap <= TIME_ROUNDING / 2 * np.abs(times)) & (count >= 0)))


def among(few: Schedule, many: Schedule, blocks: Mapping[str, Block], memory: Any) -> bool:
    """Whether each instant of one schedule is one of another's, with one reading at most."""
    if not isinstance(many, str) or few is None or not _is_clocked(blocks[many]):
        return False
    ticking = blocks[many]
    if isinstance(few, Listed):
        times = np.asarray(memory[few.start : few.start + few.rows])
        return bool(np.all(np.diff(times) > 0)) and _on_ticks(times[times >= 0], ticking)
    own = blocks[few]
    return _is_clocked(own) and _on_ticks(own.offset + own.period * np.arange(2), ticking)
