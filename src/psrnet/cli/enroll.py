"""`psrnet enroll`."""

import argparse
import sys
from pathlib import Path

from psrnet.cli.answers import counted, print_line
from psrnet.cli.reading import add_reading_arguments, check_name, read_file
from psrnet.errors import InputError, PsrnetError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("gallery", metavar="GALLERY", help="the gallery file; made if it does not exist")
    parser.add_argument("name", metavar="NAME", help="the person, new or already enrolled")
    parser.add_argument("files", metavar="FILE", nargs="+", help="their recordings")
    parser.add_argument(
        "--model", metavar="PATH", help="a run folder or model file (default: the gallery's, or the shipped)"
    )
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from psrnet.gallery import Gallery
    from psrnet.gallery.names import printable
    from psrnet.gallery.noisiness import ADVICE

    check_name(args.name, args.files, "psrnet enroll GALLERY NAME FILE")
    gallery, is_new = Gallery(args.gallery, model=args.model), not Path(args.gallery).exists()
    leads, name = gallery.leads, printable(args.name)
    try:
        results = gallery.enroll(args.name, *(read_file(file, args, leads) for file in args.files))
    except InputError as error:
        raise PsrnetError(f"{printable(str(error))}; nothing was enrolled") from error
    if is_new:
        print(f"{printable(args.gallery)}: is a new gallery", file=sys.stderr)
    for file, result in zip(map(printable, args.files), results, strict=True):
        if not result.added:
            print(f"{file}: is already enrolled for {name}", file=sys.stderr)
            continue
        if result.inverted:
            print(f"{file}: is inverted (hands swapped), and was turned upright", file=sys.stderr)
        if result.noisy:
            print(f"{file}: is noisy, so {name} may often not match it; {ADVICE}", file=sys.stderr)
        if not result.consistent:
            print(
                f"{file}: is unlike the earlier recordings of {name}; check that it is theirs",
                file=sys.stderr,
            )
    print_line(f"Enrolled {counted(sum(result.added for result in results), 'recording')} of {name}")
    return 0
