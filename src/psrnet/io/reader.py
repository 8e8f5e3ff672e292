"""The one door through which every recording comes in."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from psrnet.errors import InputError
from psrnet.io.heartprint_format import HEARTPRINT_FS, heartprint_signal
from psrnet.io.leads import choose_channels
from psrnet.io.record import Record
from psrnet.io.wfdb_format import read_wfdb


def read_record(
    path: str | PathLike[str], *, fs: float | None = None, leads: Sequence[str] | None = None
) -> Record:
    """Read exactly `leads`; by default lead I where there is one, else the first ECG channel."""
    path = Path(path)
    for header in (path.with_suffix(".hea"), Path(f"{path}.hea")):
        if header.is_file() and path.suffix not in (".txt", ".csv"):
            return read_wfdb(header, leads)
    try:
        values = np.loadtxt(path)
    except (OSError, ValueError) as error:
        raise InputError(path, f"cannot be read: {error}") from error
    if (signal := heartprint_signal(values)) is not None:
        values, fs = signal, HEARTPRINT_FS
    if fs is None:
        raise InputError(path, "does not state its sampling rate; give it with --fs")
    return Record(values[None], fs, choose_channels(path, [""], leads)[1], str(path))
