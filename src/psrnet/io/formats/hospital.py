"""HL7 aECG, GE MUSE, Philips XML, SCP-ECG and DICOM, which ecgdatakit decodes, and GE CardioSoft.

Only lead names, rates and samples are taken from what ecgdatakit returns. Its errors and warnings may quote
the file, and so the patient, and are never shown.
"""

import logging
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from psrnet.errors import InputError
from psrnet.io.decoding import encoding_of
from psrnet.io.formats.cardiosoft import cardiosoft_leads
from psrnet.io.formats.channels import Lead, common_rate, in_millivolts
from psrnet.io.formats.hospital_limits import check_dicom, check_philips, check_scp, check_xml
from psrnet.io.leads import choose_channels
from psrnet.io.record import Record
from psrnet.io.request import Request


class _Format(NamedTuple):
    name: str
    parser: str
    check: Callable[[Path], None]


_DICOM = _Format("DICOM", "dicom_waveform.DICOMWaveformParser", check_dicom)
_SCP = _Format("SCP-ECG", "scp_ecg.SCPECGParser", check_scp)
_CARDIOSOFT = _Format("GE CardioSoft XML", "", check_xml)
_BY_ROOT_ELEMENT = {
    "CardiologyXML": _CARDIOSOFT,
    "AnnotatedECG": _Format("HL7 aECG", "hl7_aecg.HL7aECGParser", check_xml),
    "RestingECG": _Format("GE MUSE XML", "ge_muse_xml.GEMuseXMLParser", check_xml),
    "restingecgdata": _Format("Philips XML", "sierra_xml.SierraXMLParser", check_philips),
}
_ROOT_ELEMENT = re.compile(rf"<(?:[\w.-]{{1,40}}:|!DOCTYPE\s+)?({'|'.join(_BY_ROOT_ELEMENT)})\b")
#: The limb leads that follow from I and II, which many carts therefore do not store.
_FROM_I_AND_II = {"III": (-1, 1), "aVR": (-0.5, -0.5), "aVL": (1, -0.5), "aVF": (-0.5, 1)}


def hospital_format(start: bytes) -> _Format | None:
    if start[128:132] == b"DICM":
        return _DICOM
    # Section 0 follows the checksum and the size, and its first pointer is to itself.
    if start[16:22] == b"SCPECG" or (start[8:10], start[22:24], start[28:32]) == (
        b"\0\0",
        b"\0\0",
        b"\7\0\0\0",
    ):
        return _SCP
    text = start.decode(encoding_of(start), "ignore").lstrip()
    found = _ROOT_ELEMENT.search(text) if text.startswith("<") else None
    return _BY_ROOT_ELEMENT[found[1]] if found else None


def read_hospital(path: Path, request: Request) -> Record:
    with path.open("rb") as handle:
        kind = hospital_format(handle.read(8192))
    assert kind is not None
    kind.check(path)
    leads, notes = (cardiosoft_leads(path), ()) if kind is _CARDIOSOFT else _decoded(path, kind)
    labels = [lead.label for lead in leads]
    derived = [name for name in _FROM_I_AND_II if name not in labels] if {"I", "II"} <= set(labels) else []
    chosen, names = choose_channels(path, dict(enumerate(labels + derived)), request.leads)
    recipes = [
        {at: 1.0}
        if at < len(labels)
        else dict(zip(map(labels.index, ("I", "II")), _FROM_I_AND_II[derived[at - len(labels)]], strict=True))
        for at in chosen
    ]
    needed = {at: leads[at] for recipe in recipes for at in recipe}
    length = min(len(lead.millivolts) for lead in needed.values())
    rate = common_rate(path, [lead.fs for lead in needed.values()], length, request)
    values = {at: lead.millivolts[:length] for at, lead in needed.items()}
    signal = np.array([sum(weight * values[at] for at, weight in recipe.items()) for recipe in recipes])
    return Record(signal, rate.hz, names, str(path), rate.source, notes)


def _millivolts(lead: Any) -> np.ndarray:
    if lead.is_raw and lead.resolution_unit and lead.resolution:
        return in_millivolts([lead.samples * lead.resolution + lead.offset], [lead.resolution_unit])[0]
    return in_millivolts([lead.samples], [lead.units])[0]


def _decoded(path: Path, kind: _Format) -> tuple[list[Lead], tuple[str, ...]]:
    """The rhythm leads, and notes from the decoder's warnings."""
    module, _, parser = kind.parser.partition(".")
    try:
        with _silenced("pydicom"), warnings.catch_warnings(record=True, action="always") as caught:
            if kind is _DICOM:
                import_module("pydicom")
            leads = getattr(import_module(f"ecgdatakit.parsing.parsers.{module}"), parser)().parse(path).leads
    except ImportError:
        raise InputError(
            path, f"is in the format {kind.name}, which needs an extra: pip install 'psrnet[hospital]'"
        ) from None
    except PermissionError:
        raise
    except Exception as error:  # A damaged file surfaces as any kind.
        is_variant = type(error).__name__ == "UnsupportedFormatError"
        cause = (
            "of a version or compression that cannot be read" if is_variant else "but is truncated or damaged"
        )
        raise InputError(path, f"is in the format {kind.name}, {cause}, or holds no ECG") from None
    if not leads:
        raise InputError(path, f"is in the format {kind.name}, but holds no ECG")
    notes = _notes(path, kind, [str(warning.message) for warning in caught or []], len(leads))
    return [Lead(lead.label, lead.sampling_rate, _millivolts(lead)) for lead in leads], notes


@contextmanager
def _silenced(logger_name: str) -> Iterator[None]:
    logger = logging.getLogger(logger_name)
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


def _notes(path: Path, kind: _Format, complaints: list[str], n_leads: int) -> tuple[str, ...]:
    """A wrong checksum over samples is damage, unless all are wrong: some programs do not compute them."""
    text = "\n".join(complaints)
    bad_leads = len(re.findall(r"CRC32 mismatch in lead .* \(rhythm\)", text))
    bad_sections = set(re.findall(r"Section (\d+)", "".join(re.findall("CRC mismatch in.*", text))))
    none_computed = bad_leads == n_leads > 1 or {"0", "3", "6"} <= bad_sections
    if not none_computed and (bad_leads or bad_sections & set("23456")):
        raise InputError(
            path, f"is in the format {kind.name}, but is damaged: its samples fail their checksum"
        )
    notes = ["none of its checksums is right, so damage would go unnoticed"] if none_computed else []
    if found := re.search(r"(\d+) (?:rhythm series found|sequence sets in the rhythm)", text):
        notes.append(f"holds {found[1]} series of samples, and only the first was read")
    return tuple(notes)
