"""EDF, EDF+ and BDF. The header's patient fields are never read."""

import re
import warnings
from pathlib import Path

import edfio
import numpy as np

from psrnet.errors import InputError
from psrnet.io.formats.channels import common_rate, in_millivolts
from psrnet.io.gaps import loss_notes, with_gaps
from psrnet.io.leads import choose_channels
from psrnet.io.limits import check_bytes
from psrnet.io.record import Record
from psrnet.io.request import Request

#: A BDF file is unpacked whole, to several times its size.
_MAX_BDF_GIBIBYTES = 1


def read_edf(path: Path, request: Request) -> Record:
    try:
        with warnings.catch_warnings(action="ignore"):
            return _read(path, request)
    except (ValueError, LookupError, ArithmeticError, TypeError, NameError) as error:
        raise InputError(path, "is an EDF or BDF file with a damaged or truncated header") from error


def _read(path: Path, request: Request) -> Record:
    with path.open("rb") as handle:
        header = handle.read(256)
    is_bdf = header[0] == 0xFF
    if is_bdf:
        check_bytes(path, _MAX_BDF_GIBIBYTES)
    edf = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")
    claimed = int(header[236:244])  # edfio replaces it by the number that it finds.
    if edf.num_data_records < max(claimed, 1):
        raise InputError(
            path, f"is truncated: it has {edf.num_data_records:,} of its {max(claimed, 1):,} data records"
        )
    if not edf.signals:
        raise InputError(path, "holds annotations but no signal")
    chosen, names = choose_channels(path, dict(enumerate(edf.labels)), request.leads)
    signals = [edf.signals[position] for position in chosen]
    per_record = signals[0].samples_per_data_record
    rate = common_rate(
        path, [one.sampling_frequency for one in signals], per_record * edf.num_data_records, request
    )
    signal = in_millivolts([one.data for one in signals], [one.physical_dimension for one in signals])
    notes: tuple[str, ...] = ()
    if edf.reserved.startswith(("EDF+D", "BDF+D")):
        onsets = _record_onsets(path, int(header[252:256]), edf.num_data_records, 3 if is_bdf else 2)
        missing = np.rint(np.diff(onsets) * signals[0].sampling_frequency) - per_record
        gaps = np.flatnonzero(missing > 0)
        signal = with_gaps(path, signal, rate.hz, (gaps + 1) * per_record, missing[gaps])
        notes = loss_notes(missing[gaps], signal.shape[1], rate.hz)
    return Record(signal, rate.hz, names, str(path), rate.source, notes)


def _record_onsets(path: Path, n_signals: int, n_records: int, sample_bytes: int) -> list[float]:
    """When each data record of a discontinuous file starts, which edfio does not tell."""
    with path.open("rb") as handle:
        fields = handle.read(256 * (n_signals + 1))[256:]
        labels = [fields[16 * at : 16 * (at + 1)] for at in range(n_signals)]
        sizes = [sample_bytes * int(fields[216 * n_signals + 8 * at :][:8]) for at in range(n_signals)]
        offset = sum(sizes[: [b"Annotations" in label for label in labels].index(True)])
        onsets = []
        for record in range(n_records):
            handle.seek(256 * (n_signals + 1) + record * sum(sizes) + offset)
            onsets.append(float(re.split(b"[\x14\x15]", handle.read(40))[0]))
    return onsets
