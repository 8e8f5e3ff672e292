"""The one door through which every recording comes in."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from psrnet.errors import InputError, PsrnetError
from psrnet.io.decoding import is_text
from psrnet.io.limits import check_duration
from psrnet.io.record import Record
from psrnet.io.text_format import read_text
from psrnet.io.text_layout import DecimalMark

#: Files that stand for the WFDB record whose header lies beside them.
WFDB_SUFFIXES = (".hea", ".dat", ".mat", ".xyz", ".atr")
#: Far above any converter's counts, and far below where a filter's squares overflow.
_LARGEST_SAMPLE = 1e15


def read_record(
    path: str | PathLike[str],
    *,
    fs: float | None = None,
    leads: Sequence[str | int] | str | int | None = None,
    decimal: DecimalMark | None = None,
) -> Record:
    """Read a WFDB, EDF, BDF, NumPy or text file, or raise `InputError` saying why not.

    `fs` is the rate of a file that does not state one. `leads`, by name or by number from 1, are returned in
    that order; the default is lead I where there is one, else the first ECG channel. `decimal` says whether a
    line such as `12,5` is one number (`"comma"`) or two (`"point"`), where nothing else in the file does.
    """
    if not isinstance(path, str | PathLike):
        raise PsrnetError(f"one file's path is needed, not a {type(path).__name__}; samples go in a Record")
    path = Path(path)
    names = None if leads is None else list(map(str, [leads] if isinstance(leads, str | int) else leads))
    try:
        with np.errstate(all="ignore"):  # Overflows end as infinities, which are dealt with below.
            record = _read(path, fs, names, decimal)
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror or error}") from error
    signal = record.signal
    signal[np.isinf(signal)] = np.nan
    if np.isnan(signal).all(axis=1).any():
        raise InputError(path, "holds no samples")
    if max(np.nanmax(signal), -np.nanmin(signal)) > _LARGEST_SAMPLE:
        raise InputError(path, "holds values far too large for an ECG")
    check_duration(path, signal.shape[1] / record.fs)
    return record


def wfdb_header(path: Path) -> Path | None:
    """The header of the WFDB record that `path` names, as one of its files or without a suffix."""
    if path.suffix.lower() in WFDB_SUFFIXES and path.with_suffix(".hea").is_file():
        return path.with_suffix(".hea")
    header = Path(f"{path}.hea")
    return header if header.is_file() and not path.is_file() else None


def _read(path: Path, fs: float | None, leads: Sequence[str] | None, decimal: DecimalMark | None) -> Record:
    # Each format's library is imported only for its own files: wfdb brings pandas with it.
    if header := wfdb_header(path):
        from psrnet.io.wfdb_format import read_wfdb

        return read_wfdb(header, fs, leads)
    if not path.is_file():
        if path.is_dir():
            raise InputError(path, "is a folder; name a recording in it")
        raise InputError(path, "is not a regular file" if path.exists() else "does not exist")
    with path.open("rb") as handle:
        start = handle.read(256)
    if start.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        from psrnet.io.numpy_format import read_numpy

        return read_numpy(path, fs, leads)
    if start.startswith((b"0       ", b"\xffBIOSEMI")) and b"\n" not in start:
        from psrnet.io.edf_format import read_edf

        return read_edf(path, fs, leads)
    if path.suffix.lower() != ".hea" and is_text(path):
        return read_text(path, fs, leads, decimal)
    if path.suffix.lower() in WFDB_SUFFIXES:
        raise InputError(path, f"cannot be read without its WFDB header {path.stem}.hea beside it")
    raise InputError(path, "is binary data of no known format (WFDB, EDF, BDF, NumPy or delimited text)")
