"""What a gallery answers. Fields may be added in later releases, so read them by name."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Enrolment:
    """What became of one recording.

    `added` is False if the person already had it. `inverted` recordings were turned upright first.
    `consistent` is False if the person's earlier recordings would not verify this one. A `noisy` one
    makes a poor template.
    """

    source: str
    added: bool
    inverted: bool
    consistent: bool
    noisy: bool = False


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """A part of a recording, in seconds from its start."""

    start_s: float
    stop_s: float


@dataclass(frozen=True, kw_only=True)
class Candidate:
    name: str
    score: float


@dataclass(frozen=True, kw_only=True)
class Identification:
    """`name` is None for nobody. `candidates` are the nearest people, best first, named or not.

    Unless `rate_known`, the stated false match rate may not hold, and `caveat` says why. With
    `other_wearers`, those stretches are of someone else, and nobody is named. With `too_noisy`, noise is the
    likely reason why nobody is.
    """

    name: str | None
    candidates: tuple[Candidate, ...]
    threshold: float
    inverted: bool
    rate_known: bool = True
    caveat: str | None = None
    other_wearers: tuple[Stretch, ...] = ()
    too_noisy: bool = False


@dataclass(frozen=True, kw_only=True)
class Verification:
    """The fields from `rate_known` on are as in `Identification`."""

    match: bool
    score: float
    threshold: float
    inverted: bool
    rate_known: bool = True
    caveat: str | None = None
    other_wearers: tuple[Stretch, ...] = ()
    too_noisy: bool = False

    def __bool__(self) -> bool:
        """Without this, `if gallery.verify(...)` would let everyone in."""
        return self.match


@dataclass(frozen=True, kw_only=True)
class Misfiled:
    """A recording unlike the others under `name`. `recording` is its number, as `Gallery.remove` takes it."""

    name: str
    source: str
    recording: int
    resembles: str | None


@dataclass(frozen=True, kw_only=True)
class SamePerson:
    names: tuple[str, str]
    score: float


@dataclass(frozen=True, kw_only=True)
class Audit:
    """Both lists begin with the surest finding."""

    misfiled: tuple[Misfiled, ...]
    same_person: tuple[SamePerson, ...]
