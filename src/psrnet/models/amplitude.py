"""The height of the QRS complex, which standard beats scale away. It is evidence only on one device."""

import zlib
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from psrnet.beats.standard import qrs_heights, unscaled_beats
from psrnet.ecg.recording import Recording

# In natural logarithms. One person's height changes by about 0.16 between days, and a poor contact by more.
_LARGEST_GAP = 0.7
_CODES = 2**24  # Single precision holds these exactly.


def amplitude_of(recordings: Sequence[Recording], same_device: bool) -> Tensor:
    """The logarithm of the QRS height, and a code for device and lead: NaN if unknown or mixed."""
    codes = {_code(each, same_device) for each in recordings}
    beats = (unscaled_beats(each, each.filtered[0], each.peaks[each.kept], 0.0) for each in recordings)
    height = np.mean([np.log(qrs_heights(np.median(each, axis=0))) for each in beats])
    return torch.tensor([float(height), codes.pop() if len(codes) == 1 else torch.nan])


def amplitude_gaps(probes: Tensor, references: Tensor) -> Tensor:
    """Shape (probes, references). A probe has no gaps unless it shares its device with every reference.

    Otherwise the references that it cannot be compared with would gain on the rest.
    """
    comparable = (probes[:, 1:] == references[:, 1]).all(dim=1, keepdim=True)
    return comparable * (probes[:, :1] - references[:, 0]).abs().clamp(max=_LARGEST_GAP)


def _code(recording: Recording, same_device: bool) -> float:
    device = "the same" if same_device else recording.device
    return zlib.crc32(ascii((device, recording.leads[0])).encode()) % _CODES if device else torch.nan
