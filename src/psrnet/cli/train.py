"""`psrnet train`."""

import argparse
import json
import logging
import sys

from psrnet.cli.overrides import add_override_arguments, output_folder, show_config, show_progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_override_arguments(parser, "data=ecgid model=psr_small protocol=cross_record psr.grid=32 out=DIR")


def run(arguments: argparse.Namespace) -> int:
    from psrnet.experiment.cell import run_cell
    from psrnet.experiment.config import Composer

    cell = Composer(arguments.overrides, arguments.config_dir).single()
    if arguments.show_config:
        return show_config(cell.config)
    show_progress(logging.INFO)
    out = output_folder(cell.config, cell.name)
    print(json.dumps(run_cell(cell, out), indent=1))
    print(f"written to {out}; `psrnet report` draws its figures", file=sys.stderr)
    return 0
