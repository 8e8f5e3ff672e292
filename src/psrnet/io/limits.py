"""How much a file may hold. Sizes are checked before the memory for them is taken."""

from pathlib import Path

from psrnet.errors import InputError

MIN_FS = 60.0
MAX_FS = 20_000.0
MAX_HOURS = 72
#: Over all leads that are read. A day of one lead at 2000 Hz is 173 million.
MAX_SAMPLES = 200_000_000
MAX_CHANNELS = 512


def is_plausible_rate(fs: float) -> bool:
    return MIN_FS <= fs <= MAX_FS


def check_samples(path: Path, count: float) -> None:
    if count > MAX_SAMPLES:
        raise InputError(path, f"has more than the limit of {MAX_SAMPLES:,} samples; cut it into parts")


def check_duration(path: Path, seconds: float) -> None:
    if seconds > MAX_HOURS * 3600:
        raise InputError(path, f"lasts longer than the limit of {MAX_HOURS} hours; cut it into parts")


def check_bytes(path: Path, gibibytes: int) -> None:
    if path.stat().st_size > gibibytes << 30:
        raise InputError(
            path, f"is larger than the limit of {gibibytes} GiB for its format; cut it into parts"
        )
