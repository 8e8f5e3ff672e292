"""One model through fit, enrol, score, save and load on a device. As a program: all, on the stand-in."""

import json
import sys
import tempfile
import traceback
from pathlib import Path

import numpy as np
import torch

from psrnet import Model, Synthetic
from psrnet.evaluation.protocols import CrossRecord
from psrnet.experiment.configuring.composer import Composer
from psrnet.experiment.configuring.config_folder import choices
from psrnet.experiment.configuring.model_parts import make_model
from psrnet.training.trainer import plain_trainer

CASES = [
    *(f"model={name}" for name in choices("model")),
    "augment=another_day loss=margin optimizer=sgd scheduler=cosine psr.grid=128 network=enlarging",
    "augment=another_day psr.mode=density model.rate_exponent=0.6 network=conv",
    "model=psr_timed psr.grid=64 model.width=4",
    "model=cnn1d sampler=virtual_pairs loss=contrastive",
    "model=cnn1d network=resnet1d",
    "model=hausdorff model.metric=auto",
]


def round_trip(case, folder, **on_device):
    """Returns whether the model works on the device. What it saves must give the same scores on the CPU."""
    split = CrossRecord(validation=0.3).split(Synthetic(3, n_days=1, duration_s=7, noise_mv=0.005))
    strangers = CrossRecord().split(Synthetic(2, n_days=1, duration_s=4, noise_mv=0.005, seed=1))
    torch.manual_seed(0)
    model = make_model(Composer(case.split()).single().config)
    model.batch_size = min(model.batch_size, 16)
    trainer = plain_trainer(max_epochs=1, limit_train_batches=1, **on_device)
    model.fit(split.background, split.references, trainer=trainer, validation=split.validation)
    device, scores = trainer.strategy.root_device, model.score(split.probes).matrix
    model.save(folder / "model.safetensors")
    on_cpu = Model.load(folder)
    assert np.isfinite(scores).all()
    assert np.allclose(on_cpu.score(split.probes).matrix, scores, atol=1e-2)
    if model.enrols_unseen:
        expected = on_cpu.enroll(strangers.references).score(strangers.probes).matrix
        found = on_cpu.move_to(device).enroll(strangers.references).score(strangers.probes).matrix
        assert np.allclose(found, expected, atol=1e-2)
    return model.matcher.device == device


def _refusals(device):
    there, attempts = torch.ones(2, device=device), {}
    faults = {"mixed": lambda: there + torch.ones(2), "numpy": there.numpy, "float64": there.double}
    for name, fault in faults.items():
        try:
            attempts[name] = repr(fault())
        except (RuntimeError, TypeError):
            attempts[name] = "refused"
    return attempts


if __name__ == "__main__":
    import stand_in
    from pytorch_lightning.strategies import SingleDeviceStrategy

    with stand_in.Making(), tempfile.TemporaryDirectory() as path:
        outcomes = {"refusals": _refusals(stand_in.DEVICE)}
        for case in sys.argv[1:] or CASES:
            strategy = SingleDeviceStrategy(stand_in.DEVICE, stand_in.StandInAccelerator())
            stand_in.OnDevice.operations = 0
            try:
                moved = round_trip(case, Path(path), strategy=strategy)
                outcomes[case] = (
                    "on the device" if moved and stand_in.OnDevice.operations > 20 else "on the CPU"
                )
            except Exception:
                outcomes[case] = traceback.format_exc()
    print(json.dumps(outcomes))
