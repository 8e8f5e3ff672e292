"""A split whose probes are made harder. References and training data stay as they are."""

import hashlib
import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from numbers import Real

import numpy as np
from scipy.signal import resample_poly

from psrnet.datasets.base import Entry
from psrnet.datasets.nstdb import NoiseRecords
from psrnet.ecg.added_noise import with_noise
from psrnet.ecg.recording import Recording
from psrnet.errors import InputError, PsrnetError
from psrnet.evaluation.split import Split
from psrnet.io.record import Record

_MADE_KINDS = ("white", "mains")
_WIDEST_DB = 200


@dataclass(frozen=True, kw_only=True)
class Noise:
    """A probe's noise follows from `seed` and its record's name, so only its size changes with `snr_db`."""

    kind: str = "ma"
    snr_db: float | None = 12
    seed: int = 0
    mains_hz: float = 50
    root: str | None = None

    def __post_init__(self) -> None:
        if self.kind not in (kinds := (*NoiseRecords.kinds, *_MADE_KINDS)):
            raise PsrnetError(f"stress.kind is {self.kind!r}, but must be one of {', '.join(kinds)}")
        if self.snr_db is not None and not (_is_number(self.snr_db) and abs(self.snr_db) <= _WIDEST_DB):
            raise PsrnetError(
                f"stress.snr_db is {self.snr_db}; give decibels such as 24,12,6, or null for no noise"
            )
        if not (_is_number(self.seed) and isinstance(self.seed, int) and self.seed >= 0):
            raise PsrnetError(f"stress.seed must be a whole number from 0, not {self.seed}")
        if not (_is_number(self.mains_hz) and self.mains_hz > 0):
            raise PsrnetError(f"stress.mains_hz must be positive, not {self.mains_hz}")
        if self.kind != "mains" and self.mains_hz != Noise.mains_hz:
            raise PsrnetError("stress.mains_hz acts only with stress.kind=mains")
        if self.kind in NoiseRecords.kinds and not (self._database.root / f"{self.kind}.hea").is_file():
            raise InputError(
                self._database.root,
                f"has no noise record {self.kind}: run `psrnet download nstdb`, or set stress.root; "
                "stress.kind=white and mains need no data",
            )

    def apply(self, split: Split) -> Split:
        if self.snr_db is None:
            return split
        probes = [
            self._noisy(probe, split.uncut.get(probe.source, probe), self.snr_db) for probe in split.probes
        ]
        source = "" if self.kind in _MADE_KINDS else f" It is from the {NoiseRecords.credit}."
        note = f"The probes have {self.kind} noise added, at a ratio of {self.snr_db:g} dB.{source}"
        return replace(split, probes=probes, notes=[*split.notes, note], digest_with_noise=None)

    def _noisy(self, probe: Recording, whole: Recording, snr_db: float) -> Recording:
        """A probe that was cut from a record is cut from the noisy record, so noise is all that changes."""
        if not probe.n_samples:
            return probe
        start = probe.offset - whole.offset
        span = start, start + probe.n_samples
        name = int.from_bytes(hashlib.sha256(ascii(probe.source).encode()).digest()[:8])
        rng = np.random.default_rng([self.seed, name])
        noise = np.stack([self._draw(rng, whole.n_samples, whole.fs) for _ in whole.raw])
        return with_noise(whole, noise, snr_db, span).crop(*span)

    def _draw(self, rng: np.random.Generator, length: int, fs: float) -> np.ndarray:
        if self.kind == "white":
            return rng.standard_normal(length)
        if self.kind == "mains":
            if self.mains_hz % fs == 0:
                raise PsrnetError(
                    f"at {fs:g} Hz, hum of {self.mains_hz:g} Hz is a constant; choose another stress.kind"
                )
            return np.sin(2 * np.pi * (self.mains_hz * np.arange(length) / fs + rng.random()))
        ratio = Fraction(fs / self._record.fs).limit_denominator(360)
        channel, needed = (
            self._record.signal[rng.integers(len(self._record.signal))],
            math.ceil(length / ratio) + 1,
        )
        if needed > len(channel):
            channel = np.pad(channel, (0, needed), "reflect")
        start = rng.integers(len(channel) - needed + 1)
        piece = channel[start : start + needed]
        return resample_poly(piece - piece.mean(), ratio.numerator, ratio.denominator, padtype="line")[
            :length
        ]

    @property
    def _database(self) -> NoiseRecords:
        return NoiseRecords(self.root)

    @cached_property
    def _record(self) -> Record:
        record = self._database.read(Entry(self.kind, self.kind), ["1", "2"])
        if not (np.ptp(record.signal, axis=1) > 0).all():
            raise InputError(record.source, "is flat or has gaps; run `psrnet download nstdb` to repair it")
        return record


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
