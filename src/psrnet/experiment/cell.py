"""From a composed config to a finished run folder."""

import hashlib
import json
import logging
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from omegaconf import OmegaConf

from psrnet.errors import InputError, PsrnetError
from psrnet.evaluation.split import Split
from psrnet.experiment.identity import identity
from psrnet.experiment.instantiate import escaped, make
from psrnet.experiment.machine import tune_process
from psrnet.experiment.run import RunOptions, check_pairing, run
from psrnet.experiment.run_folder import RunFolder
from psrnet.models.base import Model
from psrnet.storage import write_text

_log = logging.getLogger(__name__)
_MOST_LINES = 5


@dataclass(frozen=True)
class Cell:
    """One resolved config. `choices` names its model, data and protocol; `axes` is its place in a sweep."""

    config: dict[str, Any]
    choices: dict[str, str]
    axes: dict[str, str]

    @property
    def settings(self) -> dict[str, Any]:
        """Everything that decides the result, under dotted keys."""
        return identity(self.config) | self.choices

    @property
    def labels(self) -> dict[str, Any]:
        portrait = {key: self.config["model"].get(key) for key in ("delay_ms", "grid")}
        return {**self.choices, **portrait, "seed": self.config["seed"]}

    @property
    def name(self) -> str:
        """Readable, safe as a folder name, and unique to the settings."""
        labels = self.labels
        portrait = f"-{labels['delay_ms']}ms-g{labels['grid']}" if labels["grid"] is not None else ""
        readable = f"{labels['model']}{portrait}-s{labels['seed']}"
        digest = hashlib.sha256(json.dumps(self.settings, sort_keys=True).encode()).hexdigest()
        return (
            "".join(each if each.isalnum() or each in "-_." else "_" for each in readable[:80])
            + f"-{digest[:8]}"
        )


class Splits:
    """Reads each split once, however many cells share it."""

    def __init__(self) -> None:
        self._known: dict[str, Split | PsrnetError] = {}

    def of(self, cell: Cell, model: Model) -> Split:
        key = json.dumps([cell.config["data"], cell.config["protocol"], model.matcher.leads])
        if key not in self._known:
            try:
                database, protocol = make(cell.config["data"]), make(cell.config["protocol"])
                self._known[key] = found = protocol.split(database, model.matcher.leads)
                _log_split(database.name, found)
            except PsrnetError as error:
                self._known[key] = error
        split = self._known[key]
        if isinstance(split, PsrnetError):
            raise split
        check_pairing(model, split)
        return split


def run_cell(
    cell: Cell, path: Path, splits: Splits | None = None, group: str | None = None
) -> dict[str, Any]:
    """Finish this cell's run in `path`, or return its metrics if it is finished already."""
    config, folder = cell.config, RunFolder(path)
    tune_process(config["threads"])
    torch.manual_seed(config["seed"])
    model, tracker = make(config["model"]), make(config["logger"])
    split = (splits or Splits()).of(cell, model)
    with folder.claimed(cell.settings, split.digest):
        if folder.finished:
            _log.info("%s is finished already", path)
            return folder.metrics()
        write_text(path / "config.yaml", OmegaConf.to_yaml(escaped(config)))
        options = RunOptions(cell.labels, config["seed"], config["trainer"], config["probe_curve_s"])
        with tracker.open(path, cell.name, group, config) as logger:
            metrics = run(model, split, folder, options, logger)
            if logger:
                logger.log_metrics({f"final/{key}": value for key, value in metrics.items()})
        return metrics


def attempt_cell(cell: Cell, path: Path, splits: Splits | None, group: str) -> None:
    """`run_cell` for a sweep: a failure is left in the folder, and the other cells go on."""
    try:
        run_cell(cell, path, splits, group)
    except Exception as error:
        message = str(error) if isinstance(error, PsrnetError) else f"{type(error).__name__}: {error}"
        try:
            RunFolder(path).write_error(message, traceback.format_exc())
        except InputError:  # The disk is full.
            _log.error("%s: %s", cell.name, message)


def _log_split(name: str, split: Split) -> None:
    people = len({recording.person for recording in split.references})
    _log.warning("%s: %d people to enrol, %d probes", name, people, len(split.probes))
    for lines in (split.notes, [f"left out {each.key}: {each.reason}" for each in split.excluded]):
        for line in lines[:_MOST_LINES]:
            _log.warning("  %s", line)
        if len(lines) > _MOST_LINES:
            _log.warning("  and %d more; split.json lists them", len(lines) - _MOST_LINES)
