"""ISHNE Holter files (Badilini 1998). The header's patient fields are never read.

A day of twelve leads takes gigabytes, so only the leads that are asked for are taken from the file.
"""

import binascii
import struct
from pathlib import Path

import numpy as np

from psrnet.errors import InputError
from psrnet.io.formats.channels import common_rate
from psrnet.io.leads import TWELVE_LEADS, choose_channels
from psrnet.io.record import Record
from psrnet.io.request import Request

ISHNE_START = b"ISHNE1.0"
#: Checksum, size of the free text, samples; leads, their codes, their nanovolts a count; rate.
_HEADER = struct.Struct("<8xH2I138xh12h24x12h42xh248x")
_CHECKED_FROM, _LONGEST_FREE_TEXT = 10, 1 << 24
_LEADS = dict(enumerate(("X", "Y", "Z", *TWELVE_LEADS, "ECG ES", "ECG AS", "ECG AI"), 2))
_LEAD_FAULT = -32768


def read_ishne(path: Path, request: Request) -> Record:
    damaged = InputError(path, "is an ISHNE Holter file with a damaged or truncated header")
    with path.open("rb") as handle:
        if len(header := handle.read(_HEADER.size)) < _HEADER.size:
            raise damaged
        checksum, n_free, claimed, n_leads, *of_leads, fs = _HEADER.unpack(header)
        header += handle.read(min(n_free, _LONGEST_FREE_TEXT))
    if len(header) < _HEADER.size + n_free or not 1 <= n_leads <= 12:
        raise damaged
    # Programs write it in either byte order, or not at all.
    right = binascii.crc_hqx(header[_CHECKED_FROM:], 0xFFFF).to_bytes(2)
    if checksum and checksum.to_bytes(2) not in (right, right[::-1]) and request.force_fs is None:
        cause = "is an ISHNE Holter file whose header fails its checksum; --force-fs reads it all the same"
        raise InputError(path, cause)
    held = (path.stat().st_size - len(header)) // (2 * n_leads)
    if not held or (held < claimed and claimed != held * n_leads):  # Some count the samples of all leads.
        raise InputError(path, f"is truncated: it has {held:,} of its {claimed:,} samples")

    labels = {at: _LEADS.get(code, f"ECG{at + 1}") for at, code in enumerate(of_leads[:n_leads])}
    chosen, names = choose_channels(path, labels, request.leads)
    rate = common_rate(path, [fs] * len(chosen), held, request)
    frames = np.memmap(path, "<i2", "r", len(header), (held, n_leads))
    signal = np.empty((len(chosen), held))
    for row, at in zip(signal, chosen, strict=True):
        nanovolts = of_leads[12 + at]
        np.multiply(frames[:, at], nanovolts / 1e6 if nanovolts > 0 else 1.0, out=row)
        row[frames[:, at] == _LEAD_FAULT] = np.nan
    return Record(signal, rate.hz, names, str(path), rate.source)
