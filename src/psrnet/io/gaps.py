"""Room for the samples that were lost, so that the others keep their true times."""

from pathlib import Path

import numpy as np

from psrnet.io.limits import check_duration, check_samples

LOSS_NOTE = "lost samples were left as gaps"


def with_gaps(path: Path, signal: np.ndarray, fs: float, rows: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """`signal` (leads, samples) with `lengths[i]` NaN before row `rows[i]`."""
    if not len(rows):
        return signal
    length = signal.shape[1] + lengths.sum()
    check_duration(path, length / fs)
    check_samples(path, length * len(signal))
    runs = np.c_[np.diff(rows, prepend=0, append=signal.shape[1]), np.r_[lengths, 0]].astype(int).ravel()
    is_sample = np.repeat(np.arange(len(runs)) % 2 == 0, runs)
    spread = np.full((len(signal), len(is_sample)), np.nan)
    for lead, values in zip(spread, signal, strict=True):
        lead[is_sample] = values
    return spread


def loss_notes(lengths: np.ndarray, n_samples: int, fs: float) -> tuple[str, ...]:
    """How much the gaps of these `lengths` take of `n_samples`, which count them in."""
    if not (lost := int(lengths.sum())):
        return ()
    n_gaps, longest = np.count_nonzero(lengths), f"{lengths.max() / fs:,.3f} s"
    where = f"in {n_gaps:,} gaps of up to {longest}" if n_gaps > 1 else f"in one gap of {longest}"
    return (f"{LOSS_NOTE}: {lost:,} of {n_samples:,} samples ({lost / n_samples:.1%}), {where}",)
