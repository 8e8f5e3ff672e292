import json
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from psrnet.errors import InputError
from psrnet.io.reader import read_record

_WATCH_ENGLISH = """\
Name,Zo\u00eb Quill
Date of Birth,"Jan 5, 1980"
Recorded Date,2021-03-04 10:11:12 +0100
Symptoms,
Software Version,1.90
Device,"Watch5,4"
Sample Rate,513.625 hertz


Lead,Lead I
Unit,\u00b5V

""".splitlines()
_WATCH_GERMAN = """\
Name,Zo\u00eb Quill
Geburtsdatum,05.01.1980
Softwareversion,2
Messrate,513,625\u00a0Hertz


Ableitung,Ableitung I
Einheit,\u00b5V

""".splitlines()


def _watch_export(ecg, german):
    samples = [f"{x * 1000 + 0.05:.3f}" for x in ecg]
    return _WATCH_GERMAN + [x.replace(".", ",") for x in samples] if german else _WATCH_ENGLISH + samples


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("delimiter", ",;")
@pytest.mark.parametrize("german", [False, True])
def test_apple_watch(german, delimiter, encoding, ecg, save):
    lines = [line.replace(",", delimiter, 1) for line in _watch_export(ecg, german)]
    record = read_record(save(lines, encoding=encoding))
    assert (record.fs, record.leads) == (513.625, ("I",))
    assert_allclose(record.signal[0], ecg + 0.00005, atol=1e-9)


@pytest.mark.parametrize("german", [False, True])
def test_no_damage_to_a_watch_export_lets_name_or_birth_out(german, ecg, save, caplog):
    lines = _watch_export(ecg[:40], german)
    damaged = [lines[:kept] + tail for kept in range(12) for tail in ([], lines[12:], ["1.5,2.5"] * 9)]
    for content in [*damaged, lines + lines]:
        for leads in (None, ["V5"]):
            try:
                shown = repr(read_record(save(content), fs=500, leads=leads).leads)
            except InputError as error:
                shown = error.cause
            assert not any(secret in shown + caplog.text for secret in ("Quill", "1980"))


@pytest.mark.parametrize(
    "sensor_time", [str, lambda nanoseconds: f"{nanoseconds:.5E}"], ids=["as logged", "Excel"]
)
def test_polar_sensor_logger(sensor_time, ecg, save):
    lines = ["Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]"]
    for n, x in enumerate(ecg):
        phone = (datetime(2024, 1, 31, 9) + timedelta(seconds=n // 73 * 73 / 130)).isoformat(
            timespec="milliseconds"
        )
        lines.append(
            f"{phone};{sensor_time(599616 * 10**12 + n * 10**9 // 130)};{n / 0.13:.6f};{x * 1000:.0f}"
        )
    record = read_record(save(lines, "polar.txt"))
    assert record.fs == 130
    assert_allclose(record.signal[0], ecg)


def _opensignals(counts, sensors):
    device = {
        "sampling rate": 1000,
        "column": ["nSeq", "I1", "I2", "O1", "O2", "A1", "A2"],
        "label": ["A1", "A2"],
        "sensor": sensors,
        "resolution": [4, 1, 1, 1, 1, 10, 10],
    }
    header = [
        "# OpenSignals Text File Format",
        f"# {json.dumps({'20:16:02:26:60:88': device})}",
        "# EndOfHeader",
    ]
    return header + [f"{n % 16}\t0\t0\t1\t1\t{n % 9}\t{count:.0f}\t" for n, count in enumerate(counts)]


def test_opensignals_finds_the_ecg_by_its_sensor(ecg, save):
    counts = (512 + 200 * ecg).round()
    record = read_record(save(_opensignals(counts, ["EDA", "ECGBIT"])))
    assert (record.fs, record.leads) == (1000, ("I",))
    assert_allclose(record.signal[0], counts)

    unnamed = save(_opensignals(counts, ["RAW", "RAW"]))
    with pytest.raises(InputError, match=r"A1.*A2.*--lead"):
        read_record(unnamed)
    assert_allclose(read_record(unnamed, leads=["a2"]).signal[0], counts)
    with pytest.raises(InputError, match="no ECG"):
        read_record(save(_opensignals(counts, ["EDA", "EMG"])))
    with pytest.raises(InputError, match="damaged OpenSignals header"):
        read_record(save(_opensignals(counts, None)))


def test_heartprint_is_known_by_its_content(ecg, save):
    signal = np.resize(ecg, 3747)
    record = read_record(save([*signal, *range(26, 3700, 230), *[0] * (7500 - 3747 - 16)], "renamed.dat"))
    assert record.fs == 250
    assert_allclose(record.signal[0], signal)
    with pytest.raises(InputError, match="--fs"):
        read_record(save(np.resize(ecg, 7500)))
