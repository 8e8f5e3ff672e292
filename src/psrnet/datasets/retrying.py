"""Asking a server again: after a growing pause, no sooner than it says, and only where that can help."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any, Self

import requests
from requests.adapters import HTTPAdapter
from urllib3 import BaseHTTPResponse, Retry
from urllib3.exceptions import InvalidHeader, MaxRetryError, ReadTimeoutError

TIMEOUT_S = 30
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)
_RETRIES_IF_BUSY, _RETRIES_IF_BROKEN = 4, 2
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 120.0


class _Retry(Retry):
    """Pauses before the first retry too, and gives up as soon as `stop` is set."""

    stop: threading.Event

    def new(self, **changes: Any) -> Self:
        retry = super().new(**changes)
        retry.stop = self.stop
        return retry

    def increment(self, *arguments: Any, **options: Any) -> Self:
        response = options.get("response")
        if response is not None and _asked_pause_s(response) > _LONGEST_PAUSE_S:
            raise MaxRetryError(options["_pool"], response.url or "")
        return super().increment(*arguments, **options)

    def sleep(self, response: BaseHTTPResponse | None = None) -> None:
        asked = 0.0 if response is None else _asked_pause_s(response)
        if self.stop.wait(max(asked, _pause_s(len(self.history)))):
            raise requests.ConnectionError("the download was stopped")


def retrying_session(stop: threading.Event) -> requests.Session:
    """Repeats a request that got no answer, or the answer of a busy server."""
    retry = _Retry(
        total=_RETRIES_IF_BUSY,
        connect=_RETRIES_IF_BROKEN,
        read=_RETRIES_IF_BROKEN,
        other=0,  # Such as a bad certificate.
        status_forcelist=_PASSING_STATUSES,
        raise_on_status=False,
    )
    retry.stop = stop
    session = requests.Session()
    for scheme in ("http://", "https://"):
        session.mount(scheme, HTTPAdapter(max_retries=retry))
    return session


def attempts(stop: threading.Event) -> Iterator[None]:
    """Paces the tries at a body that breaks off or arrives damaged, which a session does not repeat."""
    yield
    for failures in range(1, _RETRIES_IF_BROKEN + 1):
        if stop.wait(_pause_s(failures)):
            return
        yield


def is_broken_transfer(error: requests.RequestException) -> bool:
    stalled = any(isinstance(reason, ReadTimeoutError) for reason in error.args)
    return stalled or isinstance(error, requests.exceptions.ChunkedEncodingError)


def cause_of(error: requests.RequestException) -> str:
    if isinstance(error, requests.HTTPError):
        pause = _asked_pause_s(error.response.raw)
        return f"HTTP status {error.response.status_code}" + f": try again in {pause:.0f} s" * (pause > 0)
    if isinstance(error, requests.exceptions.SSLError):
        return "no secure connection could be made"
    return "not a web address" if isinstance(error, ValueError) else "no answer, or the connection broke"


def _pause_s(failures: int) -> float:
    return _FIRST_PAUSE_S * 2 ** (failures - 1)


def _asked_pause_s(response: BaseHTTPResponse) -> float:
    with contextlib.suppress(InvalidHeader):
        return Retry().get_retry_after(response) or 0.0
    return 0.0
