"""`psrnet embed`."""

import argparse
from pathlib import Path

from psrnet.cli.reading import add_reading_arguments, read_file
from psrnet.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a finished run folder, or a model file")
    parser.add_argument("files", nargs="+", metavar="FILE", help="recordings")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="NPZ", help="gets vectors, files and times_s, a row a beat"
    )
    parser.add_argument("--with-inputs", action="store_true", help="also write the exported model's inputs")
    add_reading_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from psrnet.experiment.exporting.vectors import embedding_matcher, write_vectors

    if arguments.out.suffix != ".npz" or arguments.out.resolve() in {
        Path(each).resolve() for each in arguments.files
    }:
        raise InputError(arguments.out, "must end in .npz, and be none of the recordings")
    matcher = embedding_matcher(arguments.run)
    records = [read_file(path, arguments, matcher.leads) for path in arguments.files]
    n_beats = write_vectors(matcher, records, arguments.out, arguments.with_inputs)
    print(f"{arguments.out}: {n_beats} beats of {len(records)} recording(s)")
    return 0
