"""`psrnet evaluate`."""

import argparse
import logging

from psrnet.cli.overrides import output_folder, show_config, show_progress
from psrnet.cli.train import print_result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a finished run folder, or a model file")
    parser.add_argument(
        "overrides",
        nargs="*",
        metavar="KEY=VALUE",
        help="for example: data=ecgid protocol=cross_record out=DIR (default: the run's data and protocol)",
    )
    parser.add_argument("--config-dir", "-cd", metavar="DIR", help="a folder with config groups of your own")
    parser.add_argument("--show-config", action="store_true", help="print every setting and stop")


def run(arguments: argparse.Namespace) -> int:
    from psrnet.experiment.running.evaluation import evaluate_run, evaluation_cell

    show_progress(logging.INFO)
    cell = evaluation_cell(arguments.run, arguments.overrides, arguments.config_dir)
    if arguments.show_config:
        return show_config(cell.config)
    out = output_folder(cell.config, f"evaluate-{cell.name}")
    print_result(evaluate_run(arguments.run, cell, out), out)
    return 0
