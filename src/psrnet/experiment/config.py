"""Hydra: command-line overrides in, resolved cells out."""

import itertools
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from psrnet.errors import InputError, PsrnetError
from psrnet.experiment.cell import Cell
from psrnet.experiment.config_folder import CONFIG_FOLDER, choices, options_with
from psrnet.experiment.hydra_keys import idle_hydra_keys, instead_of, is_under
from psrnet.experiment.unread import leaves, nearest_key, unread_keys

_log = logging.getLogger(__name__)
_PATH_OVERRIDE = re.compile(
    r"(\+*(?:out|init_from|[\w.]+\.root))=(?!['\"]|null$)(.+)|(\+*hydra\.(?:run|sweep)\.dir)=(?!['\"])([^$]+)",
    re.DOTALL,
)
_DATABASE_OVERRIDE = re.compile(r"protocol\.learn_from=(?!null$)")
# Every database takes this key, a user's own too, though no config of theirs has it.
_COHORT_OVERRIDE = re.compile(r"\+*(data|protocol\.learn_from)\.max_people=")
#: The settings that only some commands read.
_READERS = {"workers": ("sweep", "tune"), "sweep": ("sweep",), "tune": ("tune",)}
_FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir")
_SET_BY_HYDRA = ("hydra.runtime", "hydra.overrides", "hydra.job.override_dirname", "hydra.job.config_name")


class Composer:
    """Composes configs from the package's folder and, optionally, the user's own."""

    def __init__(self, overrides: Sequence[str], config_dir: str | Path | None = None) -> None:
        if config_dir is not None and not Path(config_dir).is_dir():
            raise InputError(config_dir, "is no folder; --config-dir takes a folder of config groups")
        self._config_dir = config_dir
        self._given = list(map(self._listed, _parse([_as_hydra_spells_it(word) for word in overrides])))
        if config_dir is not None:
            own = [each for each in self._given if each.key_or_group == "hydra.searchpath"]
            others: Any = own[-1].value() if own else []
            folders = [f"file://{Path(config_dir).resolve()}", *others]
            self._given += _parse([f"hydra.searchpath=[{','.join(map(quoted, folders))}]"])
        for override in self._given:
            if override.is_hydra_override() and override.is_sweep_override():
                raise PsrnetError(
                    f"{override.input_line} names several values, but Hydra's own settings take one"
                )

    @contextmanager
    def hydra(self) -> Iterator[DictConfig]:
        """While Hydra is initialised: the config, with its `hydra` node, at the first value of each axis."""
        words = self.first_words
        with _initialised():
            yield _compose(words)

    @cached_property
    def first_words(self) -> list[str]:
        """The overrides, with each axis at its first value."""
        return [_first_alternative(override) for override in self._given]

    @cached_property
    def first(self) -> DictConfig:
        with self.hydra() as config:
            return config

    @property
    def asks_for_multirun(self) -> bool:
        return self.first.hydra.mode == RunMode.MULTIRUN

    def given(self, key: str) -> bool:
        return any(override.key_or_group == key for override in self._given)

    def single(self) -> Cell:
        for override in self._given:
            if override.is_sweep_override():
                raise PsrnetError(f"{override.input_line} names several values; use psrnet sweep for that")
        self.warn_of_idle_keys([self.first], "train")
        return self._cell(self.first, {}, "hydra.run.dir")

    def cells(self) -> list[Cell]:
        """Every combination of the experiment's axes and the command line's, which replace them by key."""
        axes = {axis_name(each): alternatives(each) for each in self.axes}
        places = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
        configs = self.configs_at(places)
        self.warn_of_idle_keys(configs, "sweep")
        cells = [self._cell(config, place) for config, place in zip(configs, places, strict=True)]
        distinct = list({cell.name: cell for cell in cells}.values())
        if len(distinct) < len(cells):
            _log.warning("%d combinations make %d run(s): a model ignores an axis", len(cells), len(distinct))
        return distinct

    @property
    def axes(self) -> list[Override]:
        return [override for override in self._overrides if override.is_sweep_override()]

    def cell_at(self, place: Mapping[str, str]) -> Cell:
        """`place` has a value, as it would be typed, for the name of each axis."""
        return self._cell(self.configs_at([place])[0], dict(place))

    def configs_at(self, places: Sequence[Mapping[str, str]]) -> list[DictConfig]:
        def word(override: Override, place: Mapping[str, str]) -> str:
            if override.is_sweep_override():
                return f"{override.get_key_element()}={place[axis_name(override)]}"
            return str(override.input_line)

        overrides = self._overrides
        with _initialised():
            return [_compose([word(override, place) for override in overrides]) for place in places]

    def warn_of_idle_keys(self, configs: Sequence[DictConfig], command: str) -> None:
        """Name each given key that `command` does not read. It is no error, as it once passed in silence."""
        given = [override.key_or_group for override in self._given if not override.is_delete()]
        for key in given:
            if command not in (readers := _READERS.get(key.partition(".")[0], (command,))):
                _log.warning("%s does nothing here: only psrnet %s reads it", key, " or ".join(readers))

        idle: dict[str, list[tuple[str, str | None]]] = {}
        kinds = {tuple(_options(config).items()): config for config in configs}.values()
        for config in kinds:
            chosen = _options(_defaults()) | _options(config)
            groups = {group.rpartition("@")[2].partition("/")[0] for group in chosen}
            for key, nearest in unread_keys(_own(config), _own(_defaults()), groups, given).items():
                idle.setdefault(key, []).append((_options(config)["model"], nearest))
        for key, found in idle.items():
            models = ",".join(dict.fromkeys(model for model, _ in found))
            is_real = len(found) < len(kinds) or key in dict(leaves(_own(_defaults())))
            where = f" with model={models}" if is_real else ""
            _log.warning(
                "nothing reads %s%s; the nearest setting that is read is %s", key, where, found[0][1]
            )

        read = [] if self.first.out else [self._folder_key(_FOLDER_KEYS[command != "train"]) or ""]
        if command != "train" or not any(is_under(key, "hydra.sweeper.params") for key in given):
            read.append("hydra.sweeper.params")
        launches = self.first.hydra.runtime.choices["hydra/launcher"] != "basic"
        for warning in idle_hydra_keys(self._hydra_keys, read=read, launches=launches):
            _log.warning("%s", warning)

    @cached_property
    def _overrides(self) -> list[Override]:
        """The experiment's axes, then the command line."""
        with _plain_errors():
            params = self.first.hydra.sweeper.get("params")
            axes: Any = OmegaConf.to_container(params, resolve=True) if params else {}
        preset = _parse([_as_cohort(f"{key}={values}") for key, values in leaves(axes)])
        return [self._listed(each) for each in preset if not self.given(each.key_or_group)] + self._given

    def _listed(self, override: Override) -> Override:
        """Write a `glob()` out: Hydra's loader would not see the options in the user's own folder."""
        if not isinstance(pattern := override.value(), Glob):
            return override
        names = pattern.filter(choices(override.key_or_group, self._config_dir))
        if not names:
            raise PsrnetError(f"{override.input_line} matches no config of the group {override.key_or_group}")
        return _parse([f"{override.get_key_element()}=choice({','.join(names)})"])[0]

    @cached_property
    def _hydra_keys(self) -> list[str]:
        """Those of Hydra's own settings that the command line or a config of the user's has changed."""
        own, default = (dict(leaves(_container(each.hydra), "hydra.")) for each in (self.first, _defaults()))
        changed = [key for key, value in own.items() if value != default.get(key) and value is not False]
        return [key for key in changed if not any(is_under(key, each) for each in _SET_BY_HYDRA)]

    def _folder_key(self, preferred: str) -> str | None:
        return next((key for key in (preferred, *_FOLDER_KEYS) if key in self._hydra_keys), None)

    def _cell(self, config: DictConfig, axes: dict[str, str], folder_key: str = "hydra.sweep.dir") -> Cell:
        with _plain_errors(), _hydra_resolver(config):
            resolved = _own(config, resolve=True)
            if not resolved["out"] and (key := self._folder_key(folder_key)):
                resolved["out"] = str(OmegaConf.select(self.first, key))
        for key, least in (("seed", 0), ("threads", 1), ("workers", 1), ("trainer.max_epochs", 1)):
            value = OmegaConf.select(config, key)
            if (value is not None or key == "seed") and not (
                isinstance(value, int) and least <= value < 2**32
            ):
                raise PsrnetError(f"{key} must be a whole number from {least}, not {value}")
        options = _options(config)
        return Cell(
            resolved, {group: options[group] for group in ("model", "data", "protocol")}, axes, options
        )


def axis_name(override: Override) -> str:
    return override.get_key_element().lstrip("+")


def alternatives(override: Override) -> list[str]:
    if not override.is_discrete_sweep():
        raise PsrnetError(
            f"{override.input_line} is no list of values; write them out, or use range() or psrnet tune"
        )
    with _plain_errors():
        if not (values := list(override.sweep_string_iterator())):
            raise PsrnetError(f"{override.input_line} names no value at all")
    return values


def quoted(text: str) -> str:
    return "'" + text.replace("'", "\\'").replace("${", "\\${") + "'"


def _first_alternative(override: Override) -> str:
    if not override.is_sweep_override():
        return str(override.input_line)
    interval: Any = override.value()
    first = interval.start if override.is_interval_sweep() else alternatives(override)[0]
    return f"{override.get_key_element()}={first}"


def _initialised() -> Any:
    return initialize_config_dir(str(CONFIG_FOLDER), version_base="1.3", job_name="psrnet")


@cache
def _defaults() -> DictConfig:
    with _initialised():
        return _compose([])


def _parse(words: Sequence[str]) -> list[Override]:
    with _plain_errors():
        return OverridesParser.create().parse_overrides(list(words))


def _compose(words: Sequence[str]) -> DictConfig:
    with _plain_errors(words):
        return compose("config", list(words), return_hydra_config=True)


def _options(config: DictConfig) -> dict[str, str]:
    """The option that is chosen of each of psrnet's config groups."""
    chosen = config.hydra.runtime.choices.items()
    return {group: str(option) for group, option in chosen if option and not group.startswith("hydra/")}


def _own(config: DictConfig, resolve: bool = False) -> dict[str, Any]:
    return _container(OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"]), resolve)


def _container(config: DictConfig, resolve: bool = False) -> Any:
    return OmegaConf.to_container(config, resolve=resolve, throw_on_missing=resolve)


@contextmanager
def _hydra_resolver(config: DictConfig) -> Iterator[None]:
    """Lets a user's config say `${hydra:runtime.cwd}`."""
    holder: Any = HydraConfig.instance()
    before, holder.cfg = holder.cfg, config
    try:
        yield
    finally:
        holder.cfg = before


def _as_hydra_spells_it(word: str) -> str:
    """Paths may hold characters that Hydra's grammar refuses, and a second database is a config group."""
    if path := _PATH_OVERRIDE.fullmatch(word):
        return f"{path[1] or path[3]}={quoted(path[2] or path[4])}"
    return _DATABASE_OVERRIDE.sub("+data@protocol.learn_from=", _as_cohort(word))


def _as_cohort(word: str) -> str:
    return "++" + word.lstrip("+") if _COHORT_OVERRIDE.match(word) else word


@contextmanager
def _plain_errors(words: Sequence[str] = ()) -> Iterator[None]:
    try:
        yield
    except MissingConfigException as error:
        if str(error.missing_cfg_file).startswith("hydra/sweeper"):
            raise PsrnetError("psrnet takes no sweeper plugin: psrnet tune searches with Optuna") from error
        options = f"; choose from {', '.join(error.options)}" if error.options else ""
        advice = "your own configs need --config-dir"
        raise PsrnetError(f"there is no config {error.missing_cfg_file}{options}; {advice}") from error
    except (HydraException, OmegaConfBaseException) as error:
        lines = [line.strip() for line in str(error).splitlines() if line.strip() and "://" not in line]
        if unknown := re.match(r"Could not override '(.+?)'", lines[0]):
            lines = [f"there is no setting {unknown[1]} here; {_in_place_of(unknown[1], words)}"]
        raise PsrnetError(f"the settings cannot be read: {' '.join(lines[:2])}") from error


def _in_place_of(key: str, words: Sequence[str]) -> str:
    group, _, name = key.partition(".")
    if group == "hydra":
        return instead_of(key)
    if owners := options_with(group, name):
        return f"it belongs to {group}={', '.join(owners)}"
    advice = "--show-config lists them"
    others = [word for word in words if not word.startswith(f"{key}=")]
    if len(others) < len(words):
        advice = f"the nearest is {nearest_key(key, dict(leaves(_own(_compose(others)))))}, and {advice}"
    # Only Lightning takes arguments beyond the config's; an added misspelling could go unread.
    return advice + " (+trainer.NAME=VALUE adds an argument of Lightning's Trainer)" * (group == "trainer")
