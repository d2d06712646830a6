"""Places boxes left to right along their links, with feedback below."""

from __future__ import annotations

import itertools
import random
from collections.abc import Mapping, Sequence
from typing import Any

# From a box to a box, each with the height of its port above or below the box's centre.
Link = tuple[Any, float, Any, float]

_GAP_X, _GAP_Y, _LANE, _WIDEST = 50, 40, 20, 2600
_ATTEMPTS, _MOST_LINKS_TO_RETRY = 16, 120


def _depth_first(names: list[str], links: Sequence[Link]) -> list[str]:
    """An order in which only the links that close loops point backwards."""
    after: dict[str, list[str]] = {name: [] for name in names}
    for source, _, target, _ in links:
        after[source].append(target)
    fed = {target for _, _, target, _ in links}
    done: list[str] = []
    seen = set()
    for root in sorted(names, key=lambda name: name in fed):
        stack = [] if root in seen else [(root, iter(after[root]))]
        seen.add(root)
        while stack:
            following = next((name for name in stack[-1][1] if name not in seen), None)
            if following is None:
                done.append(stack.pop()[0])
            else:
                seen.add(following)
                stack.append((following, iter(after[following])))
    return done[::-1]


def _return_paths(rank: dict[str, int], links: Sequence[Link]) -> list[list[str]]:
    """Chains that only carry a signal back: [where it enters, boxes..., where it branched off]."""
    sources: dict[str, list[str]] = {name: [] for name in rank}
    fanout = dict.fromkeys(rank, 0)
    for source, _, target, _ in links:
        sources[target].append(source)
        fanout[source] += 1
    paths = []
    for source, _, target, _ in links:
        path = [target, source]
        while rank[source] > rank[target] and fanout[path[-1]] == 1 == len(sources[path[-1]]):
            if sources[path[-1]][0] in path:
                break
            path.append(sources[path[-1]][0])
        if len(path) > 2 and fanout[path[-1]] > 1:
            paths.append(path)
    return paths


def _columns(order: list[str], links: list[Link]) -> dict[Any, int]:
    inputs: dict[str, list[str]] = {name: [] for name in order}
    outputs: dict[str, list[str]] = {name: [] for name in order}
    for source, _, target, _ in links:
        inputs[target].append(source)
        outputs[source].append(target)
    column: dict[Any, int] = {}
    for name in order:
        column[name] = 1 + max((column[source] for source in inputs[name]), default=-1)
    for name in reversed(order):  # a source belongs next to what it feeds
        if len(outputs[name]) > len(inputs[name]):
            column[name] = min(column[target] for target in outputs[name]) - 1
    return column


def _with_lanes(links: list[Link], column: dict[Any, int], size: dict[Any, Any]) -> list[Link]:
    """Give a link that skips columns a place in each, so that no box is put in its way."""
    short: dict[Link, None] = {}
    for source, out, target, into in links:
        last, height = source, out
        skipped = range(column[source] + 1, column[target])
        for number in skipped if len(skipped) < 12 else ():
            lane = (source, out, number)
            column[lane], size[lane] = number, (0, 0)
            short[last, height, lane, 0] = None
            last, height = lane, 0
        short[last, height, target, into] = None
    return list(short)


def _stack(boxes: list[Any], wishes: dict[Any, float], size: dict[Any, Any]) -> dict[Any, float]:
    """Heights as near to the wishes as the boxes' sizes allow; real boxes get theirs first."""
    boxes = sorted(boxes, key=lambda box: (wishes[box], not isinstance(box, str)))
    offsets, runs = [0.0], []
    for upper, lower in itertools.pairwise(boxes):
        gap = _GAP_Y if isinstance(upper, str) else _LANE
        offsets.append(offsets[-1] + (size[upper][1] + size[lower][1]) / 2 + gap)
    for box, offset in zip(boxes, offsets, strict=True):
        runs.append([(wishes[box] - offset, isinstance(box, str))])
        while len(runs) > 1 and _level(runs[-2]) > _level(runs[-1]):
            runs[-2:] = [runs[-2] + runs[-1]]
    levels = [_level(run) for run in runs for _ in run]
    return {box: level + offset for box, level, offset in zip(boxes, levels, offsets, strict=True)}


def _level(run: list[tuple[float, bool]]) -> float:
    values = sorted([value for value, real in run if real] or [value for value, _ in run])
    return values[len(values) // 2]


def _untidiness(y: dict[Any, float], stages: list[list[Link]]) -> float:
    """Crossings count most, then bends, then the length of the wires and the whole height."""
    total = (max(y.values()) - min(y.values())) / 60
    for links in stages:
        ends = [(y[source] + out, y[target] + into) for source, out, target, into in links]
        total += sum((a != z) + abs(a - z) / 100 for a, z in ends)
        total += 2 * sum(
            (a - b) * (z - w) < 0 for (a, z), (b, w) in itertools.combinations(ends, 2)
        )
    return total


def _heights(columns: list[list[Any]], links: list[Link], size: dict[Any, Any]) -> dict[Any, float]:
    """Each box moves towards its neighbours in turn; a small diagram tries several first orders."""
    left: dict[Any, list[tuple[Any, float]]] = {}
    right: dict[Any, list[tuple[Any, float]]] = {}
    for source, out, target, into in links:
        left.setdefault(target, []).append((source, out - into))
        right.setdefault(source, []).append((target, into - out))
    chance, small, found = random.Random(0), len(links) <= _MOST_LINKS_TO_RETRY, []
    for attempt in range(_ATTEMPTS if small else 1):
        y = {
            box: 100.0 * n
            for boxes in columns
            for n, box in enumerate(chance.sample(boxes, len(boxes)) if attempt else boxes)
        }
        for sweep in range(7):
            neighbours = right if sweep % 2 else left
            for boxes in columns[::-1] if sweep % 2 else columns:
                wishes = {}
                for box in boxes:
                    pulls = sorted(y[other] + shift for other, shift in neighbours.get(box, []))
                    middle = (len(pulls) - 1 + attempt % 2) // 2
                    wishes[box] = pulls[middle] if pulls else y[box]
                    wishes[box] += 1e-4 * y[box]  # ties keep their order
                y = y | {box: round(at, -1) for box, at in _stack(boxes, wishes, size).items()}
            found += [y] * (sweep > 3)
    if not small:
        return y
    stages = [[link for link in links if link[2] in boxes] for boxes in map(set, columns)]
    return min(found, key=lambda heights: _untidiness(heights, stages))


def _parts(names: list[str], links: Sequence[Link]) -> list[list[str]]:
    """The groups of boxes that no link joins, the largest first; lone boxes share the last."""
    part = {name: [name] for name in names}
    for source, _, target, _ in links:
        small, large = sorted((part[source], part[target]), key=len)
        if small is not large:
            large += small
            part |= dict.fromkeys(small, large)
    groups: dict[int, list[str]] = {}
    for name in names:
        groups.setdefault(id(part[name]) if len(part[name]) > 1 else 0, []).append(name)
    lone = groups.pop(0, [])
    return [*sorted(groups.values(), key=len, reverse=True), *[lone] * bool(lone)]


def arrange(
    sizes: Mapping[str, tuple[float, float]], links: Sequence[Link]
) -> tuple[dict[str, tuple[float, float]], list[str]]:
    """The centre of each box on a grid of 10, and the boxes that face left.

    A link is (source, its port's height from the centre, target, its port's height).
    """
    places: dict[str, tuple[float, float]] = {}
    flipped: list[str] = []
    top = 0.0
    for names in _parts(list(sizes), links):
        own = {name: sizes[name] for name in names}
        inside = [link for link in links if link[0] in own and link[0] != link[2]]
        found, turned = _arrange_joined(own, inside) if inside else (_in_rows(own), [])
        places |= {name: (round(x, -1), round(top + y, -1)) for name, (x, y) in found.items()}
        flipped += turned
        top = round(max(places[name][1] + own[name][1] / 2 for name in own) + 1.5 * _GAP_Y, -1)
    return places, flipped


def _in_rows(sizes: Mapping[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    places, x, row = {}, 0.0, 0.0
    height = max(height for _, height in sizes.values())
    for name, (width, _) in sizes.items():
        if x > _WIDEST / 2:
            x, row = 0.0, row + height + _GAP_Y
        places[name] = (x + width / 2, row + height / 2)
        x += width + 2 * _GAP_X
    return places


def _arrange_joined(
    sizes: Mapping[str, tuple[float, float]], links: Sequence[Link]
) -> tuple[dict[str, tuple[float, float]], list[str]]:
    order = _depth_first(list(sizes), links)
    rank = {name: number for number, name in enumerate(order)}
    paths = _return_paths(rank, links)
    flipped = [name for path in paths for name in path[1:-1]]
    kept = set(order) - set(flipped)
    forward = [k for k in links if rank[k[0]] < rank[k[2]] and k[0] in kept and k[2] in kept]
    column, size = _columns([name for name in order if name in kept], forward), dict(sizes)
    column = {name: column[name] for name in sizes if name in kept}
    short = _with_lanes(forward, column, size)
    columns: list[list[Any]] = [[] for _ in range(1 + max(column.values(), default=-1))]
    for box, number in column.items():
        columns[number].append(box)
    y = _heights([boxes for boxes in columns if boxes], short, size)

    top = min((y[box] - size[box][1] / 2 for box in y), default=0)
    bottom = max((y[box] + size[box][1] / 2 for box in y), default=0)
    arriving: list[set[Any]] = [set() for _ in columns]
    for source, out, target, into in short:
        if y[source] + out != y[target] + into:
            arriving[column[target]].add((source, out))
    places: dict[str, tuple[float, float]] = {}
    x = row = 0.0
    for boxes, bends in zip(columns, map(len, arriving), strict=True):
        width = max((size[box][0] for box in boxes), default=0)
        x += 10 * min(bends + 2 * (bends > 1) + bends // 3, 14)
        if x > _WIDEST:
            x, row = 0.0, row + bottom - top + 3 * _GAP_Y
        places |= {box: (x + width / 2, row + y[box] - top) for box in boxes if box in kept}
        x += width + _GAP_X
    floor = row + bottom - top + _GAP_Y / 2
    for path in paths:
        boxes = path[1:-1]
        height = max(sizes[name][1] for name in boxes)
        span = sum(sizes[name][0] + _GAP_X for name in boxes) - _GAP_X
        x = (places[path[0]][0] + places[path[-1]][0] - span) / 2
        for name in boxes:
            places[name] = (x + sizes[name][0] / 2, floor + _GAP_Y + height / 2)
            x += sizes[name][0] + _GAP_X
        floor += height + _GAP_Y
    return {name: (round(x, -1), round(y, -1)) for name, (x, y) in places.items()}, flipped
