"""WFDB records: a text header beside one or more signal files."""

from pathlib import Path
from typing import Any

import wfdb

from psrnet.errors import InputError
from psrnet.io.formats.channels import common_rate, in_millivolts
from psrnet.io.formats.wfdb_header import readable_header
from psrnet.io.leads import choose_channels
from psrnet.io.limits import check_samples
from psrnet.io.record import Record
from psrnet.io.request import Request

#: The compressed formats, whose size says nothing of their length, are not here.
_BYTES_A_SAMPLE = {
    "8": 1,
    "80": 1,
    "16": 2,
    "61": 2,
    "160": 2,
    "24": 3,
    "32": 4,
    "212": 1.5,
    "310": 4 / 3,
    "311": 4 / 3,
}


def read_wfdb(path: Path, request: Request) -> Record:
    """`path` is the header."""
    try:
        with readable_header(path) as readable:
            return _read(path, readable, request)
    except (InputError, PermissionError):
        raise
    except FileNotFoundError as error:
        raise InputError(
            path, f"needs the file {Path(error.filename or '').name}, which is missing"
        ) from error
    except Exception as error:  # wfdb raises every kind, a bare Exception included.
        raise InputError(path, "is not a valid WFDB header, or does not match its signal file") from error


def _read(path: Path, readable: Path, request: Request) -> Record:
    # Absolute, because wfdb would take a name such as s3://... for an address.
    name = str(readable.absolute().with_suffix(""))
    header = wfdb.rdheader(name, rd_segments=True)
    is_segmented = isinstance(header, wfdb.MultiRecord)
    layout = next(segment for segment in header.segments if segment) if is_segmented else header
    if not layout.n_sig:
        raise InputError(path, "describes no signal")
    labels = {position: label or "" for position, label in enumerate(layout.sig_name)}
    chosen, names = choose_channels(path, labels, request.leads)
    per_frame = [layout.samps_per_frame[position] or 1 for position in chosen]
    frames = header.sig_len or 0
    if not is_segmented:
        frames = min(_frames(path, readable, header, header.file_name[position]) for position in chosen)
    rate = common_rate(path, [header.fs * count for count in per_frame], frames * per_frame[0], request)
    check_samples(path, max(skew or 0 for skew in layout.skew) * layout.n_sig)

    distinct = sorted(set(chosen))
    record = wfdb.rdrecord(name, channels=distinct, smooth_frames=False)
    order = [distinct.index(position) for position in chosen]
    units = [record.units[at] or "" for at in order]
    signal = in_millivolts([record.e_p_signal[at] for at in order], units)
    return Record(signal, rate.hz, names, str(path), rate.source)


def _frames(path: Path, readable: Path, header: Any, file_name: str) -> int:
    """The record's length, checked against the size of one of its signal files."""
    members = [at for at, name in enumerate(header.file_name) if name == file_name]
    size = (readable.parent / file_name).stat().st_size - (header.byte_offset[members[0]] or 0)
    if header.fmt[members[0]] not in _BYTES_A_SAMPLE:
        return header.sig_len or 0
    frame_bytes = _BYTES_A_SAMPLE[header.fmt[members[0]]] * sum(
        header.samps_per_frame[at] or 1 for at in members
    )
    held = max(int(size / frame_bytes + 1e-6), 0)
    if held < (header.sig_len or 0):
        raise InputError(path, f"claims {header.sig_len:,} samples, but {file_name} is truncated to {held:,}")
    if not held:
        raise InputError(path, f"its signal file {file_name} is empty")
    return header.sig_len or held
