"""`psrnet identify`."""

import argparse
import sys
from dataclasses import asdict

from psrnet.cli.answers import print_json, print_line
from psrnet.cli.reading import add_reading_arguments, read_file
from psrnet.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("gallery", metavar="GALLERY", help="the gallery file")
    parser.add_argument("files", metavar="FILE", nargs="+", help="recordings, each judged by itself")
    parser.add_argument(
        "--far",
        metavar="RATE",
        type=float,
        default=0.05,
        help="share of strangers who may get a name (default: %(default)s)",
    )
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each file")
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from psrnet.gallery.api import open_existing
    from psrnet.gallery.names import printable
    from psrnet.gallery.sentences import identification_sentence

    gallery, status = open_existing(args.gallery), 0
    leads = gallery.leads
    for file in args.files:
        try:
            result = gallery.identify(read_file(file, args, leads))
        except InputError as error:
            status = 2
            print(f"psrnet: {printable(str(error))}", file=sys.stderr)
            if args.json:
                print_json({"file": file, "error": str(error)})
            continue
        status = max(status, 2 if result.too_noisy else int(result.name is None))
        if args.json:
            print_json({"file": file, **asdict(result)})
        else:
            print_line(f"{printable(file)}: {identification_sentence(result)}")
    return status
