"""`psrnet compare`."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folders",
        nargs="+",
        metavar="RUN_OR_SWEEP",
        help="the out= folders of finished runs, sweeps or searches",
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="where to write the report")


def run(arguments: argparse.Namespace) -> int:
    from psrnet.report.compare import write_comparison

    print(*write_comparison(arguments.folders, arguments.out).headline, sep="\n")
    return 0
