"""MATLAB files that have no WFDB header beside them."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from psrnet.io.devices import acqknowledge, cpsc, labchart, physionet
from psrnet.io.formats.arrays import record_from_arrays
from psrnet.io.formats.mat_file import read_variables
from psrnet.io.limits import MAX_CHANNELS
from psrnet.io.record import Record
from psrnet.io.request import Request

#: The first index in a name, as in `trials{2}` or `session(2).ecg`.
_INDEXED = re.compile(r"([\w.]+)[({](\d+)[)}](.*)")
_SHORTEST_RECORDING = 600


def read_matlab(path: Path, request: Request) -> Record:
    arrays = read_variables(path)
    for device in (physionet, labchart, acqknowledge, cpsc):
        if plain := device.plain_variables(request.origin or path, arrays):
            arrays = plain
            break
    shared, members = _recordings(arrays)
    chosen, notes = request.choose_recording(path, len(members) or 1)
    arrays = shared | (members[chosen] if members else arrays)
    # A workspace holds much besides the recording, so an odd shape is refused only if nothing else is there.
    flat = {key: values for key, values in arrays.items() if _is_flat(values)}
    record = record_from_arrays(path, flat if any(map(_is_long, flat.values())) else arrays, request)
    return replace(record, notes=notes + record.notes)


def _is_flat(values: np.ndarray) -> bool:
    shape = np.atleast_2d(values.squeeze()).shape
    return len(shape) == 2 and min(shape) <= MAX_CHANNELS


def _is_long(values: np.ndarray) -> bool:
    return values.size > 0 and max(values.shape, default=0) >= _SHORTEST_RECORDING


def _gathered(members: Iterable[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """A struct for each channel, as in `chan(2).label`, gives a list such as `chan.label`."""
    texts = defaultdict(list)
    for member in members:
        for key, values in member.items():
            if "." in key and values.dtype.kind == "U" and values.size == 1:
                texts[key].append(values.item()[:100])
    return {key: np.array(listed) for key, listed in texts.items()}


def _recordings(arrays: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[dict[str, np.ndarray]]]:
    """What lies in no cell array or struct array, and each element of those that holds a signal."""
    shared, members = {}, dict[tuple[str, str], dict[str, np.ndarray]]()
    for key, values in arrays.items():
        if found := _INDEXED.fullmatch(key):
            members.setdefault((found[1], found[2]), {})[found[1] + found[3]] = values
        else:
            shared[key] = values
    if any(map(_is_long, shared.values())):
        return _gathered(members.values()) | shared, []
    return shared, [member for member in members.values() if any(map(_is_long, member.values()))]
