"""Fetching a PhysioNet database: every file is checked against its checksum, and a broken run resumes."""

import hashlib
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path
from threading import Event, local

import requests
from filelock import FileLock, Timeout

from psrnet.datasets.chapman import Chapman
from psrnet.datasets.cinc2017 import CinC2017
from psrnet.datasets.ecgid import ECGID
from psrnet.datasets.mitdb import MITBIH
from psrnet.datasets.ptb import PTB
from psrnet.datasets.ptbxl import PTBXL
from psrnet.datasets.published import PublishedDatabase
from psrnet.datasets.retrying import attempts, cause_of, is_broken_transfer, retrying_session
from psrnet.errors import PsrnetError
from psrnet.storage import write_text

PHYSIONET = "https://physionet.org/files"
_LISTING = "SHA256SUMS.txt"
_SAFE_NAME = re.compile(r"\w[\w.+-]*(?:/\w[\w.+-]*)*", re.ASCII)
_CONNECTIONS = 4
_TIMEOUT_S = 30
_CHUNK_BYTES = 1 << 16
_MAX_FILE_BYTES = 1 << 30


@dataclass(frozen=True)
class _Release:
    database: type[PublishedDatabase]
    location: str
    #: The files that psrnet reads.
    wanted: str


_RELEASES = {
    "ptb": _Release(PTB, "ptbdb/1.0.0", r"patient\d+/.*\.(?:hea|dat|xyz)"),
    "ecgid": _Release(ECGID, "ecgiddb/1.0.0", r"Person_\d+/.*\.(?:hea|dat|atr)"),
    "mitdb": _Release(MITBIH, "mitdb/1.0.0", r"\d+\.(?:hea|dat|atr)"),
    "ptbxl": _Release(PTBXL, "ptb-xl/1.0.3", r"records500/.*\.(?:hea|dat)|ptbxl_database\.csv"),
    "chapman": _Release(
        Chapman, "ecg-arrhythmia/1.0.0", r"WFDBRecords/.*\.(?:hea|mat)|ConditionNames_SNOMED-CT\.csv"
    ),
    "cinc2017": _Release(CinC2017, "challenge-2017/1.0.0", r"training/(?:.*\.(?:hea|mat)|REFERENCE.*\.csv)"),
}


def download(
    name: str,
    root: Path | None = None,
    *,
    base_url: str = PHYSIONET,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Path:
    """Complete the copy of a database in `root` and return that folder. `progress` is told of files."""
    if name not in _RELEASES:
        raise PsrnetError(f"{name} is not on PhysioNet; the choices are {', '.join(_RELEASES)}")
    release = _RELEASES[name]
    root = release.database(root).root
    url = f"{base_url.rstrip('/')}/{release.location}"
    listing = _fetch_listing(url)
    checksums = _checksums(url, listing, release.wanted)
    try:
        root.mkdir(parents=True, exist_ok=True)
        with FileLock(root / ".download.lock", timeout=0):
            _fetch_all(url, root, checksums, progress)
            write_text(root / _LISTING, listing)
    except Timeout as error:
        raise PsrnetError(f"another download into {root} is running; wait for it to end") from error
    except OSError as error:
        raise PsrnetError(
            f"{root} cannot be written ({error.strerror}); choose another with --root"
        ) from error
    return root


def _fetch_listing(url: str) -> str:
    never = Event()
    with retrying_session(never) as session:
        for _ in attempts(never):
            try:
                response = session.get(f"{url}/{_LISTING}", timeout=_TIMEOUT_S)
                response.raise_for_status()
                return response.content.decode("utf-8", "replace")
            except requests.RequestException as error:
                cause = cause_of(error)
                if not is_broken_transfer(error):
                    break
    raise PsrnetError(
        f"cannot fetch {url}/{_LISTING} ({cause}); check the connection and the address (--base-url)"
    )


def _checksums(url: str, listing: str, wanted: str) -> dict[str, str]:
    checksums = {}
    for checksum, name in re.findall(r"^([0-9a-fA-F]{64}) +\*?(?:\./)?(.*\S)\s*$", listing, re.MULTILINE):
        if re.fullmatch(rf"{wanted}|RECORDS|LICENSE\.txt", name):
            if not _SAFE_NAME.fullmatch(name):
                raise PsrnetError(f"{url}/{_LISTING} names an unsafe path, {name!r}; nothing was fetched")
            checksums[name] = checksum.lower()
    if not checksums:
        raise PsrnetError(f"{url}/{_LISTING} lists none of the database's files; check --base-url")
    return checksums


def _fetch_all(url: str, root: Path, checksums: dict[str, str], progress: Callable[[int, int], None]) -> None:
    stop, per_thread, sessions = Event(), local(), []

    def fetch(name: str) -> None:
        if not hasattr(per_thread, "session"):
            per_thread.session = retrying_session(stop)
            sessions.append(per_thread.session)
        _fetch(per_thread.session, f"{url}/{name}", root / name, checksums[name], stop)

    pool = ThreadPoolExecutor(_CONNECTIONS)
    try:
        progress(0, len(checksums))
        # Headers last, since a header is what makes a record count as present.
        jobs = [
            pool.submit(fetch, name)
            for name in sorted(checksums, key=lambda name: (Path(name).stem, name.endswith(".hea")))
        ]
        for done, job in enumerate(as_completed(jobs), 1):
            job.result()
            progress(done, len(checksums))
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
        for session in sessions:
            session.close()


def _fetch(session: requests.Session, url: str, path: Path, checksum: str, stop: Event) -> None:
    if _has_checksum(path, checksum):
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    part = path.with_name(f".{path.name}.part")
    for _ in attempts(stop):
        try:
            _continue(session, url, part, stop)
        except requests.RequestException as error:
            cause = cause_of(error)
            if not is_broken_transfer(error):
                break
        else:
            if _has_checksum(part, checksum):
                part.replace(path)
                return
            cause = "its checksum is wrong"
            if not stop.is_set():
                part.unlink(missing_ok=True)
    if not stop.is_set():
        raise PsrnetError(f"cannot fetch {url} ({cause}); run the command again to resume")


def _continue(session: requests.Session, url: str, part: Path, stop: Event) -> None:
    held = part.stat().st_size if part.exists() else 0
    # Uncompressed, so that a range counts the bytes on disk.
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={held}-"} if held else {})
    with session.get(url, headers=headers, stream=True, timeout=_TIMEOUT_S) as response:
        if response.status_code == requests.codes.range_not_satisfiable:
            return  # Nothing is left to fetch; the checksum decides.
        response.raise_for_status()
        with part.open("ab" if response.status_code == requests.codes.partial else "wb") as handle:
            for chunk in response.iter_content(_CHUNK_BYTES):
                handle.write(chunk)
                if stop.is_set() or handle.tell() > _MAX_FILE_BYTES:
                    return


def _has_checksum(path: Path, checksum: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest() == checksum
