"""The one door through which every recording comes in."""

import logging
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from psrnet.errors import InputError, PsrnetError
from psrnet.io.decoding import is_text
from psrnet.io.formats.hospital import hospital_format, read_hospital
from psrnet.io.formats.ishne import ISHNE_START, read_ishne
from psrnet.io.formats.mat_file import is_mat_file
from psrnet.io.formats.matlab import read_matlab
from psrnet.io.formats.numpy import read_numpy
from psrnet.io.limits import check_duration
from psrnet.io.rate import overruled_fs
from psrnet.io.record import Record
from psrnet.io.request import DecimalMark, Request
from psrnet.io.text.reader import read_text
from psrnet.io.unpacking import is_packed, plain_or_packed, unpack, without_gz

_log = logging.getLogger(__name__)

#: Files that stand for the WFDB record whose header lies beside them.
WFDB_SUFFIXES = (".hea", ".dat", ".mat", ".xyz", ".atr")
#: A sidecar's suffix, and that of the file which it describes.
_DESCRIBED_BY = {".info": ".mat", ".json": ".tsv"}
#: Far above any converter's counts, and far below where a filter's squares overflow.
_LARGEST_SAMPLE = 1e15
_TELLING_BYTES = 8192


def read_record(
    path: str | PathLike[str],
    *,
    fs: float | None = None,
    leads: Sequence[str | int] | str | int | None = None,
    decimal: DecimalMark | None = None,
    force_fs: float | None = None,
    recording: int | None = None,
) -> Record:
    """Read a text, WFDB, EDF, NumPy, MATLAB or hospital file, gzipped or not, or raise `InputError`.

    `fs` is the rate of a file that does not state one, and `force_fs` overrules what a file states. `leads`,
    by name or by number from 1, are returned in that order; the default is lead I where there is one, else
    the first ECG channel. `decimal` says whether a line such as `12,5` is one number (`"comma"`) or two
    (`"point"`), where nothing else in the file does. `recording`, from 1, chooses among several in one file.
    The record's `notes` are also logged as warnings.
    """
    if not isinstance(path, str | PathLike):
        raise PsrnetError(f"one file's path is needed, not a {type(path).__name__}; samples go in a Record")
    path = Path(path)
    names = None if leads is None else list(map(str, [leads] if isinstance(leads, str | int) else leads))
    request = Request(fs, force_fs, names, decimal, recording)
    try:
        with np.errstate(all="ignore"):  # Overflows end as infinities, which are dealt with below.
            record = _read(main_file(path), request)
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror or error}") from error
    _check_values(path, record.signal)
    check_duration(path, record.signal.shape[1] / record.fs)
    record = replace(record, notes=record.notes + overruled_fs(record, request))
    for note in record.notes:
        _log.warning("%s: %s", path, note)
    return record


def wfdb_header(path: Path) -> Path | None:
    """The header of the WFDB record that `path` names, as one of its files or without a suffix."""
    plain = without_gz(path)
    if (
        plain.suffix.lower() in WFDB_SUFFIXES
        and (own := plain_or_packed(plain.with_suffix(".hea"))).is_file()
    ):
        return own
    header = plain_or_packed(Path(f"{path}.hea"))
    return header if header.is_file() and not path.is_file() else None


def main_file(path: Path) -> Path:
    """The file that stands for the recording of which `path` is a part; mostly `path` itself."""
    suffix = _DESCRIBED_BY.get(path.suffix.lower())
    if suffix and (described := plain_or_packed(path.with_suffix(suffix))).is_file():
        path = described
    return wfdb_header(path) or path


def is_hospital_file(path: Path) -> bool:
    try:
        start = _start(path) if path.is_file() else b""
    except OSError:
        return False
    return start.startswith(ISHNE_START) or hospital_format(start) is not None


def _check_values(path: Path, signal: np.ndarray) -> None:
    """Infinities become missing samples."""
    if signal.size and signal.min() >= -_LARGEST_SAMPLE and signal.max() <= _LARGEST_SAMPLE:
        return
    signal[np.isinf(signal)] = np.nan
    if np.isnan(signal).all(axis=1).any():
        raise InputError(path, "holds no samples")
    if max(np.nanmax(signal), -np.nanmin(signal)) > _LARGEST_SAMPLE:
        raise InputError(path, "holds values far too large for an ECG")


def _start(path: Path) -> bytes:
    with path.open("rb") as handle:
        return handle.read(_TELLING_BYTES)


def _read(path: Path, request: Request) -> Record:
    if request.origin is None and not wfdb_header(path) and is_packed(path):
        return _read_unpacked(path, request)
    reader = _reader_of(path)
    if reader not in (read_text, read_matlab):  # Only these can hold several.
        request.choose_recording(path, 1)
    return reader(path, request)


def _read_unpacked(path: Path, request: Request) -> Record:
    with tempfile.TemporaryDirectory() as scratch:
        unpack(path, copy := Path(scratch, without_gz(path).name))
        try:
            return replace(_read(copy, replace(request, origin=path)), source=str(path))
        except InputError as error:
            raise type(error)(path, error.cause) from None


def _reader_of(path: Path) -> Callable[[Path, Request], Record]:
    # A format's library is imported only for its own files: wfdb brings pandas with it.
    if wfdb_header(path):
        from psrnet.io.formats.wfdb import read_wfdb

        return read_wfdb
    if not path.is_file():
        if path.is_dir():
            raise InputError(path, "is a folder; name a recording in it")
        raise InputError(path, "is not a regular file" if path.exists() else "does not exist")
    start, suffix = _start(path), path.suffix.lower()
    if start.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        return read_numpy
    if start.startswith((b"0       ", b"\xffBIOSEMI")) and b"\n" not in start[:256]:
        from psrnet.io.formats.edf import read_edf

        return read_edf
    if start.startswith(ISHNE_START):
        return read_ishne
    if is_mat_file(start):
        return read_matlab
    if hospital_format(start):
        return read_hospital
    if suffix != ".hea" and is_text(path):
        return read_text
    if suffix == ".mat":
        raise InputError(
            path, f"is a damaged MATLAB file, or needs its WFDB header {path.stem}.hea beside it"
        )
    if suffix in WFDB_SUFFIXES:
        raise InputError(path, f"cannot be read without its WFDB header {path.stem}.hea beside it")
    known = "WFDB, EDF, BDF, NumPy, MATLAB, DICOM, SCP-ECG, ISHNE, XML or text"
    raise InputError(path, f"is binary data of no known format ({known})")
