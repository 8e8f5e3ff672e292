import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from psrnet.datasets.synthetic import Synthetic
from psrnet.ecg.noise import left_out_sentence, without_noise
from psrnet.ecg.prepare import prepare
from psrnet.ecg.quality import is_ecg
from psrnet.io.record import Record

FS = 250
_PEOPLE = Synthetic(2, 1, 1, duration_s=60, fs=FS, ectopic_rate=0)
_ENTRY, _OTHER = _PEOPLE.catalog().entries
_ECG, _PEAKS = _PEOPLE.read(_ENTRY).signal[0], _PEOPLE.true_beats(_ENTRY)[0]
_WHITE = np.random.default_rng(0).normal(size=len(_ECG))
_NOISES = {
    "faint": 0.1 * _WHITE,
    "loud": 5 * _WHITE,
    "wandering": 0.2 * np.cumsum(_WHITE),
    "hum": np.sin(2 * np.pi * 50 * np.arange(len(_ECG)) / FS) + 0.1 * _WHITE,
}


def _prepared(signal, fs=FS):
    return prepare(Record(signal[None], fs))


@pytest.mark.parametrize("kind", _NOISES)
@pytest.mark.parametrize(
    ("seconds", "spoilt"), [(32, [(0, 20)]), (60, [(0, 12), (24, 40), (50, 60)]), (40, [(15, 25)])]
)
def test_noise_is_left_out_and_the_true_beats_remain(kind, seconds, spoilt):
    signal = _ECG[: seconds * FS].copy()
    for start, stop in spoilt:
        signal[start * FS : stop * FS] = _NOISES[kind][start * FS : stop * FS]
    whole = _prepared(signal)
    recording = without_noise(whole)
    assert is_ecg(recording)
    assert_allclose(np.array(recording.left_out) / FS, spoilt, atol=1.5)
    assert np.abs(recording.peaks[recording.kept, None] - _PEAKS).min(axis=1).max() < 8
    assert recording.heart_rate_bpm == pytest.approx(60 * FS / np.median(np.diff(_PEAKS)), rel=0.05)
    assert_array_equal(recording.raw, whole.raw)
    assert f"of {seconds}.0 s were left out as noise" in left_out_sentence(recording)


@pytest.mark.parametrize("kind", _NOISES)
def test_pure_noise_is_still_refused(kind):
    assert not is_ecg(without_noise(_prepared(_NOISES[kind])))


def test_a_wrong_rate_is_not_mistaken_for_noise():
    assert not is_ecg(without_noise(_prepared(_ECG, FS / 4)))


@pytest.mark.parametrize("middle", [_ECG, _ECG * np.nan, -_PEOPLE.read(_OTHER).signal[0]])
def test_a_gap_or_a_run_of_other_beats_is_no_noise(middle):
    recording = _prepared(np.r_[_ECG[:6000], middle[6000:9000], _ECG[9000:]])
    assert without_noise(recording) is recording
