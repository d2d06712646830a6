"""Print the linear model between some signals, with its poles; for a loop gain, its margins."""

from __future__ import annotations

import argparse

import xhat
from xhat.cli.studies import add_list, add_study_arguments, check_outputs, pairs, report
from xhat.cli.support import open_diagram
from xhat.feedback import unheard


def configure(parser: argparse.ArgumentParser) -> None:
    add_study_arguments(parser, "save the matrices as .npz or .mat")
    add_list(parser, "--input", "SIGNAL", "by default, the Input blocks")
    add_list(parser, "--output", "SIGNAL", "by default, the Output blocks")
    parser.add_argument(
        "--opened",
        action="store_true",
        help="open the loops at the inputs; from a signal to itself, for margins",
    )
    parser.add_argument(
        "--at", type=float, default=0.0, metavar="T", help="the time that sources see"
    )
    parser.add_argument(
        "--trim",
        nargs="*",
        metavar="SIGNAL=VALUE",
        help="first find a point of rest, with these values",
    )
    parser.add_argument(
        "--pade", type=int, default=6, metavar="N", help="states for a delay with no exact form"
    )


def run(args: argparse.Namespace) -> None:
    diagram, inputs, point = open_diagram(args), args.input or None, None
    check_outputs(args)
    if args.trim is not None:
        wanted = pairs("--trim", args.trim, numbers=True)
        point = xhat.trim(diagram, inputs if wanted else (), wanted, t=args.at)
        print(point)
    options = {"at": point, "t": args.at, "opened": args.opened, "pade": args.pade}
    with unheard():  # the report has them
        system = xhat.linearize(diagram, inputs, args.output or None, **options)
    report(system, args)
