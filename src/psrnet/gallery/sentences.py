"""A gallery's answers in words, safe to print."""

from psrnet.gallery.names import printable
from psrnet.gallery.results import Identification, Verification

_INVERTED = "; the recording is inverted (hands swapped)"


def identification_sentence(result: Identification) -> str:
    if not result.candidates:
        return "nobody (the gallery is empty)"
    name = "nobody" if result.name is None else printable(result.name)
    return _decision(name, result.candidates[0].score, result)


def verification_sentence(result: Verification) -> str:
    return _decision("match" if result.match else "no match", result.score, result)


def _decision(answer: str, score: float, result: Identification | Verification) -> str:
    doubt = "" if result.rate_known else f"; the false match rate is unknown: {result.caveat}"
    return (
        f"{answer} (score {score:.4f}, threshold {result.threshold:.4f}){_INVERTED * result.inverted}{doubt}"
    )
