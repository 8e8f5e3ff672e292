"""Which settings make a run what it is. They name its folder, and tell a resumed run from a changed one."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from psrnet.legacy.keys import ADDED_KEYS
from psrnet.legacy.paths import as_released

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
    "stress.root",
)


def identity(config: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of a resolved config that decide its result, under dotted keys."""
    return {key: as_released(value) for key, value in _flatten(config) if not _is_added_default(key, value)}


def _is_added_default(key: str, value: Any) -> bool:
    key = _as_data(key)
    return key in ADDED_KEYS and ADDED_KEYS[key] == value


def _as_data(key: str) -> str:
    return re.sub(r"^protocol\.learn_from\.(\d+\.)?", "data.", key)


def _flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if _as_data(prefix + key) in _NOT_IDENTITY:
            continue
        if prefix + key == "protocol.learn_from" and isinstance(value, list):
            value = {str(place): database for place, database in enumerate(value)}
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            # 24 and 24.0 are one setting.
            yield prefix + key, int(value) if isinstance(value, float) and value.is_integer() else value
