from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import sawtooth, square

from psrnet.datasets.ecgid import ECGID
from psrnet.datasets.heartprint import Heartprint
from psrnet.datasets.ptbxl import PTBXL
from psrnet.datasets.synthetic import Synthetic
from psrnet.ecg.prepare import prepare
from psrnet.ecg.quality import require_ecg
from psrnet.errors import InputError
from psrnet.io.record import Record

FS = 250.0
TIME = np.arange(3000) / FS
RHYTHMS_HZ = (0.5, 0.8, 1.0, 1.2, 1.7, 2.5, 3.3)


def passes(record):
    with suppress(InputError):
        require_ecg(prepare(record))
        return True
    return False


def noise(seed, exponent=0):
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(size=len(TIME)))
    return np.fft.irfft(spectrum * np.arange(1, len(spectrum) + 1) ** (-exponent / 2))


def phase(hz):
    return 2 * np.pi * hz * TIME


def synthetic(n_people, fs=FS):
    people = Synthetic(n_people, 1, 1, duration_s=12, fs=fs)
    return [people.read(entry) for entry in people.catalog().entries]


NOT_ECG = {
    "noise": [noise(seed, exponent) for seed in range(5) for exponent in (-1, 0, 1, 2, 3)],
    "sine": [np.sin(phase(hz)) + size * noise(0) for hz in (*RHYTHMS_HZ, 7, 15, 31) for size in (0, 0.2)],
    "clipped sine": [np.clip(np.sin(phase(hz)), -0.5, 0.5) for hz in RHYTHMS_HZ],
    "square": [square(phase(hz), duty) for hz in RHYTHMS_HZ for duty in (0.1, 0.2, 0.5)],
    "sawtooth": [sawtooth(phase(hz), width) for hz in RHYTHMS_HZ for width in (0.5, 1)],
    "mains": [np.sin(phase(hz)) + size * noise(1) for hz in (50, 60) for size in (0, 0.05)],
    "spike": [(TIME == 6) + size * noise(2) for size in (0, 0.01)],
    "spike train": [1.0 * (np.arange(len(TIME)) % round(FS / hz) == 0) for hz in RHYTHMS_HZ],
    "ramp": [TIME],
    "missing": [TIME * np.nan],
}


@pytest.mark.parametrize("kind", NOT_ECG)
@pytest.mark.parametrize("sign", [1, -1])
def test_what_is_no_ecg_is_refused(kind, sign):
    assert [n for n, signal in enumerate(NOT_ECG[kind]) if passes(Record(sign * signal[None], FS))] == []


@pytest.mark.parametrize(("fs", "gain"), [(130, 1000), (250, -1), (1000, 1e-3)])
def test_an_ecg_passes_at_any_rate_unit_and_polarity(fs, gain):
    assert all(passes(replace(record, signal=gain * record.signal)) for record in synthetic(8, fs))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda record: replace(record, signal=record.signal * 0 + 3), "flat line"),
        (lambda record: replace(record, signal=record.signal[:, :500]), "too short"),
        (lambda record: replace(record, signal=record.signal[:, :800]), "too few usable beats"),
        (lambda record: replace(record, fs=FS / 2), r"125 Hz \(--fs\)"),
        (lambda record: replace(record, fs=FS / 4), r"62.5 Hz \(--fs\)"),
        (lambda record: replace(record, fs=FS * 3), r"750 Hz \(--fs\)"),
        (lambda record: replace(record, fs=FS / 4, rate_source="its header"), "62.5 Hz.*header.*--force-fs"),
    ],
)
def test_a_refusal_gives_file_and_reason(spoil, cause):
    (record,) = synthetic(1)
    with pytest.raises(InputError, match=f"{record.source}: .*{cause}"):
        require_ecg(prepare(spoil(record)))


@pytest.mark.parametrize("kind", [ECGID, Heartprint, PTBXL])
def test_nearly_all_real_recordings_pass(real_data, kind):
    database = kind(real_data / kind.folder)
    entries = database.catalog().entries
    assert np.mean([passes(database.read(entry)) for entry in entries[:: len(entries) // 60]]) >= 0.96
