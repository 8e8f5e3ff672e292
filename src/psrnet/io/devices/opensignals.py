"""PLUX OpenSignals (BITalino): one line of JSON describes the columns of every device."""

import json
from collections.abc import Sequence
from pathlib import Path

from psrnet.errors import InputError
from psrnet.io.rate import Rate
from psrnet.io.text.preamble import Preamble


def describe(path: Path, lines: Sequence[str]) -> Preamble | None:
    line = next((line for line in lines[:50] if "{" in line), None)
    if line is None or not any("opensignals" in line.lower() for line in lines[:50]):
        return None
    text = line[line.index("{") : line.rfind("}") + 1]
    columns: dict[int, str] = {}
    try:
        # A spreadsheet that saves the file again doubles the quotes.
        devices = list(json.loads(text.replace('""', '"') if text.startswith('{""') else text).values())
        offset = 0
        for device in sorted(devices, key=lambda device: device.get("position", 0)):
            for label, sensor in zip(device["label"], device["sensor"], strict=True):
                # The sensor goes into the label, where the choice of a channel looks for it.
                could_be_ecg = "ECG" in sensor.upper() or sensor.upper() == "RAW"
                name = f"{label} {sensor}" if could_be_ecg else f"{sensor} {label}"
                columns[offset + device["column"].index(label)] = name
            if offset == 0 and "nSeq" in device["column"]:
                columns[device["column"].index("nSeq")] = "nSeq"
            offset += len(device["column"])
        return Preamble(Rate(float(devices[0]["sampling rate"])), columns=columns)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        raise InputError(path, "has a damaged OpenSignals header") from error
