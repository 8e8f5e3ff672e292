"""When noise, and not the person, is the likely reason for a low score."""

from psrnet.beats.weighted_mean import weighted_mean
from psrnet.ecg.recording import Recording
from psrnet.gallery.model import GalleryModel

#: Of the mean beat, in heights of the QRS complex. Above the first, true matches begin to fall; above the
#: second, most true claims fail.
NOTABLE_NOISE, HEAVY_NOISE = 0.004, 0.008
_NOISE_TO_WARN_OF = 0.005
# Short of heavy noise, the right person seldom scores lower than this share of impostors.
_WITHIN_REACH = 0.2
ADVICE = "sit still with relaxed arms, moisten the electrodes, and record again for 30 s or more"


def is_noisy(recording: Recording) -> bool:
    return _noise(recording) > _NOISE_TO_WARN_OF


def noise_explains(probe: Recording, score: float, model: GalleryModel, n_people: int = 1) -> bool:
    """Whether it may have pushed the right person down to `score`, the best with any of `n_people`."""
    within_reach = score >= model.threshold(_WITHIN_REACH, n_people)
    return _noise(probe) > (NOTABLE_NOISE if within_reach else HEAVY_NOISE)


def _noise(recording: Recording) -> float:
    return weighted_mean(recording, 0.0).noise if recording.n_beats else 0.0
