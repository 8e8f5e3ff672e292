"""Config keys that a release lacks, with their defaults."""

from typing import Any

#: At its default such a key is no part of a cell's digest, so that a folder written before it existed still
#: belongs to its command.
ADDED_KEYS: dict[str, Any] = {
    # data
    "data.force_fs": None,
    "data.max_people": None,
    "data.records": None,
    # protocol
    "protocol.validation": 0,
    "protocol.distractors": True,
    "protocol.folds": None,
    "protocol.fold": 0,
    "protocol.enrol_days": 1,
    "protocol.probe_from_day": None,
    # parts
    "ecg.high_pass_hz": 1,
    "ecg.low_pass_hz": 40,
    "init_from": None,
    "optimizer.weight_decay": None,
    "model.mode": "binary",
    "model.weights": None,
    "model.rate_exponent": None,
    # models
    "model.leads": None,
    "model.fiducial": "centre",
    "model.amplitude_weight": 0.1,
    "model.same_device": False,
}
