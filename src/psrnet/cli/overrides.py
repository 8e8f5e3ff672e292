"""What the commands that take Hydra overrides share."""

import argparse
import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from psrnet.errors import PsrnetError
from psrnet.experiment.configuring.config_folder import choices

if TYPE_CHECKING:
    from psrnet.experiment.configuring.composer import Composer

_OWN_CONFIG = "put your settings in DIR/experiment/NAME.yaml, and type --config-dir DIR experiment=NAME"
_FLAGS_WITHOUT_USE = {
    ("--config-name", "-cn"): _OWN_CONFIG,
    ("--config-path", "-cp"): _OWN_CONFIG,
    ("--experimental-rerun",): "the same command goes on with its run; the run's provenance.json has it",
    ("--shell-completion", "-sc"): "--help lists the config groups, and --show-config every setting",
}
_INFO = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")


class _Refuse(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        parser.error(f"psrnet does without Hydra's {option_string}: {self.const}")


def add_override_arguments(parser: argparse.ArgumentParser, examples: str) -> None:
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help=f"for example: {examples}")
    parser.add_argument("--config-dir", "-cd", metavar="DIR", help="a folder with config groups of your own")
    parser.add_argument("--show-config", action="store_true", help="print every setting and stop")
    hydra = parser.add_argument_group("as in Hydra")
    hydra.add_argument("--multirun", "-m", action="store_true", help="make psrnet train a psrnet sweep")
    hydra.add_argument("--run", "-r", action="store_true", help="one run, which psrnet train is anyway")
    hydra.add_argument("--cfg", "-c", choices=("job", "hydra", "all"), help="print this config and stop")
    hydra.add_argument("--resolve", action="store_true", help="with --cfg: resolve interpolations")
    hydra.add_argument("--package", "-p", metavar="KEY", help="with --cfg: print only this part")
    hydra.add_argument("--info", "-i", nargs="?", const="all", choices=_INFO, help="print Hydra's and stop")
    hydra.add_argument("--hydra-help", action="help", help=argparse.SUPPRESS)
    for flags, advice in _FLAGS_WITHOUT_USE.items():
        hydra.add_argument(*flags, action=_Refuse, nargs="?", const=advice, help=argparse.SUPPRESS)
    groups = ("data", "model", "protocol", "experiment")
    listed = " ".join(f"{group}= is one of {', '.join(choices(group))}." for group in groups)
    parser.epilog = f"{listed} The defaults are synthetic people, psr_small and within_record."


def composer_for(arguments: argparse.Namespace, level: int = logging.INFO) -> "Composer":
    """Also shows progress at `level`, from here on."""
    from psrnet.experiment.configuring.composer import Composer

    show_progress(level)
    if (arguments.resolve or arguments.package) and not (arguments.cfg or arguments.show_config):
        raise PsrnetError("--resolve and --package go with --cfg job")
    if arguments.run and (arguments.multirun or arguments.command in ("sweep", "tune")):
        raise PsrnetError("--run asks for one run; that is psrnet train, without --multirun")
    return Composer(arguments.overrides, arguments.config_dir)


def shown_by_hydra(arguments: argparse.Namespace, composer: "Composer") -> bool:
    """Answer --cfg or --info, if one was given. An axis stands at its first value."""
    from hydra.core.global_hydra import GlobalHydra
    from omegaconf import OmegaConf

    if not (arguments.cfg or arguments.info):
        return False
    words = composer.first_words
    with composer.hydra() as config:
        hydra: Any = GlobalHydra.instance().hydra
        if arguments.info:
            hydra.show_info(arguments.info, "config", words)
        elif (
            arguments.package not in (None, "_global_")
            and OmegaConf.select(config, arguments.package) is None
        ):
            raise PsrnetError(f"--package {arguments.package} is not in the config, or is null")
        else:
            hydra.show_cfg("config", words, arguments.cfg, arguments.package, arguments.resolve)
    return True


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
