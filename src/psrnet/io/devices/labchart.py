"""ADInstruments LabChart. Each start of the recorder makes a block, with a header of its own."""

import re
from collections.abc import Sequence
from itertools import takewhile, zip_longest
from pathlib import Path

import numpy as np

from psrnet.errors import InputError
from psrnet.io.limits import MAX_CHANNELS
from psrnet.io.text.preamble import Preamble
from psrnet.io.text.rates import stated_rate

_KEYED = re.compile(r'"?(\w+)="?([\t,;]?)(.*)')


def describe(path: Path, lines: Sequence[str]) -> Preamble | None:
    start = next((at for at, line in enumerate(lines[:10]) if re.match('"?Interval=', line)), None)
    if start is None:
        return None
    header = [found for found in takewhile(bool, map(_KEYED.match, lines[start:])) if found]
    fields = {found[1]: [cell.strip(' "') for cell in found[3].split(found[2] or "\t")] for found in header}
    titles = fields.get("ChannelTitle", [])
    while titles and not titles[-1]:
        titles.pop()
    if not titles:
        return None
    # A channel that was not calibrated has a star for its unit, and is in that of its range.
    ranges = [span.rpartition(" ")[2] for span in fields.get("Range", [])]
    units = [
        unit.strip("*") or of_range
        for unit, of_range in zip_longest(fields.get("UnitName", []), ranges, fillvalue="")
    ]
    return Preamble(
        stated_rate([f"Sampling {lines[start]}"]),
        channels=tuple(" ".join([title, *units[at : at + 1]]).strip() for at, title in enumerate(titles)),
        n_lines=start + len(header),
        block_start="Interval=",
    )


def plain_variables(path: Path, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray] | None:
    """`data` holds every channel of every block, one after the other. An empty one starts at -1."""
    if not {"data", "datastart", "dataend", "titles", "samplerate"} <= set(arrays):
        return None
    data, plain = arrays["data"].ravel(), dict[str, np.ndarray]()
    try:
        starts, stops, rates = (arrays[key].astype(float) for key in ("datastart", "dataend", "samplerate"))
        for block in range(starts[:MAX_CHANNELS].shape[1]):
            # Channels that were sampled more slowly than the fastest are no ECG.
            present = np.flatnonzero((starts[:, block] > 0) & (rates[:, block] == rates[:, block].max()))
            if (stops[present, block] - starts[present, block]).sum() * (block + 1) > 64 * len(data):
                raise ValueError("more than it holds")
            rows = [data[int(starts[at, block]) - 1 : int(stops[at, block])] for at in present]
            name = f"block({block + 1})"
            plain |= {f"{name}.data": np.array(rows), f"{name}.leads": arrays["titles"][present]}
            plain[f"{name}.fs"] = np.array(rates[:, block].max())
            if {"unittext", "unittextmap"} <= set(arrays):
                plain[f"{name}.units"] = arrays["unittext"][
                    arrays["unittextmap"][present, block].astype(int) - 1
                ]
    except (ValueError, LookupError, OverflowError) as error:
        raise InputError(path, "is a damaged LabChart export") from error
    return plain
