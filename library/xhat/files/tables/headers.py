"""The names above a table's columns: in one row or several, or in a comment."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

from xhat.errors import DiagramError, counted, suggestion
from xhat.files.tables import names
from xhat.files.tables.frames import USUAL_TIME, Name

LEAD_IN = re.compile(r"^\s*(#+|%+|//)\s*(columns?|cols|fields|format|header)\s*:\s*", re.I)
_MARK = re.compile(r"^\s*(#+|%+|//)")
# Each finds the names in a line whose words are not simply one to a column.
_NAME_PATTERNS = (
    r"[^\t]+",
    r"\S+(?: \S+)*",  # two spaces part the names
    r"[^,;|]+",
    r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^()\[\]]*[)\]]|\s#(?!\S))?',  # a word, with its unit
    r"[^()\[\]]+(?:[(\[][^()\[\]]*[)\]])?",  # a unit ends each name
    r"[^\s(\[]+(?: [^\s(\[]+)*(?:\s*[(\[][^()\[\]]*[)\]])?",  # a unit or two spaces do
    r"\S+",
)


def texts(row: Sequence[Any]) -> list[str]:
    return ["" if cell is None else str(cell).strip() for cell in row]


def split_names(line: str, count: int) -> list[str] | None:
    """A line as `count` names, where it is not parted in the way that the rows below are."""
    text = _MARK.sub("", LEAD_IN.sub("", line)).strip()
    for pattern in _NAME_PATTERNS:
        found = [part.strip().strip('"') for part in re.findall(pattern, text) if part.strip()]
        if len(found) == count:
            return found
    return None


def _groups(top: list[str], parts: list[str]) -> Iterator[range]:
    """The columns under each name of the top row. Over a group, it is repeated or left out."""
    start = 0
    for i in range(1, len(top) + 1):
        joined = i < len(top) and top[start] and parts[start] and parts[i]
        if not (joined and (not top[i] or (top[i] == top[start] and parts[i] != parts[i - 1]))):
            yield range(start, i)
            start = i


class Header:
    """A row of names, and the rows below it that give parts of a group, or units."""

    def __init__(self, top: list[str], *lower: list[str]) -> None:
        self.width = max(map(len, (top, *lower)))
        rows = [row + [""] * (self.width - len(row)) for row in (top, *(lower or [[]]))]
        top, parts, last = rows[0], rows[1], rows[-1]
        self.names = [name or part for name, part in zip(top, parts, strict=True)]
        self._parts, self._joined = parts, [""] * self.width
        self._groups: list[tuple[str, range]] = []
        self.units = [
            names.unit_of(low) or names.unit_of(name) or low
            for name, low in zip(top, last, strict=True)
        ]
        for group in _groups(top, parts) if lower else ():
            title = top[group[0]]
            for i in group if title and parts[group[0]] else ():
                self._joined[i] = f"{names.without_unit(title)} {parts[i]}"
            if len(group) > 1:
                self._groups.append((title, group))
                self.names[group.start : group.stop] = self._joined[group.start : group.stop]

    def named(self, name: str) -> list[Sequence[int]]:
        """Each column, or group of columns, that goes by this name."""
        groups = names.matches([title for title, _ in self._groups], name)
        found: list[Sequence[int]] = [[i] for i in names.matches(self.names, name)]
        found += [self._groups[i][1] for i in groups]
        if found or not any(self._parts):
            return found
        return [[i] for i in names.matches(self._joined, name) or names.matches(self._parts, name)]

    def places(self, name: Name) -> Sequence[int]:
        """The one column or group that a name or a number stands for."""
        if name == USUAL_TIME:
            return [next((i for i, known in enumerate(self.names) if known), 0)]
        found = self.named(name) if isinstance(name, str) else []
        if len(found) > 1:
            first, second = found[0][0], found[1][0]
            alike = self.names[first] == self.names[second]
            way = (
                "give a number" if alike else f'say "{self.names[first]}" or "{self.names[second]}"'
            )
            raise DiagramError(
                f'columns {first + 1} and {second + 1} are both named "{name}": {way}'
            )
        if found:
            return found[0]
        if (number := names.position(name)) is None:
            hint = suggestion(str(name), filter(None, self.names))
            if all(map(str.isdecimal, self.names)):
                hint = f". No header fits its {counted(self.width, 'column')}: give their numbers"
            raise DiagramError(f'it has no column "{name}"{hint}')
        if number > self.width:
            raise DiagramError(f"it has no column {number}, only {counted(self.width, 'column')}")
        return [number - 1]

    def label(self, place: int) -> str:
        return self.names[place].lstrip("#% ") or str(place + 1)
