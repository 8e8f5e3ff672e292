"""Cells side by side on this machine, a process each, so that one crash takes one cell."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Mapping
from multiprocessing.connection import wait
from typing import Any


def run_side_by_side(
    jobs: Mapping[str, Callable[[], None]], workers: int, fork: bool, on_end: Callable[[str, int], None]
) -> None:
    """`on_end` gets each job's name and exit code. Forked jobs inherit the imports and the beats for free."""
    context: Any = multiprocessing.get_context("fork" if fork else "spawn")
    waiting = deque(jobs)
    running: dict[Any, Any] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                name = waiting.popleft()
                process = context.Process(target=_work, args=(jobs[name],), name=name)
                process.start()
                running[process.sentinel] = process
            for sentinel in wait(list(running)):
                process = running.pop(sentinel)
                process.join()
                on_end(process.name, process.exitcode)
    finally:
        for process in running.values():
            process.kill()
            process.join()


def _work(job: Callable[[], None]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with contextlib.suppress(KeyboardInterrupt):
        job()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
