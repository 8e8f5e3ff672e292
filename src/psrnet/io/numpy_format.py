"""NumPy's `.npy` and `.npz` files. Pickled content is never loaded."""

import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from psrnet.errors import InputError
from psrnet.io.limits import MAX_SAMPLES, check_samples
from psrnet.io.record import Record
from psrnet.io.table import Column, Table, record_from_table
from psrnet.io.units import words

_RATE_KEYS = ("fs", "rate", "sfreq", "sr", "samplerate", "samplingrate", "samplingfrequency")
_MAX_CHANNELS = 512
_START_ROWS = 2000
_DAMAGE = (
    ValueError,
    EOFError,
    SyntaxError,
    TypeError,
    OverflowError,
    MemoryError,
    RuntimeError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


def read_numpy(path: Path, fs: float | None, leads: Sequence[str] | None) -> Record:
    try:
        with warnings.catch_warnings(action="ignore"):
            arrays = _arrays(path)
    except _DAMAGE as error:
        raise InputError(path, "is a truncated or damaged NumPy file, or holds pickled objects") from error
    stated, lead_names = None, []
    for key, values in arrays.items():
        if "".join(words(key)) in _RATE_KEYS and values.size == 1 and values.dtype.kind in "iuf":
            stated = float(values.item())
        elif key.lower() == "leads" and values.dtype.kind == "U":
            lead_names = values.ravel()[:_MAX_CHANNELS].tolist()
    channels = [
        channel for key, values in arrays.items() for channel in _channels(path, key, values, lead_names)
    ]
    length = max((len(values) for _, values in channels), default=0)
    channels = [channel for channel in channels if len(channel[1]) == length]
    if not channels:
        raise InputError(path, "holds no array of samples")

    def load(positions: list[int]) -> list[np.ndarray]:
        check_samples(path, length * max(len(positions) - 1, 1))
        return [np.array(channels[at][1], float) for at in positions]

    columns = {
        at: Column(label, np.array(values[:_START_ROWS], float))
        for at, (label, values) in enumerate(channels)
    }
    return record_from_table(Table(path, columns, load, stated), fs, leads)


def _arrays(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as handle:
        if handle.read(2) != b"PK":
            values = np.load(path, mmap_mode="r", allow_pickle=False)
            return {name: values[name] for name in values.dtype.names} if values.dtype.names else {"": values}
        with zipfile.ZipFile(handle) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            if not members:
                raise InputError(path, "is a workbook or an archive; save the recording as CSV, or unpack it")
            if sum(member.file_size for member in members) > 8 * MAX_SAMPLES:
                check_samples(path, np.inf)
            return {
                member.filename.removesuffix(".npy"): np.lib.format.read_array(
                    archive.open(member), allow_pickle=False
                )
                for member in members
            }


def _channels(
    path: Path, key: str, values: np.ndarray, lead_names: list[str]
) -> list[tuple[str, np.ndarray]]:
    """Time runs along the longer axis."""
    if values.dtype.kind not in "iuf" or values.size < 2:
        return []
    values = np.atleast_2d(values.squeeze())
    if values.ndim > 2 or min(values.shape) > _MAX_CHANNELS:
        raise InputError(path, f"holds an array of shape {values.shape}, not samples or leads by samples")
    rows = values if values.shape[0] <= values.shape[1] else values.T
    if len(rows) == len(lead_names) and key.lower() not in ("t", "time"):
        return list(zip(lead_names, rows, strict=True))
    return [(key if len(rows) == 1 else "", row) for row in rows]
