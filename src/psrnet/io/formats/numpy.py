"""NumPy's `.npy` and `.npz` files. Pickled content is never loaded."""

import tokenize
import warnings
import zipfile
import zlib
from pathlib import Path

import numpy as np

from psrnet.errors import InputError
from psrnet.io.formats.arrays import record_from_arrays
from psrnet.io.limits import MAX_SAMPLES, check_samples
from psrnet.io.record import Record
from psrnet.io.request import Request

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


def read_numpy(path: Path, request: Request) -> Record:
    try:
        with warnings.catch_warnings(action="ignore"):
            arrays = _arrays(path)
    except _DAMAGE as error:
        raise InputError(path, "is a truncated or damaged NumPy file, or holds pickled objects") from error
    return record_from_arrays(path, arrays, request)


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
