"""Fit a diagram's parameters to a log, by bounded least squares."""

from __future__ import annotations

import argparse
import re
from typing import Any

import xhat
from xhat.cli.studies import add_list, add_study_arguments, check_outputs, pairs, report
from xhat.cli.support import open_diagram, progress_bar
from xhat.model.diagram import parse_value

_BOUNDS = {">": "above", ">=": "at_least", "<": "below", "<=": "at_most"}


def _add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--time",
        action="append",
        metavar="COLUMN",
        help="by default, the first column; twice for a date and a clock",
    )
    parser.add_argument("--period", type=float, metavar="DT", help="or the time between rows")
    parser.add_argument(
        "--origin", type=float, metavar="T", help="the log's time at t = 0; by default its first"
    )
    parser.add_argument("--scale", type=float, metavar="K", help="t per unit of the log's time")
    add_list(parser, "--where", "COLUMN=VALUE", 'the rows to keep: probe=2, id=1,2 or "current<0"')
    add_list(parser, "--missing", "VALUE", "a number or a word that marks a missing value")
    parser.add_argument("--decimal", choices=".,", metavar="MARK", help="where 1,234 is ambiguous")
    parser.add_argument("--dates", choices=("dmy", "mdy"), help="where 01/02/2024 is ambiguous")
    parser.add_argument("--encoding", metavar="NAME", help="by default, Unicode or Windows-1252")
    parser.add_argument("--sheet", metavar="NAME", help="by default, the first with the columns")


def _conditions(items: list[str]) -> dict[str, Any]:
    where: dict[str, Any] = {}
    for item in items:
        if not (found := re.fullmatch(r"\s*(.+?)\s*([<>]=?|(?<!!)==?)\s*(.+)", item)):
            raise xhat.DiagramError(f'--where takes COLUMN=VALUE or COLUMN<NUMBER, not "{item}"')
        name, sign, value = found.groups()
        held, word = where.get(name, {}), _BOUNDS.get(sign)
        if held and not (word and isinstance(held, dict) and word not in held):
            raise xhat.DiagramError(f"--where names {name} twice. For either value, write a,b")
        if word:
            where[name] = held | {word: xhat.Formula(value)()}
        else:
            where[name] = parse_value(value, xhat.Parameter(item=xhat.Parameter(), literal=True))
    return where


def configure(parser: argparse.ArgumentParser) -> None:
    add_study_arguments(parser, "save the fitted diagram, as .toml")
    parser.add_argument(
        "--data", required=True, metavar="LOG", help="a text, xlsx, MAT, NPZ, HDF5 or Parquet file"
    )
    add_list(
        parser,
        "--match",
        "SIGNAL=COLUMN",
        "a signal, and the column that it should follow",
        required=True,
    )
    add_list(parser, "--free", "NAME[=LOW:HIGH]", "a parameter to fit", required=True)
    _add_reading_arguments(parser)
    parser.add_argument(
        "--start", type=float, default=0.0, metavar="T", help="leave out the rows before this t"
    )
    add_list(parser, "--weight", "SIGNAL=W", "multiplies that signal's residuals")
    parser.add_argument(
        "--log", nargs="*", metavar="SIGNAL", help="compare logarithms: of all, or of these"
    )
    parser.add_argument("--starts", type=int, default=1, metavar="N", help="search this many times")


def run(args: argparse.Namespace) -> None:
    diagram = open_diagram(args)
    check_outputs(args)
    if args.out and not args.out.lower().endswith(".toml"):
        raise xhat.DiagramError(f'"{args.out}" must end in .toml: it is for the fitted diagram')
    with progress_bar():
        result = xhat.fit(
            diagram,
            args.data,
            pairs("--match", args.match),
            args.free,
            time=args.time or None,
            period=args.period,
            origin=args.origin,
            scale=args.scale,
            where=_conditions(args.where),
            missing=args.missing,
            decimal=args.decimal,
            dates=args.dates,
            encoding=args.encoding,
            sheet=args.sheet,
            start=args.start,
            starts=args.starts,
            weights=pairs("--weight", args.weight, numbers=True),
            log=args.log or args.log == [],
        )
    report(result, args)
