"""A recording as it was made and with the hands swapped, each judged before anything is scored."""

import logging
from dataclasses import replace
from os import PathLike
from typing import NamedTuple

import numpy as np

from psrnet.ecg.noise import left_out_sentence, without_noise
from psrnet.ecg.prepare import prepare
from psrnet.ecg.quality import require_ecg
from psrnet.ecg.recording import Recording
from psrnet.errors import InputError
from psrnet.gallery.names import printable
from psrnet.io.leads import choose_channels
from psrnet.io.reader import read_record
from psrnet.io.record import Record
from psrnet.matchers.base import Matcher

Source = str | PathLike[str] | Record
_RATE_HZ, _BEFORE_MS, _AFTER_MS = 250.0, 120.0, 344.0
_CLEARLY_UPRIGHT_QRS = 0.3


class View(NamedTuple):
    recording: Recording
    inverted: bool


def polarities(matcher: Matcher) -> tuple[bool, ...]:
    """Swapped hands negate a single lead; a set of leads they mix, which is not undone."""
    return (False,) if matcher.leads and len(matcher.leads) > 1 else (False, True)


def usable_views(source: Source, matcher: Matcher) -> list[View]:
    """At least one view, the recording as made first; or `InputError` with the reason against that one."""
    record = _record(source, matcher.leads)
    # Beats are found anew, since the peak that the detector takes depends on which way is up.
    whole = [
        View(prepare(replace(record, signal=-record.signal) if inverted else record), inverted)
        for inverted in polarities(matcher)
    ]
    views, refusals = _judged(whole, matcher)
    if views:
        return views
    views, _ = _judged([View(without_noise(recording), inverted) for recording, inverted in whole], matcher)
    if not views:
        raise refusals[0]
    remark = f"{record.source}: {left_out_sentence(views[0].recording)}"
    logging.getLogger(__name__).warning("%s", printable(remark))
    return views


def _judged(candidates: list[View], matcher: Matcher) -> tuple[list[View], list[InputError]]:
    views, refusals = [], []
    for recording, inverted in candidates:
        try:
            require_ecg(recording)
            if not matcher.usable(filtered := matcher.filtered(recording)):
                raise InputError(
                    recording.source, "is too short or too noisy for this model; record it again"
                )
            views.append(View(filtered, inverted))
        except InputError as refusal:
            refusals.append(refusal)
    return views, refusals


def looks_upside_down(recording: Recording) -> bool:
    """In lead I the T wave points up, and where disease turns it the QRS complex still does."""
    if recording.leads != ("I",):
        return False
    beat = np.median(recording.windows(_BEFORE_MS, _AFTER_MS, _RATE_HZ)[:, 0], axis=0)
    ms = np.arange(len(beat)) * 1000 / _RATE_HZ - _BEFORE_MS
    qrs = beat[np.abs(ms) < 80] - np.median(beat[ms < -70])
    t_wave = beat[ms >= 160].mean() - beat[(ms >= 84) & (ms < 124)].mean()
    return bool(t_wave < 0 and qrs.max() + qrs.min() < _CLEARLY_UPRIGHT_QRS * np.ptp(qrs))


def _record(source: Source, leads: tuple[str, ...] | None) -> Record:
    if not isinstance(source, Record):
        return read_record(source, leads=leads)
    signal = np.atleast_2d(np.asarray(source.signal, np.float64))
    if signal.ndim != 2 or len(signal) != len(source.leads):
        cause = f"has the shape {signal.shape}, but needs a row for each of its {len(source.leads)} leads"
        raise InputError(source.source, cause)
    if len(signal) == 1 and (leads is None or len(leads) == 1):
        return replace(source, signal=signal, leads=tuple(source.leads))
    rows, names = choose_channels(source.source, dict(enumerate(source.leads)), leads)
    return replace(source, signal=signal[rows], leads=names)
