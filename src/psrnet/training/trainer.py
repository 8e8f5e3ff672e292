"""A Lightning trainer that prints nothing and writes nothing unless told to."""

import logging
import warnings
from typing import Any

from lightning_fabric.plugins.environments import LightningEnvironment
from pytorch_lightning import Trainer

_NOISE = (".*LeafSpec.*", ".*number of training batches.*", ".*`srun` command is available.*")


def plain_trainer(**settings: Any) -> Trainer:
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    for message in _NOISE:
        warnings.filterwarnings("ignore", message)
    defaults: dict[str, Any] = {
        "devices": 1,
        "logger": False,
        "enable_checkpointing": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
        "use_distributed_sampler": False,
    }
    # Inside a Slurm job Lightning would otherwise take over the ranks and the requeue signal.
    plugins = [LightningEnvironment(), *settings.pop("plugins", ())]
    return Trainer(**defaults | settings, plugins=plugins)
