"""Lost packets, false clocks, other signals, and lines that are lists."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from psrnet.errors import InputError
from psrnet.io.reader import read_record


def _without(ecg, rows):
    return np.where(np.isin(np.arange(len(ecg)), rows), ecg, np.nan)


def test_stamps_tell_how_often_a_counter_went_round(ecg, save):
    rows = np.r_[:300, 304:700, 700 + 512 + 8 : 2000]
    lines = [f"{n % 256},{ecg[n]},{1.7e9 + n // 4 * 0.016 + n % 4 * 1e-4:.4f}" for n in rows]
    record = read_record(save(["Sample Index,EXG Channel 0,Timestamp", *lines]))
    assert record.fs == 250 and "524 of 2,000 samples (26.2%)" in record.notes[0]
    assert_allclose(record.signal[0], _without(ecg, rows))


@pytest.mark.parametrize(
    "rows",
    [np.r_[:500, 492:2000], np.r_[:500, 508:516, 500:508, 516:2000], np.r_[:500, 700:2000]],
    ids=["repeated", "out of order", "most of a turn lost"],
)
@pytest.mark.parametrize("step", [1, 2])
def test_a_counter_that_steps_back(rows, step, ecg, save):
    record = read_record(save(["counter,ecg", *(f"{n % 256 * step},{ecg[n]}" for n in rows)]), fs=250)
    assert len(record.notes) == 1
    assert_allclose(record.signal[0], _without(ecg, rows))


def test_a_garbled_count_loses_nothing(ecg, save):
    lines = [f"{n % 256 if n != 155 else 55},{x}" for n, x in enumerate(ecg)]
    assert_allclose(read_record(save(["n,ecg", *lines]), fs=250).signal[0], ecg)


def test_stamps_that_catch_up_after_a_stall_lose_nothing(ecg, save):
    times = np.arange(len(ecg)) / 250
    times[800:900] = times[900] - np.arange(100, 0, -1) * 1e-5
    record = read_record(save(["time,ecg", *(f"{t:.5f},{x}" for t, x in zip(times, ecg, strict=True))]))
    assert (record.fs, record.notes) == (250, ())
    assert_allclose(record.signal[0], ecg)


def test_stamps_of_arrival_yield_to_the_given_rate_aloud(ecg, save):
    path = save(
        ["timestamp,ecg", *(f"{1.7e9 + n // 100 * 0.4 + n % 100 / 1000:.3f},{x}" for n, x in enumerate(ecg))]
    )
    for fs, notes in ((None, 0), (250, 0), (275, 1)):
        record = read_record(path, fs=fs)
        assert (record.fs, len(record.notes)) == (fs or 250, notes)
        assert_allclose(record.signal[0], ecg)
    assert "250 Hz, not the 275 Hz" in record.notes[0] and "9% of its samples may be lost" in record.notes[0]


def test_beat_times_are_no_clock(ecg, save):
    path = save(["ecg,beats", *(f"{x},{f'{n * 0.85:.2f}' * (n < 9)}" for n, x in enumerate(ecg))])
    assert read_record(path, fs=250).fs == 250
    with pytest.raises(InputError, match=r"ends long before the samples.*--fs"):
        read_record(path)


@pytest.mark.parametrize(
    "header",
    [
        "# Labels:= BCG",
        "Phonocardiogram",
        "raw_scg",
        "Unit: mV\nPCG",
        "Signal type: PPG\nvalue",
        "Heart sound",
    ],
)
def test_a_label_that_names_another_signal_is_believed(header, ecg, save):
    path = save([header, *ecg])
    for leads, cause in ((None, "holds no ECG"), ("I", "has no lead I")):
        with pytest.raises(InputError, match=cause):
            read_record(path, fs=250, leads=leads)
    assert_allclose(read_record(path, fs=250, leads=1).signal[0], ecg)


@pytest.mark.parametrize("separator", [" ", "\t", ",", "; "])
@pytest.mark.parametrize("opening", ["", "ECG: ", "My recording\n"])
def test_all_samples_on_one_line(separator, opening, ecg, save):
    assert_allclose(read_record(save([opening + separator.join(map(str, ecg))]), fs=250).signal[0], ecg)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{t:.2f} PPG: {other}\n{t:.2f} ECG: {values}"),
        ("time,type,samples", '{t:.2f},PPG,"{other}"\n{t:.2f},ECG,"{values}"'),
        ("fs = 250", "{n} ecg={values}"),
        ("fs = 250\nseq,samples", '{n},"{values}"'),
    ],
)
def test_packets_in_lists_keep_their_times(header, row, ecg, save):
    rows = np.r_[:600, 620:2000].reshape(-1, 20)
    lines = [row.format(t=at[0] / 250, n=at[0] // 20, values=ecg[at].tolist(), other=[7] * 20) for at in rows]
    record = read_record(save([header, *lines]))
    assert (record.fs, record.leads) == (250, ("I",))
    assert_allclose(record.signal[0], _without(ecg, rows))


def test_a_first_row_of_zeros_is_a_sample_only_if_it_fits(ecg, save):
    lines = [f"{n % 256}, {x}, 09:00:{n / 250:06.3f}" for n, x in enumerate(ecg)]
    assert_allclose(read_record(save(["0.0,0.0,0.0", *lines])).signal[0], ecg)
    lines = [f"{n / 250},{x}" for n, x in enumerate(ecg, 1)]
    assert_allclose(read_record(save(["0,0", *lines])).signal[0], np.r_[0, ecg])
