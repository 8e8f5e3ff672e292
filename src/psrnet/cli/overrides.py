"""What the commands that take Hydra overrides share."""

import argparse
import logging
import sys
from pathlib import Path
from typing import Any

from psrnet.experiment.config_folder import choices


def add_override_arguments(parser: argparse.ArgumentParser, examples: str) -> None:
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help=f"for example: {examples}")
    parser.add_argument("--config-dir", "-cd", metavar="DIR", help="a folder with config groups of your own")
    parser.add_argument("--show-config", action="store_true", help="print every setting and stop")
    groups = ("data", "model", "protocol", "experiment")
    listed = " ".join(f"{group}= is one of {', '.join(choices(group))}." for group in groups)
    parser.epilog = f"{listed} The defaults are synthetic people, psr_small and within_record."


def show_progress(level: int) -> None:
    logger = logging.getLogger("psrnet")
    logger.handlers, logger.propagate = [logging.StreamHandler(sys.stderr)], False
    logger.setLevel(level)


def show_config(config: dict[str, Any]) -> int:
    from omegaconf import OmegaConf

    print(OmegaConf.to_yaml(config), end="")
    return 0


def output_folder(config: dict[str, Any], default_name: str) -> Path:
    """The default follows from the settings, so that the same command always finds its earlier work."""
    return Path(str(config["out"])).expanduser() if config["out"] else Path("outputs") / default_name
