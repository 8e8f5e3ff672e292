"""`psrnet demo`."""

import argparse
import tempfile
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "overrides", nargs="*", metavar="out=DIR", help="where to write (default: outputs/demo)"
    )


def run(arguments: argparse.Namespace) -> int:
    from psrnet.cli.sweep import sweep_and_report
    from psrnet.experiment.machine import tune_process
    from psrnet.gallery.demo import run_demo

    tune_process(1)  # The sweep forks its workers, which is unsafe once several threads have run.
    with tempfile.TemporaryDirectory() as folder:
        run_demo(Path(folder))
    print("\nA delay × grid heatmap of synthetic people:", flush=True)
    sweep_and_report(["experiment=demo", "out=outputs/demo", *arguments.overrides])
    return 0
