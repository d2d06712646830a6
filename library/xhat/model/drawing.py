"""A plain picture of a diagram, for notebooks."""

from __future__ import annotations

from html import escape
from typing import Any

from xhat.model.arrangement import arrange

_HEIGHT = 40


def svg(diagram: Any) -> str:
    types = {name: spec.type_name for name, spec in diagram.blocks.items()}
    sizes = {name: (20 + 8 * max(len(name), len(types[name])), _HEIGHT) for name in types}
    ends = [[end.partition(".")[0] for end in wire] for wire in diagram.wires]
    links = [(a, 0.0, b, 0.0) for a, b in dict.fromkeys(map(tuple, ends)) if {a, b} <= sizes.keys()]
    places, flipped = arrange(sizes, links)
    floor: float = max((y for _, y in places.values()), default=0) + _HEIGHT

    def side(name: str, sign: int) -> tuple[float, float, int]:
        sign *= -1 if name in flipped else 1
        return places[name][0] + sign * sizes[name][0] / 2, places[name][1], sign

    parts = []
    for source, _, target, _ in links:
        (x0, y0, out), (x1, y1, into) = side(source, 1), side(target, -1)
        route = f"H{x1 + 20 * into}" if (x1 - x0) * out > 0 else f"h{20 * out}"
        if (x1 - x0) * out < 0 and (x0 - x1) * into < 0:
            floor += 10
            route += f" V{floor} H{x1 + 20 * into}"
        arrow = f"m{7 * into} -4 L{x1} {y1} l{7 * into} 4"
        parts.append(
            f'<path d="M{x0} {y0} {route} V{y1} H{x1} {arrow}" fill="none" stroke="#789"/>'
        )
    for name, (x, y) in places.items():
        width = sizes[name][0]
        parts.append(
            f'<rect x="{x - width / 2}" y="{y - 20}" width="{width}" height="{_HEIGHT}" rx="5" '
            f'fill="#eef3fb" stroke="#4a76b8"/><text x="{x}" y="{y - 2}">{escape(name)}</text>'
            f'<text x="{x}" y="{y + 13}" font-size="10" fill="#567">{escape(types[name])}</text>'
        )
    right = max((x + sizes[name][0] / 2 for name, (x, _) in places.items()), default=0.0) + 60
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="-30 -10 {right} {floor + 20}" '
        f'style="max-width:{right}px" font-family="sans-serif" font-size="13" '
        f'text-anchor="middle">{"".join(parts)}</svg>'
    )
