import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from psrnet.errors import InputError
from psrnet.io.reader import read_record

_SEEDED = settings(
    max_examples=80, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
_ROWS = 300


@st.composite
def _spellings(draw):
    """A function that saves a signal at 250 Hz in one of the ways people do."""
    delimiter, mark = draw(st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]))
    time_unit, step = draw(st.sampled_from([("s", 0.004), ("ms", 4), ("ns", 4e6)]))
    unit, scale = draw(st.sampled_from([("V", 1e-3), ("mV", 1), ("uV", 1e3), ("\u00b5V", 1e3)]))
    label = draw(st.sampled_from(["{} [{}]", "{}_{}", "{} ({})"])).format
    case = draw(st.sampled_from([str, str.lower, str.upper]))
    order = draw(st.permutations(range(draw(st.integers(2, 4)))))
    quote = draw(st.sampled_from(["{}", '"{}"', " {}"])).format
    title = draw(
        st.sampled_from([[], ["Resting ECG, room 12", ""], [f"sep={delimiter}"], ["Exported: 2024-01-31"]])
    )
    empty_rows = draw(
        st.lists(st.tuples(st.integers(0, _ROWS), st.sampled_from(["", " ", delimiter])), max_size=3)
    )
    ending = draw(st.sampled_from(["", delimiter])) + draw(st.sampled_from(["\n", "\r\n", "\r"]))
    encoding = draw(
        st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp437"])
    )

    def spell(signal):
        rows = [[case(label("Time", time_unit)), case(label("Ecg", unit)), "", "remark"]]
        for n, x in enumerate(signal):
            numbers = [f"{n * step:.10g}", "" if np.isnan(x) else f"{x * scale:.10g}", str(n)]
            rows.append([number.replace(".", mark) for number in numbers] + ["ok"])
        lines = [delimiter.join(quote(row[at]) for at in order) for row in rows]
        for at, empty in empty_rows:
            lines.insert(at, empty)
        # Upper case makes a Greek letter of the micro sign, which the old code pages lack.
        return ending.join(title + lines).replace("\u039c", "\u00b5").encode(encoding)

    return spell


@_SEEDED
@given(spell=_spellings(), missing=st.lists(st.integers(0, _ROWS - 1), max_size=3))
def test_every_spelling_gives_the_same_signal(spell, missing, ecg, tmp_path):
    signal = ecg[:_ROWS].copy()
    signal[missing] = np.nan
    path = tmp_path / "spelled.csv"
    path.write_bytes(spell(signal))
    record = read_record(path)
    assert record.fs == 250
    assert_allclose(record.signal[0], signal, atol=1e-9)


@_SEEDED
@given(
    spell=_spellings(), start=st.integers(0, 400), length=st.integers(0, 5000), junk=st.binary(max_size=20)
)
def test_damage_gives_a_record_or_one_sentence(spell, start, length, junk, ecg, tmp_path):
    content = spell(ecg[:60])
    path = tmp_path / "damaged.csv"
    path.write_bytes(content[:start] + junk + content[start + length :])
    try:
        record = read_record(path)
    except InputError as error:
        assert error.source == str(path) and "\n" not in error.cause
    else:
        assert record.signal.ndim == 2 and np.isfinite(record.signal).any()
