"""Asking a server which files a database has: by its checksums, or failing that by its lists of records."""

import posixpath
import re
from collections.abc import Iterable, Iterator
from threading import Event

import requests

from psrnet.datasets.releases import Release
from psrnet.datasets.retrying import TIMEOUT_S, attempts, cause_of, is_broken_transfer
from psrnet.errors import PsrnetError

CHECKSUMS = "SHA256SUMS.txt"
_SAFE_NAME = re.compile(r"\w[\w.+-]*(?:/\w[\w.+-]*)*", re.ASCII)
_DEEPEST_LIST = 4


def fetch_text(session: requests.Session, url: str, stop: Event) -> str | None:
    """None if the server has no such file."""
    for _ in attempts(stop):
        try:
            response = session.get(url, timeout=TIMEOUT_S)
            if response.status_code == requests.codes.not_found:
                return None
            response.raise_for_status()
            return response.content.decode("utf-8", "replace")
        except requests.RequestException as error:
            cause = cause_of(error)
            if not is_broken_transfer(error):
                break
    raise PsrnetError(f"cannot fetch {url} ({cause}); check the connection and the address (--base-url)")


def listed_checksums(url: str, listing: str, release: Release) -> dict[str, str]:
    wanted = "|".join(
        [release.record_file, *map(re.escape, release.tables), release.extras, r"RECORDS|LICENSE\.txt"]
    )
    lines = re.findall(r"^([0-9a-fA-F]{64}) +\*?(?:\./)?(.*\S)\s*$", listing, re.MULTILINE)
    checksums = {name: checksum.lower() for checksum, name in lines if re.fullmatch(wanted, name)}
    _require_safe(f"{url}/{CHECKSUMS}", checksums)
    return checksums


def listed_files(session: requests.Session, url: str, release: Release, stop: Event) -> list[str]:
    """The files of the records that the server lists. Empty if it has no list."""

    def records(name: str, depth: int = 1) -> Iterator[str]:
        # PTB-XL's list lacks the line break between its last record at 100 Hz and its first at 500 Hz.
        text = (fetch_text(session, f"{url}/{name}", stop) or "").replace("_lrrecords500", "_lr\nrecords500")
        for line in filter(None, (line.partition(",")[0].strip() for line in text.splitlines())):
            path = posixpath.join(posixpath.dirname(name), line)
            if re.fullmatch(release.record, path):
                _require_safe(f"{url}/{name}", [path.removesuffix("/")])
                if not path.endswith("/"):
                    yield path
                elif depth < _DEEPEST_LIST:  # A folder has a list of its own.
                    yield from records(f"{path}RECORDS", depth + 1)

    found = next(filter(None, (list(records(name)) for name in release.lists)), [])
    files = [f"{record}.{suffix}" for record in found for suffix in release.suffixes]
    return files and [*files, *release.tables]


def _require_safe(listing: str, names: Iterable[str]) -> None:
    for name in names:
        if not _SAFE_NAME.fullmatch(name):
            raise PsrnetError(f"{listing} names an unsafe path, {name!r}; nothing was fetched")
