"""Fit a diagram's parameters to a log, by bounded least squares."""

from __future__ import annotations

import argparse

import xhat
from xhat.cli.studies import add_list, add_study_arguments, check_outputs, pairs, report
from xhat.cli.support import open_diagram, progress_bar


def configure(parser: argparse.ArgumentParser) -> None:
    add_study_arguments(parser, "save the fitted diagram, as .toml")
    parser.add_argument("--data", required=True, metavar="LOG", help="a CSV, TSV or xlsx file")
    add_list(
        parser,
        "--match",
        "SIGNAL=COLUMN",
        "a signal, and the column that it should follow",
        required=True,
    )
    add_list(parser, "--free", "NAME[=LOW:HIGH]", "a parameter to fit", required=True)
    parser.add_argument("--time", metavar="COLUMN", help="by default, the first column")
    parser.add_argument(
        "--origin", type=float, metavar="T", help="the log's time at t = 0; by default its first"
    )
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
            time=args.time,
            origin=args.origin,
            start=args.start,
            starts=args.starts,
            weights=pairs("--weight", args.weight, numbers=True),
            log=args.log or args.log == [],
        )
    report(result, args)
