"""Enrol people, then identify or verify them. Needs neither Lightning nor Hydra."""

from psrnet.gallery.api import Gallery
from psrnet.gallery.results import (
    Audit,
    Candidate,
    Enrolment,
    Identification,
    Misfiled,
    SamePerson,
    Stretch,
    Verification,
)

__all__ = [
    "Audit",
    "Candidate",
    "Enrolment",
    "Gallery",
    "Identification",
    "Misfiled",
    "SamePerson",
    "Stretch",
    "Verification",
]
