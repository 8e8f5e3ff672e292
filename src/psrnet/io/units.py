"""Units of voltage and time, alone or within a label such as `ecg [uV]` or `time_ms`."""

import re
import unicodedata

_MILLIVOLTS = {
    1e3: r"v|volts?",
    1.0: r"mv|millivolts?|мв|毫伏|ミリボルト",
    # A micro sign that went through the wrong code page is still there as a stray character.
    1e-3: r"(?:u|[^\x00-\x7f]{1,2})v|mi[ck]rovolts?|mcv|мкв|微伏|マイクロボルト",
    1e-6: r"nv|nanovolts?",
}
_SECONDS = {
    60.0: r"min|minutes?",
    1.0: r"s|secs?|seconds?|sek|sekunden|secondes|segundos|secondi|с|сек|秒|초",
    1e-3: r"ms|msecs?|millis|millisecs?|milliseconds?|millisekunden|мс|毫秒|ミリ秒",
    1e-6: r"[u\u03bc]s|usecs?|\u03bcsecs?|micros|microsecs?|microseconds?",
    1e-9: r"ns|nsecs?|nanos|nanoseconds?",
}


def words(label: str) -> list[str]:
    """The lower-case words of a label; `elapsedTime_s` has three."""
    label = label.replace("\u00ce\u00bc", "\u03bc")  # A Greek mu in UTF-8, read as Latin-1.
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zA-Z])", " ", unicodedata.normalize("NFKC", label[:500]))
    return re.findall(r"(?:[^\W_]|\ufffd)+", re.sub(r"\b([mun\u03bc]) v\b", r"\1v", spaced.lower()))


def millivolts_per_unit(label: str) -> float | None:
    return _scale(label, _MILLIVOLTS)


def seconds_per_unit(label: str) -> float | None:
    return _scale(label, _SECONDS)


def _scale(label: str, spellings: dict[float, str]) -> float | None:
    for word in reversed(words(label)):
        for scale, pattern in spellings.items():
            if re.fullmatch(pattern, word):
                return scale
    return None
