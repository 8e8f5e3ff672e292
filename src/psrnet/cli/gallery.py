"""`psrnet gallery list`, `remove` and `audit`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING

from psrnet.cli.answers import counted, print_json, print_line

if TYPE_CHECKING:
    from psrnet.gallery import Audit

_ACTIONS = {
    "list": "list the people, each with the number of their recordings",
    "remove": "erase a person, or one of their recordings",
    "audit": "find recordings under the wrong name, and one person under two names",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    for name, summary in _ACTIONS.items():
        action = actions.add_parser(name, help=summary, description=summary.capitalize() + ".")
        action.add_argument("gallery", metavar="GALLERY", help="the gallery file")
        if name == "remove":
            action.add_argument("name", metavar="NAME", help="the person")
            action.add_argument(
                "--recording", type=int, metavar="N", help="only this one, as audit numbers it"
            )
        else:
            action.add_argument("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> int:
    from psrnet.gallery import Gallery
    from psrnet.gallery.names import printable

    gallery = Gallery(args.gallery)
    content: object
    if args.action == "remove":
        removed = gallery.remove(args.name, recording=args.recording)
        print_line(f"Erased {counted(removed, 'recording')} of {printable(args.name)}")
        return 0
    if args.action == "list":
        people = gallery.people()
        content = [{"name": name, "recordings": count} for name, count in people.items()]
        lines = [f"{name}  ({counted(count, 'recording')})" for name, count in people.items()]
    else:
        audit = gallery.audit()
        content, lines = asdict(audit), list(_findings(audit)) or ["Nothing looks misfiled"]
    if args.json:
        print_json(content)
    else:
        for line in lines:
            print_line(printable(line))
    return 0


def _findings(audit: Audit) -> Iterator[str]:
    for found in audit.misfiled:
        guess = "" if found.resembles is None else f"; it resembles {found.resembles}"
        yield f"{found.source} (recording {found.recording}) is unlike the others of {found.name}{guess}"
    for pair in audit.same_person:
        yield f"{pair.names[0]} and {pair.names[1]} may be one person (score {pair.score:.4f})"
