"""The check that no probe, and no copy of one, is on the learning side."""

import hashlib
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from psrnet.ecg.recording import Recording
from psrnet.ecg.sampling import sample_at, unit_rows
from psrnet.errors import PsrnetError
from psrnet.evaluation.split import Split

_RUN = 4  # intervals
_SAME_INTERVAL_S = 0.002
_SAME_WAVEFORM = 0.9995


def check_split(split: Split) -> None:
    """Raise `PsrnetError` if two of training, validation and probes share a sample or a waveform."""
    known = [*split.background, *split.references]
    if validation := split.validation:
        if validation.kind == "unseen_people":
            _check_apart(split.background, validation.references, "validation reference")
        known += validation.references
        _check_apart(known, validation.probes, "validation probe")
        _check_apart(validation.probes, split.probes, "probe", "is validated on")
    _check_apart(known, split.probes, "probe")


def _check_apart(
    known: Sequence[Recording],
    held_out: Sequence[Recording],
    role: str,
    use: str = "is learned from or enrolled",
) -> None:
    known = list(dict.fromkeys(known))
    for find, what in ((_shared_samples, "shares samples with"), (_copies, "repeats the waveform of")):
        if pair := find(known, held_out):
            raise PsrnetError(
                f"the {role} {pair[1].source} {what} {pair[0].source}, which {use}; "
                "such a duplicate would flatter every metric, so remove one of the two"
            )


def _shared_samples(known: Sequence[Recording], probes: Sequence[Recording]) -> tuple[Recording, ...]:
    by_source: dict[str, list[Recording]] = {}
    for recording in known:
        by_source.setdefault(recording.source, []).append(recording)
    for probe in probes:
        for other in by_source.get(probe.source, []):
            if max(probe.offset, other.offset) < min(each.offset + each.n_samples for each in (probe, other)):
                return other, probe
    return ()


def _copies(known: Sequence[Recording], probes: Sequence[Recording]) -> tuple[Recording, ...]:
    exact = {_content(recording): recording for recording in known if np.ptp(recording.raw) > 0}
    for probe in probes:
        if other := exact.get(_content(probe)):
            return other, probe

    # A copy that was cut, rescaled or resampled keeps its rhythm, so equal runs of intervals are suspects.
    (known_runs, known_places), (probe_runs, probe_places) = _interval_runs(known), _interval_runs(probes)
    if not (known_places and probe_places):
        return ()
    gaps, nearest = KDTree(known_runs).query(probe_runs, p=np.inf, distance_upper_bound=_SAME_INTERVAL_S)
    for suspect in np.flatnonzero(np.isfinite(gaps)):
        (other, other_beat), (probe, probe_beat) = known_places[nearest[suspect]], probe_places[suspect]
        times = np.linspace(0, probe_runs[suspect].sum(), 500)
        likeness = _stretch(other, other_beat, times) @ _stretch(probe, probe_beat, times)
        if other.source != probe.source and abs(likeness) > _SAME_WAVEFORM:
            return other, probe
    return ()


def _content(recording: Recording) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(recording.raw).data).digest()


def _interval_runs(recordings: Sequence[Recording]) -> tuple[np.ndarray, list[tuple[Recording, int]]]:
    runs, places = [np.empty((0, _RUN))], []
    for recording in recordings:
        if len(recording.peaks) > _RUN:
            intervals = np.diff(recording.peaks) / recording.fs
            runs.append(np.lib.stride_tricks.sliding_window_view(intervals, _RUN))
            places += [(recording, beat) for beat in range(len(runs[-1]))]
    return np.concatenate(runs), places


def _stretch(recording: Recording, beat: int, times: np.ndarray) -> np.ndarray:
    positions = recording.peaks[beat] + times * recording.fs
    start = max(0, int(positions[0]) - 16)
    return unit_rows(sample_at(recording.filtered[0, start : int(positions[-1]) + 16], positions - start))
