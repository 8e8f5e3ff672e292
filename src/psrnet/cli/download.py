"""`psrnet download`: fetch a PhysioNet database."""

import argparse
import logging
from pathlib import Path

from psrnet.cli.overrides import show_progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "database", choices=("ptb", "ecgid", "mitdb", "ptbxl", "chapman", "cinc2017", "nstdb")
    )
    parser.add_argument(
        "--root",
        type=Path,
        metavar="DIR",
        help="the database's own folder (default: under $PSRNET_DATA, else under your data directory)",
    )
    parser.add_argument("--base-url", metavar="URL", help="a mirror to use in place of PhysioNet's files")


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from psrnet.datasets.download import PHYSIONET, download

    show_progress(logging.WARNING)
    with tqdm(desc=args.database, unit="file", delay=0.5) as bar:

        def show(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        root = download(args.database, args.root, base_url=args.base_url or PHYSIONET, progress=show)
    print(root)
    return 0
