"""GE CardioSoft XML. The recording is the strip, or else the full disclosure, and never the median beat."""

import math
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from psrnet.errors import InputError
from psrnet.io.decoding import open_text
from psrnet.io.formats.channels import Lead
from psrnet.io.leads import standard_lead
from psrnet.io.limits import MAX_CHANNELS
from psrnet.io.units import millivolts_per_unit


def cardiosoft_leads(path: Path) -> list[Lead]:
    try:
        with open_text(path) as handle:
            root = ElementTree.fromstring(handle.read().lstrip())
        if (part := root.find("StripData[WaveformData]")) is not None:
            waves = part.findall("WaveformData")
            labels, rows = (
                [wave.attrib["lead"] for wave in waves],
                np.array([_counts(wave.text) for wave in waves]),
            )
        elif (part := root.find("FullDisclosure[FullDisclosureData]")) is not None:
            # One second of each lead in turn.
            labels = part.findtext("LeadOrder", "").strip(", \t\n").split(",")
            seconds = _counts(part.findtext("FullDisclosureData"))
            seconds = seconds.reshape(-1, len(labels), int(part.findtext("SampleRate", "")))
            rows = seconds.swapaxes(0, 1).reshape(len(labels), -1)
        else:
            raise InputError(
                path, "is in the format GE CardioSoft XML, but holds no recording, at most a median beat"
            )
        fs, step = (float(part.findtext(tag, "")) for tag in ("SampleRate", "Resolution"))
        unit = part.findall("Resolution")[0].get("units", "uV").lower().partition("per")[0]
        if not 0 < step < math.inf or len(labels) > MAX_CHANNELS:
            raise ValueError("no ECG has these")
    except (ElementTree.ParseError, ValueError, LookupError, OverflowError):
        # The parser's own message may quote the patient.
        raise InputError(path, "is in the format GE CardioSoft XML, but is truncated or damaged") from None
    rows *= step * (millivolts_per_unit(unit) or 1.0)
    return [Lead(standard_lead(label) or label, fs, row) for label, row in zip(labels, rows, strict=True)]


def _counts(text: str | None) -> np.ndarray:
    return np.fromiter((int(found[0]) for found in re.finditer(r"[^,\s]+", text or "")), float)
