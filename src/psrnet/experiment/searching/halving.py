"""Successive halving: the better third of the trials goes on, to train three times as long.

Trials wait for each other at a pause. So what is pruned follows from their metrics alone, and never from
which worker was quickest.
"""

from typing import Any

from pytorch_lightning import Callback, Trainer

from psrnet.experiment.searching.record import Record, Trial

_FACTOR, _PAUSES = 3, 2
#: Early metrics are noisy, so the choice of the winner is never left to them alone.
_FEWEST_KEPT = 2


def next_pause(trial: Trial, epochs: int) -> int | None:
    """The epoch, of the model's `epochs`, after which it pauses next. None means that it runs to its end."""
    pause = max(trial.epochs + 1, round(epochs / _FACTOR ** (_PAUSES - len(trial.scores))))
    return pause if pause < epochs else None


def judge_paused(record: Record) -> None:
    """Prune each paused trial, unless it is in the better third of all that have ever got as far."""
    for trial in record.with_status("paused"):
        pause = len(trial.scores) - 1
        peers = [each for each in record.trials if len(each.pauses) > pause]
        peers.sort(key=lambda each: record.merit(each.pauses[pause]), reverse=True)
        kept = peers[: max(_FEWEST_KEPT, round(len(peers) / _FACTOR))]
        trial.status = "running" if trial in kept else "pruned"


class PauseAfter(Callback):
    """Ends training after this epoch. The run's checkpoint lets it go on later."""

    def __init__(self, epoch: int) -> None:
        self._epoch = epoch

    def on_train_start(self, trainer: Trainer, model: Any) -> None:
        # The process may have been killed between that epoch and writing its metrics.
        trainer.should_stop |= trainer.current_epoch >= self._epoch

    def on_train_epoch_end(self, trainer: Trainer, model: Any) -> None:
        trainer.should_stop |= trainer.current_epoch + 1 >= self._epoch
