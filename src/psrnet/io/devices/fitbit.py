"""Fitbit's ECG export: a row for each recording, in the device's own units, and no word of the rate."""

from collections.abc import Collection

from psrnet.io.rate import Rate
from psrnet.io.text.preamble import Preamble


def describe_rows(names: Collection[str]) -> Preamble | None:
    if {"reading_id", "waveform_samples"} <= set(names):
        return Preamble(Rate(250.0, "its being laid out as Fitbit's are", is_guess=True))
    return None
