"""Real beats from which the simulation makes its people."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from psrnet.beats.standard import TIMES_MS, fiducials, qrs_heights, unscaled_beats
from psrnet.ecg.recording import Recording
from psrnet.ecg.vectorcardiogram import INDEPENDENT_LEADS, KORS

RATE_EXPONENT = 0.6
LEAST_BEATS = 4
_QRS, _T_WAVE = np.abs(TIMES_MS) < 90, np.abs(TIMES_MS - 240) < 60


def donor(recording: Recording, lead: int = 0) -> Tensor:
    """Five standard beats: the means of the lead's earlier and later beats, then the heart's X, Y and Z.

    The last three are zero unless the recording has the leads to compute them.
    """
    signal = recording.filtered[lead]
    origins = fiducials(replace(recording, filtered=signal[None]), "centre")
    beats = unscaled_beats(recording, signal, origins, RATE_EXPONENT)
    halves = np.stack([half.mean(axis=0) for half in np.array_split(beats, 2)]) / qrs_heights(beats.mean(0))
    axes = np.zeros((3, len(TIMES_MS)))
    if set(INDEPENDENT_LEADS) <= set(recording.leads):
        frank = KORS @ recording.filtered[[recording.leads.index(name) for name in INDEPENDENT_LEADS]]
        axes = np.stack([unscaled_beats(recording, each, origins, RATE_EXPONENT).mean(0) for each in frank])
        axes /= max(np.linalg.norm(axes[:, _QRS], axis=0).max(), np.finfo(np.float32).tiny)
    return torch.from_numpy(np.concatenate([halves, axes])).float()


def donors(recordings: Iterable[Recording], lead: int = 0) -> Tensor:
    usable = (each for each in recordings if each.n_beats >= LEAST_BEATS and each.filtered[lead].any())
    return torch.stack([donor(each, lead) for each in usable])


def turned_upright(hand_held: Tensor) -> Tensor:
    """Blending an upright beat with one of swapped hands would cancel both."""
    qrs, t_wave = (hand_held[:, 0, torch.from_numpy(part)] for part in (_QRS, _T_WAVE))
    return hand_held * torch.where(qrs.amax(1) + qrs.amin(1) + t_wave.mean(1) < 0, -1, 1)[:, None, None]
