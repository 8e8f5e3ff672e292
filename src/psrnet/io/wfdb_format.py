"""WFDB records: a text header beside one or more signal files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from psrnet.errors import InputError
from psrnet.io.leads import choose_channels
from psrnet.io.record import Record


def read_wfdb(header: Path, leads: Sequence[str] | None) -> Record:
    import wfdb

    name = str(header.absolute().with_suffix(""))
    try:
        channels, names = choose_channels(header, wfdb.rdheader(name).sig_name, leads)
        record = wfdb.rdrecord(name, channels=channels)
    except (OSError, ValueError) as error:
        raise InputError(header, f"cannot be read as WFDB: {error}") from error
    return Record(np.ascontiguousarray(record.p_signal.T), float(record.fs), names, str(header))
