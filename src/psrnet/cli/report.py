"""`psrnet report`."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", help="the out= folder of a run, a sweep or a search, finished or not"
    )


def run(arguments: argparse.Namespace) -> int:
    from psrnet.report.page import write_report

    print(*write_report(arguments.folder).headline, sep="\n")
    return 0
