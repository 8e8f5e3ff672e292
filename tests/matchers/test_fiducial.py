import numpy as np
import pytest

from psrnet.beats.standard import TIMES_MS, standard_beats
from psrnet.ecg.prepare import prepare
from psrnet.io.record import Record


def recording(s_depth, sign=1):
    ms = np.arange(0, 8000, 2.0) % 800 - 400
    waves = ((1.0, 0, 10), (-s_depth, 40, 10), (0.4, 260, 40))
    signal = sum(height * np.exp(-0.5 * ((ms - at) / width) ** 2) for height, at, width in waves)
    return prepare(Record(sign * signal[None], 500.0))


def r_times(fiducial):
    beats = [standard_beats(recording(depth), 0.6, fiducial).mean(dim=0) for depth in (2.0, 3.5)]
    return [TIMES_MS[beat.argmax()] for beat in beats]


def test_the_centre_stays_put_where_the_peak_jumps_from_r_to_s():
    assert np.ptp(r_times("peak")) >= 36
    assert np.ptp(r_times("centre")) <= 4


@pytest.mark.parametrize("s_depth", [0.2, 1.0, 2.5])
def test_the_centre_is_the_same_either_way_up(s_depth):
    upright, negated = (standard_beats(recording(s_depth, sign), 0.6, "centre").mean(0) for sign in (1, -1))
    assert np.allclose(upright, -negated, atol=0.02)
