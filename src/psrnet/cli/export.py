"""`psrnet export`."""

import argparse
from pathlib import Path

from psrnet.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a finished run folder, or a model file")
    parser.add_argument("out", type=Path, metavar="MODEL.onnx", help="the file to write")


def run(arguments: argparse.Namespace) -> int:
    from psrnet.experiment.exporting.onnx_export import export_onnx

    if arguments.out.suffix != ".onnx":
        raise InputError(arguments.out, "must end in .onnx; the order is psrnet export RUN MODEL.onnx")
    print(arguments.out, export_onnx(arguments.run, arguments.out), sep="\n")
    return 0
