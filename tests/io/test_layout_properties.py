"""One signal in random layouts: it is read back the same, or refused with the cause, and never misread."""

import gzip
import random

import numpy as np
from numpy.testing import assert_allclose

from psrnet.errors import InputError
from psrnet.io.reader import read_record

_RATE_LINES = (
    "Sample Rate{d}{fs} hertz",
    "# Sampling Rate (Hz):= {fs}.00",
    "サンプルレート{d}{fs}ヘルツ",
    "Частота дискретизации: {fs} Гц",
    "{ms:.6f} msec/sample",
    "Interval={d}{s:.8f} s",
    "Tempo di misura {fs} Hz",
)
_OTHER_LINES = ("", "Session 12", "Low-pass{d}150 Hz", "Exported{d}2024-01-31", "Gain{d}1000", "Age: 61")
_OTHER_COLUMNS = (
    ("Resp", "Ohm", "{n}.5"),
    ("Status", "no_units", "128"),
    ("Note", "", "ok"),
    ("ch9", "V", "0.{n}"),
)


def _table(pick, signal, fs, d, unit):
    """The header's rows and the rows of cells; the ECG is the one column that says so, or the only one."""
    columns = [(pick(["ECG", "Lead I", "EKG 1", "ECG_LA-RA", "心電図"]), unit, "{x}")]
    columns += [column for column in _OTHER_COLUMNS if pick([True, False, False])]
    columns.sort(key=lambda _: pick(range(9)))
    times = [
        ("Time", "s", "{t:.6f}"),
        ("timestamp", "ms", "{ms:.3f}"),
        ("Zeit", "hh:mm:ss", "9:00:{t:07.4f}"),
    ]
    columns = pick([[], *([time] for time in times)]) + columns
    names, units, cells = zip(*columns, strict=True)
    is_timed = names[0] in [name for name, _, _ in times]
    header = pick(
        [
            [[f"{name} [{unit}]" for name, unit in zip(names, units, strict=True)]],
            [names, units],
            [names, ["CAL"] * len(names), units],
            [names, units] + [["", *[str(len(signal))] * (len(names) - 1)]] * is_timed,
        ]
    )
    rows = [
        [cell.format(x=x, n=n % 7, t=n / fs, ms=n * 1000 / fs) for cell in cells]
        for n, x in enumerate(signal)
    ]
    lines = [d.join(row) for row in rows]
    if is_timed and pick([True, False]):
        lines[200:200] = lines[170:200]
    return [d.join(row) for row in header] + lines


def _long_table(pick, signal, fs, d, unit):
    kind, other = pick(["ECG", "ecg_raw", "Lead I"]), pick(["HR", "Heart Rate", "acc_x", "Battery"])
    order, every = pick([(0, 1, 2, 3), (1, 0, 2, 3), (0, 2, 3, 1)]), pick([1, 50])
    rows = [("time", pick(["source", "type", "Kanal"]), "value", "unit")]
    for n, x in enumerate(signal):
        rows += [(f"{n / fs:.6f}", kind, x, unit)] + [(f"{n / fs:.6f}", other, "72", "-")] * (n % every == 0)
    return [d.join(row[at] for at in order) for row in rows]


def _one_cell(pick, signal, fs, d, unit):
    listed = pick(['"{}"', "[{}]", '"[{}]"']).format(pick([",", ", ", " ", ";"]).join(signal))
    return [d.join(["id", "unit", pick(["signal", "ecg"])]), d.join(["a1", unit, listed])]


def _serial_log(pick, signal, fs, d, unit):
    row = pick(["{x}", "ECG:{x}", "HR:72 ECG:{x}", "10:00:{t:06.3f} -> {x}"])
    return [f"Unit: {unit}", *(row.format(x=x, t=n // 8 * 8 / fs) for n, x in enumerate(signal))]


def _file(seed, ecg):
    pick = random.Random(seed).choice
    fs, d = pick([125, 130, 250, 360, 512, 1000]), pick(",;\t")
    unit, scale = pick([("mV", 1), ("uV", 1e3), ("µV", 1e3), ("μV", 1e3), ("V", 1e-3)])
    signal = [f"{x * scale:.7g}" for x in ecg]
    preamble = [pick(_OTHER_LINES), pick([*_RATE_LINES, ""]), pick(_OTHER_LINES)]
    lines = [line.format(d=d, fs=fs, ms=1000 / fs, s=1 / fs) for line in preamble]
    lines += pick([_table, _table, _table, _long_table, _one_cell, _serial_log])(pick, signal, fs, d, unit)
    content = pick(["\n", "\r\n"]).join(lines).encode(pick(["utf-8", "utf-8-sig", "utf-16"]))
    return fs, pick([bytes, bytes, gzip.compress])(content)


def test_a_random_layout_is_read_as_written_or_refused(ecg, tmp_path):
    path, signal, seeds, refused = tmp_path / "random.txt", ecg[:640], range(90), []
    for seed in seeds:
        fs, content = _file(seed, signal)
        path.write_bytes(content)
        try:
            record = read_record(path)
        except InputError as error:
            assert "\n" not in error.cause
            refused.append(error.cause)
        else:
            assert np.isclose(record.fs, fs, rtol=0.002), f"seed {seed}"
            assert_allclose(record.signal[0], signal, atol=1e-9, err_msg=f"seed {seed}")
    assert all("does not state its sampling rate" in cause for cause in refused)
    assert len(refused) <= 0.15 * len(seeds)


def _lossy_file(seed, ecg):
    """The content, its rate, the `fs` that a user would give, and the signal with NaN for what was lost."""
    pick, chance = random.Random(seed).choice, np.random.default_rng(seed)
    fs, size, d = pick([125, 130, 250, 360, 500, 512, 1024]), pick([2, 4, 10, 20]), pick(",;\t")
    n = np.arange(len(ecg))
    packet, is_lost = n // size, chance.random(len(ecg) // size) < pick([0, 0.02, 0.1])
    is_lost[[0, -1]] = False
    late = chance.uniform(0, 0.2 * size / fs, len(is_lost))[packet]
    first = 1_700_000_000 + packet * size / fs
    clocks = {
        "none": None,
        "exact": ("time_s", [f"{t:.6f}" for t in n / fs]),
        "of packets": ("timestamp", [f"{t:.5f}" for t in first]),
        "of late packets": ("timestamp", [f"{t:.5f}" for t in first + late]),
        "in bursts": ("timestamp", [f"{t:.5f}" for t in first + late + n % size * 5e-5]),
    }
    if size > 2:  # Else a loss is hardly longer than the rounding.
        clocks["rounded"] = ("time_ms", n * 1000 // fs)
    counters = {
        "none": None,
        "row": ("index", n + pick([0, 1, 7000])),
        "byte": (pick(["Sample Index", "counter", "ch0"]), (n + pick(range(256))) % 256),
        "decimal": ("seq", n % 200),
        "word": ("Sample Number", (n + 65_000) % 65_536),
        "packet": ("packet_id", packet % 64),
    }
    clock = clocks[pick(list(clocks))]
    counter = counters[pick(list(counters)[clock is None :])]
    beats = np.cumsum(chance.uniform(0.8, 0.9, 12)).round(3)
    decoys = [
        (pick(["rrIntervalList", "beat_time", "R peaks (s)"]), [*beats, *[""] * len(n)]),
        ("distance", np.cumsum(chance.uniform(0.001, 0.002, len(n))).round(5)),
        ("battery", 90 - n // 700),
    ]
    kept = n[~is_lost[packet]]
    columns = [
        (name, [values[at] for at in kept]) for name, values in filter(None, [("ECG", ecg), clock, counter])
    ]
    columns += [(name, values[: len(kept)]) for name, values in decoys if pick([True, False, False])]
    columns.sort(key=lambda _: pick(range(9)))
    lines = [
        d.join(map(str, row)) for row in zip(*([name, *values] for name, values in columns), strict=True)
    ]
    content = pick([bytes, gzip.compress])("\n".join(lines).encode())
    return content, fs, fs if clock is None else pick([None, fs]), np.where(is_lost[packet], np.nan, ecg)


def test_with_lost_packets_and_decoys_each_sample_is_at_its_true_time(ecg, tmp_path):
    for seed in range(80):
        content, fs, given, expected = _lossy_file(seed, ecg)
        (tmp_path / "lossy").write_bytes(content)
        record = read_record(tmp_path / "lossy", fs=given)
        assert np.isclose(record.fs, fs, rtol=0.005), f"seed {seed}"
        found, true = (np.flatnonzero(np.isfinite(one)) for one in (record.signal[0], expected))
        assert_allclose(record.signal[0, found], expected[true], err_msg=f"seed {seed}")
        # Stamps in whole milliseconds leave each gap's length open by as much.
        assert np.abs(np.diff(found) - np.diff(true)).max() <= fs // 500, f"seed {seed}"
        assert np.abs(found / record.fs - true / fs).max() < 0.015, f"seed {seed}"
        assert any("lost" in note for note in record.notes) == np.isnan(expected).any(), f"seed {seed}"
