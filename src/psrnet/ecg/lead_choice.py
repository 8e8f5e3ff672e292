"""The leads that a model names, and a recording in just those."""

from collections.abc import Sequence
from dataclasses import replace

from psrnet.ecg.prepare import prepare
from psrnet.ecg.recording import Recording
from psrnet.errors import PsrnetError
from psrnet.io.leads import TWELVE_LEADS, choose_channels, standard_lead

#: "all" is the standard twelve, and None the default lead of a file or database.
Leads = str | Sequence[str] | None


def lead_names(leads: Leads) -> tuple[str, ...] | None:
    if leads is None:
        return None
    if str(leads).lower() == "all":
        return TWELVE_LEADS
    given = leads if isinstance(leads, list | tuple) else [leads]
    names = tuple(standard_lead(str(lead)) or str(lead) for lead in given)
    if not names or len(set(names)) < len(names):
        raise PsrnetError(
            f"model.leads must be all, or a list of different leads like [I,II,V2], not {leads}"
        )
    return names


def in_leads(recording: Recording, leads: tuple[str, ...] | None) -> Recording:
    """Matched by name. Beats belong to the first lead, so they are found again if another comes first."""
    if leads is None or leads == recording.leads:
        return recording
    rows, names = choose_channels(recording.source, dict(enumerate(recording.leads)), leads)
    chosen = replace(recording, leads=names, raw=recording.raw[rows], filtered=recording.filtered[rows])
    if rows[0] == 0:
        return chosen
    found = prepare(chosen.raw, fs=chosen.fs, leads=names)
    return replace(chosen, peaks=found.peaks, extents=found.extents, verdicts=found.verdicts)
