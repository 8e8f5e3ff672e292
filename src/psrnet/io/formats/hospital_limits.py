"""Hospital files are decoded whole and in memory, so their size, packed and unpacked, is checked first."""

import binascii
import re
import zlib
from pathlib import Path

import numpy as np

from psrnet.errors import InputError
from psrnet.io.decoding import open_text

#: A resting ECG takes under 1 MiB in each of these formats.
_MAX_XML_MEBIBYTES, _MAX_PHILIPS_MEBIBYTES, _MAX_SCP_MEBIBYTES, _MAX_DICOM_MEBIBYTES = 64, 8, 16, 256
_MAX_XML_ELEMENTS = 1_000_000
_DEFLATED_DICOM = b"1.2.840.10008.1.2.1.99"
_LZW_BITS, _XLI_HEADER_BYTES = 10, 8


def check_scp(path: Path) -> None:
    _check_size(path, path.stat().st_size, _MAX_SCP_MEBIBYTES)


def check_xml(path: Path) -> None:
    _xml_text(path, _MAX_XML_MEBIBYTES)


def check_philips(path: Path) -> None:
    found = re.search(r"<parsedwaveforms\b([^<>]*)>([^<]*)", _xml_text(path, _MAX_PHILIPS_MEBIBYTES))
    if found and "xli" in found[1].lower():
        try:
            packed = binascii.a2b_base64(found[2])
        except ValueError:
            return  # The decoder refuses it.
        _check_size(path, _xli_bytes(packed), _MAX_PHILIPS_MEBIBYTES)


def check_dicom(path: Path) -> None:
    _check_size(path, path.stat().st_size, _MAX_DICOM_MEBIBYTES)
    with path.open("rb") as handle:
        start = handle.read(4096)
        if _DEFLATED_DICOM not in start:
            return
        handle.seek(144 + int.from_bytes(start[140:144], "little"))  # Past the meta information.
        inflater, size = zlib.decompressobj(-zlib.MAX_WBITS), 0
        try:
            while not inflater.eof and (part := handle.read(4096)):
                size += len(inflater.decompress(part))
                _check_size(path, size, _MAX_DICOM_MEBIBYTES)
        except zlib.error:
            raise InputError(path, "is in the format DICOM, but is truncated or damaged") from None


def _check_size(path: Path, size: int, mebibytes: int) -> None:
    if size > mebibytes << 20:
        raise InputError(path, f"is, or unpacks to, more than the limit of {mebibytes} MiB for its format")


def _xml_text(path: Path, mebibytes: int) -> str:
    _check_size(path, path.stat().st_size, mebibytes)
    with open_text(path) as handle:
        text = handle.read()
    if "<!ENTITY" in text:
        raise InputError(path, "declares XML entities, which no ECG needs and which are never expanded")
    if text.count("<") > 2 * _MAX_XML_ELEMENTS:
        raise InputError(path, f"has more than the limit of {_MAX_XML_ELEMENTS:,} XML elements")
    return text


def _xli_bytes(packed: bytes) -> int:
    """What Philips' LZW chunks, one a lead, unpack to. Only the lengths of the strings are tracked."""
    total, at = 0, 0
    while (size := int.from_bytes(packed[at : at + 4], "little")) and total <= _MAX_PHILIPS_MEBIBYTES << 20:
        at += _XLI_HEADER_BYTES
        bits = np.unpackbits(np.frombuffer(packed[at : at + size], np.uint8))
        codes = bits[: len(bits) - len(bits) % _LZW_BITS].reshape(-1, _LZW_BITS) @ (
            1 << np.arange(_LZW_BITS)[::-1]
        )
        lengths, previous = [1] * 256, 0
        for code in codes.tolist():
            if code == (1 << _LZW_BITS) - 1:
                break
            length = lengths[code] if code < len(lengths) else previous + 1
            if previous and len(lengths) < 1 << _LZW_BITS:
                lengths.append(previous + 1)
            total, previous = total + length, length
        at += size
    return total
