"""Prepared recordings on disk, keyed by their samples and by the code that prepares them."""

import contextlib
import hashlib
import os
from functools import cache
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from psrnet.ecg.prepare import prepare
from psrnet.ecg.recording import Recording
from psrnet.errors import InputError
from psrnet.io.record import Record
from psrnet.storage import atomic_path

_ARRAYS = ("raw", "filtered", "peaks", "extents", "verdicts")
_PIPELINE_MODULES = ("beats", "filters", "prepare", "qrs", "sampling")


def cache_folder() -> Path:
    return Path(os.environ.get("PSRNET_CACHE") or user_cache_path("psrnet")) / "beats"


def prepare_cached(record: Record) -> Recording:
    """`prepare`, computed once. A damaged entry is made again; an unwritable cache is skipped."""
    digest = hashlib.sha256(_pipeline_digest() + f"{float(record.fs)!r} {record.signal.shape}".encode())
    digest.update(np.ascontiguousarray(record.signal, np.float64).data)
    path = cache_folder() / f"{digest.hexdigest()[:40]}.npz"
    # The archive's CRC catches damage, which then surfaces as almost any exception.
    with contextlib.suppress(Exception), path.open("rb") as file, np.load(file) as stored:
        arrays = {name: stored[name] for name in _ARRAYS}
        return Recording(
            record.source, float(record.fs), record.leads, **arrays, rate_source=record.rate_source
        )
    recording = prepare(record)
    with contextlib.suppress(InputError), atomic_path(path, durable=False) as scratch:
        scratch.touch(mode=0o600)
        np.savez(scratch, **{name: getattr(recording, name) for name in _ARRAYS})
    return recording


@cache
def _pipeline_digest() -> bytes:
    """The pipeline's settings are constants of these modules, so their text is the settings."""
    sources = (Path(__file__).with_name(f"{name}.py").read_bytes() for name in _PIPELINE_MODULES)
    return hashlib.sha256(b"".join(sources)).digest()
