"""Everything that the shipped weights learn from."""

from collections import defaultdict
from dataclasses import dataclass

import torch
from torch import Tensor

from psrnet.beats.standard import standard_beats
from psrnet.datasets.chapman import Chapman
from psrnet.datasets.cinc2017 import CinC2017
from psrnet.datasets.ptb import PTB
from psrnet.datasets.ptbxl import PTBXL
from psrnet.ecg.prepare import prepare
from psrnet.shipped.making.donors import LEAST_BEATS, RATE_EXPONENT, donors, turned_upright
from psrnet.shipped.making.simulation import Lead
from psrnet.shipped.making.sources import (
    TWELVE_LEADS,
    entries_for,
    one_lead,
    recordings,
    records,
    repeat_visits,
)
from psrnet.shipped.pretrained import fingerprints

# Most recordings that psrnet meets are made between two hands. The other eleven leads share the rest.
_LEAD_I_SHARE, _HAND_HELD_SHARE = 0.38, 0.07
_HANDS_SWAPPED, _OTHERS_NEGATED = 0.2, 0.4


@dataclass(frozen=True)
class TrainingSet:
    """`returning` has a mean beat for each visit of one person in one lead."""

    leads: list[Lead]
    returning: list[Tensor]
    fingerprints: Tensor

    @classmethod
    def read(cls) -> "TrainingSet":
        chapman, cinc, ptb, ptbxl = Chapman(), CinC2017(), PTB(), PTBXL()
        # Beats are found in the first lead, and lead II shows them best.
        order = sorted(TWELVE_LEADS, key=lambda lead: lead != "II")
        patients = list(recordings(chapman, entries_for("weights", chapman), order))
        hand_held = list(recordings(cinc, entries_for("weights", cinc)))
        unseen = {entry.person for entry in repeat_visits(held_out=True)[1]}
        lead_one = [
            *recordings(ptb, ptb.catalog().entries),
            *recordings(ptbxl, (entry for entry in ptbxl.catalog().entries if entry.person not in unseen)),
        ]
        by_lead = {lead: donors(patients, number) for number, lead in enumerate(order)}
        other_share = (1 - _LEAD_I_SHARE - _HAND_HELD_SHARE) / (len(order) - 1)
        leads = [
            Lead(torch.cat([by_lead.pop("I"), donors(lead_one)]), _LEAD_I_SHARE, _HANDS_SWAPPED),
            Lead(turned_upright(donors(hand_held)), _HAND_HELD_SHARE, _HANDS_SWAPPED),
            *(Lead(each, other_share, _OTHERS_NEGATED) for each in by_lead.values()),
        ]
        visits = list(recordings(*repeat_visits(held_out=False), TWELVE_LEADS))
        return cls(leads, _returning(), fingerprints([*patients, *hand_held, *lead_one, *visits]).unique())


def _returning() -> list[Tensor]:
    visits = defaultdict(list)
    for entry, record in records(*repeat_visits(held_out=False), TWELVE_LEADS):
        for lead in TWELVE_LEADS:
            recording = prepare(one_lead(record, lead))
            if recording.n_beats >= LEAST_BEATS:
                visits[entry.person, lead].append(standard_beats(recording, RATE_EXPONENT, "centre").mean(0))
    return [torch.stack(beats) for beats in visits.values()]
