"""BIDS physiological recordings: a table without a header, whose rate and columns are in a JSON sidecar."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from psrnet.errors import InputError
from psrnet.io.decoding import open_text
from psrnet.io.leads import mentions_ecg, other_signal_in
from psrnet.io.rate import Rate
from psrnet.io.text.preamble import Preamble
from psrnet.io.unpacking import without_gz

_MAX_SIDECAR_CHARACTERS = 1 << 20
#: From `sub-01/ses-1/func` up to the data set's own folder.
_LEVELS = 4


def sidecars(path: Path) -> list[Path]:
    """The farthest first. One higher up serves every recording whose name has all the parts of its own."""
    own = without_gz(path).with_suffix(".json")
    parts, found = own.stem.split("_"), []
    if parts[-1] == "physio":
        for folder in reversed(own.absolute().parents[:_LEVELS]):
            fitting = (one for one in folder.glob("*physio.json") if set(one.stem.split("_")) <= set(parts))
            found += sorted(fitting, key=lambda one: len(one.name))
    return [one for one in found or [own] if one.is_file() and one != path]


def describe(path: Path, lines: Sequence[str]) -> Preamble | None:
    """`path` is the file as the user has it, among its sidecars."""
    fields: dict[str, Any] = {}
    for sidecar in sidecars(path):
        damaged = InputError(path, f"has a sidecar, {sidecar.name}, that is damaged or does not describe it")
        with open_text(sidecar) as handle:
            text = handle.read(_MAX_SIDECAR_CHARACTERS)
        try:
            fields |= json.loads(text)
        except (ValueError, TypeError, RecursionError):
            if sidecar.stem.endswith("physio"):
                raise damaged from None
    if not {"SamplingFrequency", "Columns"} <= set(fields):
        return None
    try:
        columns = {at: _label(name, fields.get(name, {})) for at, name in enumerate(fields["Columns"])}
        last_row = next(line for line in reversed(lines[:100]) if line.strip())
        if len(columns) != (
            last_row.count("\t") + 1 if "\t" in last_row else len(last_row.replace(",", " ").split())
        ):
            raise damaged
        return Preamble(Rate(float(fields["SamplingFrequency"]), "its JSON sidecar"), columns=columns)
    except (ValueError, TypeError, AttributeError, OverflowError, StopIteration):
        raise damaged from None


def _label(name: str, entry: dict[str, Any]) -> str:
    """`cardiac` may be an ECG or a pulse wave; the sidecar may say which."""
    told = " ".join(str(entry.get(key, ""))[:200] for key in ("MeasureType", "LongName", "Description"))
    kind = other_signal_in(told) or ("ECG" if name == "cardiac" and mentions_ecg(told) else "")
    return " ".join([name, kind, str(entry.get("Units", ""))[:20]]).strip()
