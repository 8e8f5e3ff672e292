"""What happens round the training steps of a run."""

import logging
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Callback, Trainer

from psrnet.ecg.recording import Recording
from psrnet.errors import PsrnetError
from psrnet.evaluation.metrics import beat_accuracy
from psrnet.experiment.checkpoints import checkpoint_path
from psrnet.storage import write_csv

_log = logging.getLogger(__name__)
_NO_CLASS = -2


class EpochRecorder(Callback):
    """After each epoch: a row of history, then a checkpoint.

    The probes' accuracy is the paper's learning curve. It is written down and decides nothing. Under DDP the
    first process alone measures it, so each probe counts once.
    """

    def __init__(self, history: Path, checkpoints: Path, probes: Sequence[Recording]) -> None:
        self._history, self._checkpoints, self._probes = history, checkpoints, probes
        self._rows: list[dict[str, float]] = []
        self._vote: Callable[[], np.ndarray] | None = None

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self._rows}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._rows = state_dict["rows"]

    def on_train_start(self, trainer: Trainer, model: Any) -> None:
        usable = list(filter(model.matcher.usable, self._probes))
        if trainer.is_global_zero and usable:
            self._vote = model.beat_voter(usable)
        for row in self._rows:
            self._publish(trainer, row)

    def on_train_epoch_start(self, trainer: Trainer, model: Any) -> None:
        self._losses: list[torch.Tensor] = []
        self._started = time.perf_counter()

    def on_train_batch_end(self, trainer: Trainer, model: Any, outputs: Any, *_: Any) -> None:
        self._losses.append(outputs["loss"].detach())

    def on_train_epoch_end(self, trainer: Trainer, model: Any) -> None:
        epoch, loss = (
            trainer.current_epoch + 1,
            float(trainer.strategy.reduce(torch.stack(self._losses).mean())),
        )
        if not np.isfinite(loss):
            raise PsrnetError(f"the loss became {loss} in epoch {epoch}; lower model.learning_rate")
        trained = time.perf_counter()
        row = {"epoch": epoch, "loss": loss}
        if self._vote is not None:
            with trainer.precision_plugin.forward_context():
                row["beat_accuracy"] = self._beat_accuracy(model, self._vote)
        row |= {"train_s": trained - self._started, "probe_s": time.perf_counter() - trained}
        self._rows.append(row)
        if trainer.is_global_zero:
            write_csv(self._history, self._rows)
            self._publish(trainer, row)
            accuracy = f", probe beats {row['beat_accuracy']:.1%}" if "beat_accuracy" in row else ""
            _log.info("epoch %d/%d: loss %.3f%s", epoch, trainer.max_epochs, loss, accuracy)
        trainer.save_checkpoint(checkpoint_path(self._checkpoints, epoch))
        trainer.strategy.remove_checkpoint(checkpoint_path(self._checkpoints, epoch - 1))

    def _beat_accuracy(self, model: Any, vote: Callable[[], np.ndarray]) -> float:
        model.eval()
        with torch.no_grad():
            votes = vote()
        model.train()
        counts = [probe.n_beats * model.matcher.usable(probe) for probe in self._probes]
        labels = {person: label for label, person in enumerate(model.classes)}
        truth = np.array([labels.get(probe.person, _NO_CLASS) for probe in self._probes])
        return beat_accuracy(np.split(votes, np.cumsum(counts)[:-1]), truth)

    def _publish(self, trainer: Trainer, row: dict[str, float]) -> None:
        for logger in trainer.loggers:
            logger.log_metrics(row, step=int(row["epoch"]))


class CompileStep(Callback):
    """`torch.compile` on the training step, inside the training process, so that the model still pickles."""

    def on_fit_start(self, trainer: Trainer, model: Any) -> None:
        model.training_step = torch.compile(model.training_step)

    def on_fit_end(self, trainer: Trainer, model: Any) -> None:
        del model.training_step
