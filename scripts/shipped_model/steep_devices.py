"""Devices with a steep low-pass filter, which rings after every QRS complex."""

import numpy as np
import torch
from scipy import signal

from psrnet.beats.standard import STEP_MS, TIMES_MS

_HZ = np.fft.rfftfreq(len(TIMES_MS), STEP_MS / 1000)
_RATES_HZ = (125, 128, 135, 200, 250, 500)
_ORDERS, _LOW_PASS_HZ, _HIGH_PASS_HZ = (5, 13), (24.0, 48.0), (0.3, 1.2)
_CHEBYSHEV_SHARE, _RIPPLE_DB = 0.25, 0.5
_ZERO_PHASE_SHARE = 0.15


def steep_responses(count: int, rng: np.random.Generator) -> torch.Tensor:
    """Complex gains for standard beats, a row a device."""
    return torch.from_numpy(np.stack([_response(rng) for _ in range(count)]).astype(np.complex64))


def _response(rng: np.random.Generator) -> np.ndarray:
    fs, order, corner = rng.choice(_RATES_HZ), rng.integers(*_ORDERS), rng.uniform(*_LOW_PASS_HZ)
    family = "cheby1" if rng.random() < _CHEBYSHEV_SHARE else "butter"
    low = signal.iirfilter(order, corner, rp=_RIPPLE_DB, btype="lowpass", ftype=family, fs=fs, output="sos")
    high = signal.butter(1, rng.uniform(*_HIGH_PASS_HZ), "highpass", fs=fs, output="sos")
    response = signal.sosfreqz(np.r_[low, high], np.minimum(_HZ, fs / 2), fs=fs)[1]
    if rng.random() < _ZERO_PHASE_SHARE:
        return np.abs(response)
    return response
