"""Named arrays, from NumPy or MATLAB: which hold the samples, and which the rate, names and units."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from psrnet.errors import InputError
from psrnet.io.columns import Column, names_time
from psrnet.io.leads import is_ecg_name, other_signal_in
from psrnet.io.limits import MAX_CHANNELS, check_samples, is_plausible_rate
from psrnet.io.rate import Rate, names_rate
from psrnet.io.record import Record
from psrnet.io.request import Request
from psrnet.io.table import START_ROWS, Table, record_from_table
from psrnet.io.units import words

_NAME_KEYS = ("leads", "leadnames", "labels", "label", "channels", "channelnames", "chnames", "signame")
_UNIT_KEYS = ("units", "unit")
#: A shorter array that is called `ecg` holds no recording, and hides no longer one.
_SHORTEST_ECG = 600


def record_from_arrays(path: Path, arrays: Mapping[str, np.ndarray], request: Request) -> Record:
    """A key may be a path through structs, such as `ECG.data`."""
    names, units = _texts(arrays, _NAME_KEYS) or _signal_names(arrays), _texts(arrays, _UNIT_KEYS)
    channels = [one for key, values in arrays.items() for one in _channels(path, key, values, names, units)]
    named = [len(values) for column, values in channels if is_ecg_name(_last_part(column.label))]
    lengths = [length for length in named if length >= _SHORTEST_ECG] or [len(one[1]) for one in channels]
    if not lengths:
        raise InputError(path, "holds no array of samples")
    length = max(lengths)
    channels = [channel for channel in channels if len(channel[1]) == length]

    def load(positions: list[int]) -> list[np.ndarray]:
        check_samples(path, length * max(len(positions) - 1, 1))
        return [np.array(channels[at][1], float) for at in positions]

    columns = dict(enumerate(column for column, _ in channels))
    return record_from_table(Table(path, columns, load, _stated_rate(arrays)), request)


def _last_part(key: str) -> str:
    return key.rpartition(".")[2]


def _stated_rate(arrays: Mapping[str, np.ndarray]) -> Rate | None:
    """Keys such as `freq` may mean something else, and several that differ belong to several signals."""
    rates = {
        key: float(values.item())
        for key, values in arrays.items()
        if names_rate(_last_part(key)) and values.size == 1 and values.dtype.kind in "iuf"
    }
    certain = {key: hz for key, hz in rates.items() if not _last_part(key).lower().startswith("freq")}
    rates = certain or {key: hz for key, hz in rates.items() if is_plausible_rate(hz)}
    if len(set(rates.values())) > 1:
        rates = {key: hz for key, hz in rates.items() if "ecg" in words(key) or key.lower() == "fs"}
    if len(set(rates.values())) != 1:
        return None
    return Rate(max(rates.values()), "the number stored with the samples", is_guess=not certain)


def _texts(arrays: Mapping[str, np.ndarray], keys: tuple[str, ...]) -> list[str]:
    texts = {
        "".join(words(_last_part(key))): values for key, values in arrays.items() if values.dtype.kind == "U"
    }
    return next((texts[key].ravel()[:MAX_CHANNELS].tolist() for key in keys if key in texts), [])


def _signal_names(arrays: Mapping[str, np.ndarray]) -> list[str]:
    """Under any other key, texts are the channels' names if there is one for each and some name a signal."""
    counts = {min(np.atleast_2d(one.squeeze()).shape) for one in arrays.values() if one.size >= _SHORTEST_ECG}
    for values in arrays.values():
        if values.dtype.kind == "U" and values.size in counts and values.size <= MAX_CHANNELS:
            texts = values.ravel().tolist()
            if any(len(text) < 40 and (is_ecg_name(text) or other_signal_in(text)) for text in texts):
                return texts
    return []


def _channels(
    path: Path, key: str, values: np.ndarray, names: list[str], units: list[str]
) -> list[tuple[Column, np.ndarray]]:
    """Time runs along the longer axis."""
    if values.dtype.kind not in "iuf" or values.size < 2:
        return []
    values = np.atleast_2d(values.squeeze())
    if values.ndim > 2 or min(values.shape) > MAX_CHANNELS:
        raise InputError(path, f"holds an array of shape {values.shape}, not samples or leads by samples")
    rows = values if values.shape[0] <= values.shape[1] else values.T
    own_name = _last_part(key) if is_ecg_name(_last_part(key)) else key
    if len(rows) != len(names) or names_time(key):
        names = [own_name if len(rows) == 1 else ""] * len(rows)
    if len(rows) != len(units):
        units = [units[0] if len(units) == 1 else ""] * len(rows)
    return [
        (Column(name, np.array(row[:START_ROWS], float), unit=unit, alias=key if len(rows) == 1 else ""), row)
        for name, unit, row in zip(names, units, rows, strict=True)
    ]
