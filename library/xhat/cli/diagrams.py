"""List the ready diagrams."""

from __future__ import annotations

import argparse
import sys

import xhat


def configure(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults()


def run(args: argparse.Namespace) -> None:
    names = xhat.ready_diagrams()
    for name in names:
        try:
            print(f"{name:{max(map(len, names))}}  {xhat.load(name, check=False).title}")
        except xhat.DiagramError as error:
            print(f"xhat: {name}: {error}", file=sys.stderr)
