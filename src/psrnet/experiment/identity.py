"""Which settings make a run what it is. They name its folder, and tell a resumed run from a changed one."""

from collections.abc import Iterator, Mapping
from typing import Any

# Where and how a run is carried out. The recordings are known by their content, not by their folder.
_NOT_IDENTITY = (
    "out",
    "threads",
    "workers",
    "logger",
    "sweep",
    "tune",
    "psr",
    "data.root",
    "protocol.learn_from.root",
)
#: Keys that the first release's configs lack, with their defaults. At its default such a key is left out, so
#: that a folder written before it existed still belongs to its command.
ADDED_KEYS: dict[str, Any] = {
    # data
    "data.force_fs": None,
    "data.max_people": None,
    # protocol
    "protocol.validation": 0,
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
    "model.fiducial": "centre",
    "model.amplitude_weight": 0.1,
    "model.same_device": False,
}


def identity(config: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of a resolved config that decide its result, under dotted keys."""
    return {key: value for key, value in _flatten(config) if not _is_added_default(key, value)}


def _is_added_default(key: str, value: Any) -> bool:
    key = key.replace("protocol.learn_from.", "data.")
    return key in ADDED_KEYS and ADDED_KEYS[key] == value


def _flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if prefix + key in _NOT_IDENTITY:
            continue
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            # 24 and 24.0 are one setting.
            yield prefix + key, int(value) if isinstance(value, float) and value.is_integer() else value
