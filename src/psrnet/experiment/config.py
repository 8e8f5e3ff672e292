"""Hydra: command-line overrides in, resolved cells out."""

import itertools
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from psrnet.errors import InputError, PsrnetError
from psrnet.experiment.cell import Cell
from psrnet.experiment.config_folder import CONFIG_FOLDER

_log = logging.getLogger(__name__)
_PATH_OVERRIDE = re.compile(r"(\+*(?:out|[\w.]+\.root))=(?!['\"]|null$)(.+)", re.DOTALL)
_DATABASE_OVERRIDE = re.compile(r"protocol\.learn_from=(?!null$)")
# Every database takes this key, a user's own too, though no config of theirs has it.
_COHORT_OVERRIDE = re.compile(r"\+*(data|protocol\.learn_from)\.max_people=")


class Composer:
    """Composes configs from the package's folder and, optionally, the user's own."""

    def __init__(self, overrides: Sequence[str], config_dir: str | Path | None = None) -> None:
        words = [_as_hydra_spells_it(word) for word in overrides]
        if config_dir is not None:
            if not Path(config_dir).is_dir():
                raise InputError(config_dir, "is no folder; --config-dir takes a folder of config groups")
            words.append(f"hydra.searchpath=[{quoted(f'file://{Path(config_dir).resolve()}')}]")
        with _plain_errors():
            self._given = OverridesParser.create().parse_overrides(words)

    @contextmanager
    def hydra(self) -> Iterator[DictConfig]:
        """While Hydra is initialised: the config, with its `hydra` node, at the first value of each axis."""
        with initialize_config_dir(str(CONFIG_FOLDER), version_base="1.3", job_name="psrnet"):
            yield _compose([_alternatives(override)[0] for override in self._given])

    def given(self, key: str) -> bool:
        return any(override.key_or_group == key for override in self._given)

    def single(self) -> Cell:
        for override in self._given:
            if override.is_sweep_override():
                raise PsrnetError(f"{override.input_line} names several values; use psrnet sweep for that")
        with self.hydra() as config:
            return _cell(config, {})

    def cells(self) -> list[Cell]:
        """Every combination of the experiment's axes and the command line's, which replace them by key."""
        with self.hydra() as first, _plain_errors():
            preset = [f"{key}={values}" for key, values in (first.hydra.sweeper.params or {}).items()]
            parsed = OverridesParser.create().parse_overrides(preset)
            overrides = [each for each in parsed if not self.given(each.key_or_group)] + self._given
            swept = [override.is_sweep_override() for override in overrides]
            cells = []
            for words in itertools.product(*map(_alternatives, overrides)):
                axes = dict(word.lstrip("+").split("=", 1) for word in itertools.compress(words, swept))
                cells.append(_cell(_compose(words), axes))
        distinct = list({cell.name: cell for cell in cells}.values())
        if len(distinct) < len(cells):
            _log.warning("%d combinations make %d run(s): a model ignores an axis", len(cells), len(distinct))
        return distinct


def _compose(words: Sequence[str]) -> DictConfig:
    with _plain_errors():
        return compose("config", list(words), return_hydra_config=True)


def _cell(config: DictConfig, axes: dict[str, str]) -> Cell:
    choices = {group: config.hydra.runtime.choices[group] for group in ("model", "data", "protocol")}
    with _plain_errors():
        own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        resolved: Any = OmegaConf.to_container(own, resolve=True, throw_on_missing=True)
    for key, least in (("seed", 0), ("threads", 1), ("workers", 1), ("trainer.max_epochs", 1)):
        value = OmegaConf.select(config, key)
        if (value is not None or key == "seed") and not (isinstance(value, int) and least <= value < 2**32):
            raise PsrnetError(f"{key} must be a whole number from {least}, not {value}")
    return Cell(resolved, choices, axes)


def _alternatives(override: Override) -> list[str]:
    if override.is_sweep_override():
        if not override.is_discrete_sweep():
            raise PsrnetError(f"{override.input_line} is no list of values; write them out or use range()")
        return [f"{override.get_key_element()}={value}" for value in override.sweep_string_iterator()]
    return [str(override.input_line)]


def _as_hydra_spells_it(word: str) -> str:
    """Paths may hold characters that Hydra's grammar refuses, and a second database is a config group."""
    if path := _PATH_OVERRIDE.fullmatch(word):
        return f"{path[1]}={quoted(path[2])}"
    if _COHORT_OVERRIDE.match(word):
        return "++" + word.lstrip("+")
    return _DATABASE_OVERRIDE.sub("+data@protocol.learn_from=", word)


def quoted(text: str) -> str:
    return "'" + text.replace("'", "\\'").replace("${", "\\${") + "'"


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except MissingConfigException as error:
        options = f"; choose from {', '.join(error.options)}" if error.options else ""
        advice = "your own configs need --config-dir"
        raise PsrnetError(f"there is no config {error.missing_cfg_file}{options}; {advice}") from error
    except (HydraException, OmegaConfBaseException) as error:
        lines = [line.strip() for line in str(error).splitlines() if line.strip() and "://" not in line]
        if unknown := re.match(r"Could not override '(.+?)'", lines[0]):
            lines = [f"there is no setting {unknown[1]} here; --show-config lists them"]
            # Only Lightning takes arguments beyond the config's; an added misspelling could go unread.
            if unknown[1].startswith("trainer."):
                lines.append("(+trainer.NAME=VALUE adds an argument of Lightning's Trainer)")
        raise PsrnetError(f"the settings cannot be read: {' '.join(lines[:2])}") from error
