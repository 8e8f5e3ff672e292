"""Experiment trackers, beside the CSV history that every run keeps."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pytorch_lightning.loggers import Logger, WandbLogger

from psrnet.errors import PsrnetError


class Tracker:
    """The default tracks nothing more: no account, no network."""

    @contextmanager
    def open(
        self, folder: Path, name: str, group: str | None, config: Mapping[str, Any]
    ) -> Iterator[Logger | None]:
        yield None

    def publish_figures(self, folder: Path, group: str, figures: Sequence[Path]) -> None:
        """Called once, after a sweep's report is written."""


class WandbTracker(Tracker):
    """A Weights & Biases run for each cell, grouped by sweep, and one more for the sweep's figures."""

    def __init__(self, project: str = "psrnet", entity: str | None = None, offline: bool = False) -> None:
        if find_spec("wandb") is None:
            raise PsrnetError("logger=wandb needs the wandb package: pip install wandb")
        self._settings: dict[str, Any] = {"project": project, "entity": entity}
        if offline:
            self._settings["mode"] = "offline"

    @contextmanager
    def open(
        self, folder: Path, name: str, group: str | None, config: Mapping[str, Any]
    ) -> Iterator[WandbLogger]:
        import wandb

        exit_code = 1
        try:
            options: dict[str, Any] = self._settings | {"settings": wandb.Settings(quiet=True)}
            run = wandb.init(dir=folder, name=name, group=group, config=dict(config), **options)
            yield WandbLogger(experiment=run, save_dir=folder)
            exit_code = 0
        finally:
            wandb.finish(exit_code)
            # A worker process ends without running exit handlers, which would leave the service behind.
            wandb.teardown(exit_code)

    def publish_figures(self, folder: Path, group: str, figures: Sequence[Path]) -> None:
        with self.open(folder, "report", group, {}) as logger:
            for figure in figures:
                logger.log_image(figure.stem, [str(figure)])
