"""Seeded synthetic people, for demonstrations and tests. Figures measured on them say nothing of real ECG."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from psrnet.datasets.base import Catalog, Database, Entry
from psrnet.datasets.heart_model import Heart
from psrnet.errors import PsrnetError
from psrnet.io.leads import MissingLeadError
from psrnet.io.record import Record

# Dower's lead vectors: each lead as a mix of X, Y and Z.
_I, _II = np.array([0.632, -0.235, 0.059]), np.array([0.235, 1.066, -0.132])
_STANDARD_LEADS = {
    "I": _I,
    "II": _II,
    "III": _II - _I,
    "aVR": -(_I + _II) / 2,
    "aVL": _I - _II / 2,
    "aVF": _II - _I / 2,
    "V1": np.array([-0.515, 0.157, -0.917]),
    "V2": np.array([0.044, 0.164, -1.387]),
    "V3": np.array([0.882, 0.098, -1.277]),
    "V4": np.array([1.213, 0.127, -0.601]),
    "V5": np.array([1.125, 0.127, -0.086]),
    "V6": np.array([0.831, 0.076, 0.230]),
}
_LEAD_SETS = {1: {"I": _I}, 3: dict(zip("XYZ", np.eye(3), strict=True)), 12: _STANDARD_LEADS}
_FIRST_DAY = date(2020, 1, 1)
_RECORD_VARIATION, _BEAT_VARIATION = 0.04, 0.05


class Synthetic(Database):
    """`drift` is the change between days as a share of the difference between people."""

    name = "synthetic"

    def __init__(
        self,
        n_people: int = 12,
        n_days: int = 2,
        records_per_day: int = 2,
        duration_s: float = 30.0,
        fs: float = 500.0,
        n_leads: int = 1,
        noise_mv: float = 0.04,
        drift: float = 0.2,
        ectopic_rate: float = 0.02,
        seed: int = 0,
    ) -> None:
        if n_leads not in _LEAD_SETS:
            raise PsrnetError(f"synthetic people have 1, 3 or 12 leads, not {n_leads}; change data.n_leads")
        if min(n_people, n_days, records_per_day, duration_s, fs) <= 0 or seed < 0:
            raise PsrnetError("synthetic people need positive counts, duration and rate, and a seed from 0")
        self.n_people, self.n_days, self.records_per_day = n_people, n_days, records_per_day
        self.duration_s, self.fs, self.seed = duration_s, fs, seed
        self.noise_mv, self.drift, self.ectopic_rate = noise_mv, drift, ectopic_rate
        self.short_records = duration_s < 100
        self._lead_vectors = _LEAD_SETS[n_leads]

    def catalog(self) -> Catalog:
        entries = []
        for person, day, take in np.ndindex(self.n_people, self.n_days, self.records_per_day):
            name = f"s{self.seed}p{person:04d}"
            session = (_FIRST_DAY + timedelta(weeks=day)).isoformat()
            entries.append(Entry(f"{name}/{day}/{take}", name, session))
        return Catalog(entries)

    def read(self, entry: Entry, leads: Sequence[str] | None = None) -> Record:
        names = tuple(leads or list(self._lead_vectors)[:1])
        if not set(names) <= set(self._lead_vectors):
            raise MissingLeadError(
                entry.key, f"has only {', '.join(self._lead_vectors)}; data.n_leads may be 1, 3 or 12"
            )
        dipole = self._dipole(entry)
        signal = np.stack([self._lead_vectors[name] @ dipole + self._noise(entry, name) for name in names])
        return Record(signal, self.fs, names, entry.key)

    def true_beats(self, entry: Entry) -> tuple[np.ndarray, np.ndarray]:
        """The sample number of each R peak, and whether its beat is ectopic."""
        times, ectopic = self._rhythm(entry)
        return np.round(times * self.fs).astype(int), ectopic

    def _rng(self, entry: Entry, depth: int, stream: int = 0) -> np.random.Generator:
        """Random numbers shared by a person (depth 1), a day (2) or a record (3)."""
        place = [int(part) for part in entry.key.partition("p")[2].split("/")]
        return np.random.default_rng([self.seed, depth, stream, *place[:depth]])

    def _heart(self, entry: Entry) -> Heart:
        person = Heart.draw(self._rng(entry, 1))
        return person.varied(self._rng(entry, 2), self.drift).varied(self._rng(entry, 3), _RECORD_VARIATION)

    def _rhythm(self, entry: Entry) -> tuple[np.ndarray, np.ndarray]:
        rng = self._rng(entry, 3, stream=1)
        interval = self._heart(entry).interval_s * np.exp(self._rng(entry, 2, stream=1).normal(0, 0.07))
        count = int(self.duration_s / interval * 1.2) + 2
        breathing = 0.03 * np.sin(np.arange(count) * interval * 1.6 + rng.uniform(0, 2 * np.pi))
        times = np.cumsum(interval * (1 + breathing + rng.normal(0, 0.015, count))) - 0.4 * interval
        ectopic = rng.random(count) < self.ectopic_rate
        times[ectopic] -= 0.35 * interval
        inside = times < self.duration_s - 0.1
        return times[inside], ectopic[inside]

    def _dipole(self, entry: Entry) -> np.ndarray:
        rng, heart = self._rng(entry, 3, stream=2), self._heart(entry)
        clock = np.arange(round(self.duration_s * self.fs)) / self.fs
        dipole = np.zeros((3, len(clock)))
        times, ectopic = self._rhythm(entry)
        interval = float(np.median(np.diff(times))) if len(times) > 1 else heart.interval_s
        for time, is_ectopic in zip(times, ectopic, strict=True):
            near = slice(*np.searchsorted(clock, [time - 0.35, time + 0.6]))
            source = (heart.ventricular() if is_ectopic else heart).varied(rng, _BEAT_VARIATION)
            dipole[:, near] += source.beat(clock[near] - time, interval)
        return dipole

    def _noise(self, entry: Entry, lead: str) -> np.ndarray:
        rng = self._rng(entry, 3, stream=3 + list(self._lead_vectors).index(lead))
        clock = np.arange(round(self.duration_s * self.fs)) / self.fs
        phases = rng.uniform(0, 2 * np.pi, 2)
        wander = 3 * np.sin(2 * np.pi * rng.uniform(0.15, 0.35) * clock + phases[0])
        mains = 0.3 * np.sin(2 * np.pi * 50 * clock + phases[1])
        # Scaled so that the noise left after filtering is the same at every rate.
        muscle = rng.normal(0, np.sqrt(self.fs / 500), len(clock))
        return self.noise_mv * (wander + mains + muscle)
