"""The sampling rate in the lines above a table, in the many ways of saying it.

A line is believed if it names the sampling rate or interval, or spells out hertz as watches do. A number of
Hz under any other name is only a guess, since filters have frequencies too.
"""

import re
import unicodedata
from collections.abc import Sequence

from psrnet.io.leads import mentions_ecg
from psrnet.io.limits import MIN_FS, is_plausible_rate
from psrnet.io.rate import Rate, rate_of_interval
from psrnet.io.units import seconds_per_unit

LONGEST_STATEMENT = 200

_LETTERS = r"[^\W\d_]*"
_SAMPLING = (
    rf"[eé]chantillonnage|muestreo|campionamento|amostragem|mostreig|e[sș]antionare|pr[oó]bkowania|uzorkovanja"
    rf"|(?:bemonsterings|vzorkov|mintav[eé]tel|örnekleme|näytteenotto){_LETTERS}(?: {_LETTERS})?"
    rf"|(?:дискретиза|выборк|вибірк|δειγματοληψ){_LETTERS}|lấy mẫu"
)
_RATE_KEY = (
    rf"sampl\w*[ _.-]*(?:rate|fre[qk]{_LETTERS}|hastighe[dt])|(?<![a-z])(?:f_?s|srate|sfreq)"
    rf"|(?:mess|abtast)(?:rate|frequenz)|sampled at|samples[ _]*(?:per|/)[ _]*s(?:ec|econd)?|{_SAMPLING}"
    r"|サンプ(?:ル|リング) ?(?:レート|周波数)|[采採取抽][样樣][频頻速]?率|샘플링? ?(?:속도|레이트|주파수|률)"
)
_INTERVAL_KEY = (
    rf"sampl\w*[ _.-]*(?:interval{_LETTERS}|period|time)|abtast(?:intervall|zeit|periode)|{_SAMPLING}"
    r"|サンプリング(?:間隔|周期)|[采採取][样樣](?:间隔|間隔|周期|週期)|샘플링 ?(?:간격|주기)"
)
_HERTZ = r"hertz|herc|herts|hertzi|ヘルツ|赫|헤르츠|герц|гц|χερτζ|هرتز|هيرتز|הרץ|เฮิรตซ์|हर्ट्ज़?|héc"
# In `fs,250,250` the second number is another column's; in `Messrate,513,625 Hertz` it is the fraction.
_NUMBER = rf"((?<=[;:=\t ])\d+,\d+|\d+(?:\.\d+|[,;\t] ?\d+(?=\s*(?:k?h[ez]|{_HERTZ})))?(?:e[-+]?\d\d?)?)"
_SECONDS = r"(?P<number>\d*[.,]?\d+(?:e[-+]?\d\d?)?)\s*(?P<after>[^\W\d]*)"
_BEFORE_SECONDS = r"[\W_]*?(?:in )?(?P<before>[^\W\d_]*)[\W_]*?"

_KEYED_RATE = re.compile(rf"(?:{_RATE_KEY})((?:[\W_]|k?hz|in|of|is|sps)*?){_NUMBER}\s*(k(?=hz))?")
_SPELLED_HERTZ = re.compile(rf"(?<![\d.])(\d{{2,5}}(?:[.,]\d+)?)\s*(?:{_HERTZ})")
_KEYED_INTERVAL = re.compile(rf"(?:{_INTERVAL_KEY}){_BEFORE_SECONDS}{_SECONDS}")
_PER_SAMPLE = re.compile(rf"^\W*?(?P<before>){_SECONDS} ?(?:/|per) ?sample")
_BARE_INTERVAL = re.compile(
    rf"^\W*(?:intervall?[eo]?|period|dt|delta[ _]?[tx]|time ?step){_BEFORE_SECONDS}{_SECONDS}"
)
_PER_SECOND = re.compile(r"(?<![\d.,])(\d+(?:\.\d+)?) ?(?:sps\b|s/s\b|samples? ?(?:/|per) ?s)")
_ANY_HZ = re.compile(r"(?<![\d.])(?<!\d,)(\d+(?:[.,]\d+)?) ?(k?)hz|hz[\])]\W*(\d+(?:\.\d+)?)")
_BARE_RATE = re.compile(
    r"^\W*(?:ecg)?[\W_]*(?:data ?)?(?:rate|fre[qk][^\W\d]*|sr|hz)\W+(\d+(?:\.\d+)?)\W*(?:hz)?\W*$"
)
_FILTER = re.compile(
    r"filt|pass|notch|band|cut|mains|[lh]pf?\b|фильтр|フィルタ|滤波|濾波|필터"
    r"|\d ?(?:hz)? ?(?:[-–~]|to) ?\d+ ?k?hz"
)
#: Low-pass filters are set to 150 Hz at most, and these rates below that are no filter's.
_HIGHEST_FILTER_HZ, _LOW_RATES_HZ = 150, (125, 128, 130)


def states_rate(line: str) -> bool:
    """Whether a line is there to give the rate, and so is neither column names nor samples."""
    text = _plain(line)
    return bool(_certain(text) or _interval(_BARE_INTERVAL, text) or _BARE_RATE.match(text))


def stated_rate(lines: Sequence[str]) -> Rate | None:
    """The one rate that the lines agree on. Among several, that on a line which names the ECG."""
    texts = [_plain(line) for line in lines]
    for read in (_certain, _likely):
        rates = [(rate, text) for text in texts if (rate := read(text))]
        if len({rate.hz for rate, _ in rates}) > 1:
            rates = [(rate._replace(is_guess=True), text) for rate, text in rates if mentions_ecg(text)]
            return rates[0][0] if len({rate.hz for rate, _ in rates}) == 1 else None
        if rates:
            return rates[0][0]
    return None


def _plain(line: str) -> str:
    text = unicodedata.normalize("NFKC", line[:LONGEST_STATEMENT]).lower()
    return re.sub('["\u200e\u200f]', "", text).replace("\u066b", ".")


def _certain(text: str) -> Rate | None:
    if rate := _interval(_KEYED_INTERVAL, text) or _interval(_PER_SAMPLE, text):
        return rate
    if found := _KEYED_RATE.search(text):
        return Rate(_hz(found[2], is_kilo="khz" in found[1] or bool(found[3])))
    found = _SPELLED_HERTZ.search(text)
    return Rate(_hz(found[1])) if found and not _FILTER.search(text) else None


def _likely(text: str) -> Rate | None:
    hz = 0.0
    if interval := _interval(_BARE_INTERVAL, text):
        hz = interval.hz
    elif found := _PER_SECOND.search(text) or _BARE_RATE.match(text):
        hz = _hz(found[1])
    elif not _FILTER.search(text) and len(hits := list(set(_ANY_HZ.findall(text)))) == 1:
        hz = _hz(hits[0][0] or hits[0][2], is_kilo=bool(hits[0][1]))
        hz = hz if hz > _HIGHEST_FILTER_HZ or hz in _LOW_RATES_HZ else 0.0
    return Rate(hz, "a line above the samples", is_guess=True) if is_plausible_rate(hz) else None


def _hz(number: str, is_kilo: bool = False) -> float:
    hz = float(re.sub(r"[,;\t] ?", ".", number))
    is_grouped = hz < MIN_FS and re.fullmatch(r"\d\d?[.,]\d{3}", number)  # 1,000 Hz
    return round(hz * 1000, 6) if is_kilo or is_grouped else hz


def _interval(pattern: re.Pattern[str], text: str) -> Rate | None:
    found = pattern.search(text)
    if not found or "hz" in found["before"] + found["after"]:
        return None
    number = found["number"].lstrip(",").replace(",", ".")
    unit = seconds_per_unit(found["after"]) or seconds_per_unit(found["before"])
    hz = rate_of_interval(number, unit or 1.0)
    # 0.003 s may be all that was written of 1/360 s.
    is_rough = len(number.replace(".", "").strip("0")) < 3 and hz % 1 > 0
    return Rate(hz, is_guess=is_rough) if is_plausible_rate(hz) else None
