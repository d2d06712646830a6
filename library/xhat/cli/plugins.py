"""List the installed plugins, with their versions and whatever fails to load."""

from __future__ import annotations

import argparse

import xhat
from xhat.model import registry

_GROUPS = ("blocks", "block_families", "diagrams", "commands", "readers")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults()


def _load(group: str, entry: registry.Entry) -> None:
    if group == "blocks":
        xhat.block_type(entry.name)
    elif group == "diagrams":
        xhat.load(entry.name, check=False)
    else:
        entry.load()


def run(args: argparse.Namespace) -> None:
    found: dict[str, dict[str, list[str]]] = {}
    for group in _GROUPS:
        for entry in registry.entries(f"xhat.{group}").values():
            lists = found.setdefault(f"{entry.distribution} {entry.version}", {})
            lists.setdefault(group.replace("_", " "), []).append(entry.point.name)
            try:
                _load(group, entry)
            except xhat.DiagramError as error:
                lists.setdefault("errors", []).append(str(error))
    for plugin, lists in sorted(found.items()):
        print(plugin)
        errors = lists.pop("errors", [])
        for group, names in lists.items():
            print(f"  {group}: {', '.join(names) if len(names) <= 15 else len(names)}")
        for message in errors:
            print(f"  error: {message}")
