"""The filters of straps, watches and clinical devices, applied to standard beats."""

import numpy as np
import torch
from scipy import signal
from torch import Tensor

from psrnet.beats.standard import STEP_MS, TIMES_MS, levelled, qrs_centres_ms

_HZ = np.fft.rfftfreq(len(TIMES_MS), STEP_MS / 1000)
# The upper end also stands for the anti-aliasing filter of a device that samples at 100 to 130 Hz.
_LOW_PASS_SHARE, _LOW_PASS_HZ = 0.65, (24.0, 50.0)
_HIGH_PASS_SHARE, _HIGH_PASS_HZ = 0.35, (0.5, 4.0)
_CAUSAL_SHARE = 0.35


def device_responses(count: int, rng: np.random.Generator) -> Tensor:
    """Complex gains, a row a device. Analogue filters also bend the phase; digital ones often do not."""
    responses = np.ones((count, len(_HZ)), complex)
    for response in responses:
        if rng.random() < _LOW_PASS_SHARE:
            low = _butterworth(int(rng.integers(2, 6)), rng.uniform(*_LOW_PASS_HZ), "lowpass")
            response *= low if rng.random() < _CAUSAL_SHARE else np.abs(low) ** 2
        if rng.random() < _HIGH_PASS_SHARE:
            corner = np.exp(rng.uniform(*np.log(_HIGH_PASS_HZ)))
            response *= _butterworth(int(rng.integers(1, 3)), corner, "highpass")
    return torch.from_numpy(responses.astype(np.complex64))


def through_devices(beats: Tensor, responses: Tensor, jitter_ms: float = 0.0, centred: bool = True) -> Tensor:
    """Each beat filtered by its row of `responses`, then centred and levelled again as a real one is.

    Unless `centred`, the centre of the QRS complex goes back to where it was.
    """
    # Without the line between its ends a beat joins up with itself, as the Fourier transform assumes.
    line = torch.lerp(beats[:, :1], beats[:, -1:], torch.linspace(0, 1, beats.shape[1]))
    spectra = torch.fft.rfft(beats - line) * responses
    late_ms = qrs_centres_ms(torch.fft.irfft(spectra)) + jitter_ms * torch.randn(len(beats), 1)
    late_ms = late_ms if centred else late_ms - qrs_centres_ms(beats)
    turns = 2 * torch.pi * beats.new_tensor(_HZ) * late_ms / 1000
    return levelled(torch.fft.irfft(spectra * torch.complex(turns.cos(), turns.sin())) + line)


def _butterworth(order: int, corner_hz: float, kind: str) -> np.ndarray:
    return signal.freqs(*signal.butter(order, corner_hz, kind, analog=True), _HZ)[1]
