"""A Lightning trainer that prints nothing and writes nothing unless told to."""

import logging
import signal
import warnings
from typing import Any

from lightning_fabric.plugins.environments import LightningEnvironment
from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import Checkpoint, ModelSummary, ProgressBar
from pytorch_lightning.trainer.connectors.signal_connector import _SignalConnector

_NOISE = (
    "SWA is currently only supported every epoch",  # said of the scheduler that it replaces
    ".*LeafSpec.*",
    ".*number of training batches.*",
    ".*`srun` command is available.*",
    ".*Checkpoint directory .* exists and is not empty.*",
    ".*module\\(s\\) in eval mode at the start of training.*",
)
_SWITCHED_ON_BY = {
    "enable_checkpointing": Checkpoint,
    "enable_progress_bar": ProgressBar,
    "enable_model_summary": ModelSummary,
}


class _IgnoreSigterm(_SignalConnector):
    """submitit ignores SIGTERM, so that a pre-empted job lives to be requeued.

    Lightning's handler would end the job instead, and it has no public switch.
    """

    def register_signal_handlers(self) -> None:
        if not _ignores_sigterm():  # in a process that DDP spawned
            signal.signal(signal.SIGTERM, signal.SIG_IGN)


def plain_trainer(**settings: Any) -> Trainer:
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    for message in _NOISE:
        warnings.filterwarnings("ignore", message)
    given = settings.pop("callbacks", None) or []
    callbacks = given if isinstance(given, list) else [given]
    defaults: dict[str, Any] = {
        "devices": 1,
        "logger": False,
        "num_sanity_val_steps": 0,
        "use_distributed_sampler": False,
    }
    defaults |= {
        name: any(isinstance(each, kind) for each in callbacks) for name, kind in _SWITCHED_ON_BY.items()
    }
    # Inside a Slurm job Lightning would otherwise take over the ranks and the requeue signal.
    plugins = [LightningEnvironment(), *settings.pop("plugins", ())]
    trainer = Trainer(**defaults | settings, callbacks=callbacks, plugins=plugins)
    if _ignores_sigterm():
        trainer._signal_connector = _IgnoreSigterm(trainer)
    return trainer


def _ignores_sigterm() -> bool:
    handler = signal.getsignal(signal.SIGTERM)
    return handler is signal.SIG_IGN or getattr(handler, "__module__", "").startswith("submitit.")
