"""SIGTERM during training is held back until what has been learned is on disk."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from pytorch_lightning import Callback, Trainer

from psrnet.errors import Terminated
from psrnet.training.trainer import ignores_sigterm


class HeldSigterm(Callback):
    """Only notes the signal. `ResumePoints` says when to `act` on it."""

    def __init__(self) -> None:
        self.received, self.ends_the_run = False, not ignores_sigterm()
        self._home = os.getpid()

    def act(self) -> None:
        """Stop, unless this is a job that must live on to be queued again."""
        if self.received and self.ends_the_run:
            # torch takes an interrupt in a spawned process for success, and its parent would wait for ever.
            raise Terminated if os.getpid() == self._home else SystemExit(128 + signal.SIGTERM)
        self.received = False

    @contextmanager
    def around(self, trainer: Trainer, spawns: bool) -> Iterator[None]:
        """Encloses training and saving the model. A signal that is still held then acts at its end."""
        before = signal.getsignal(signal.SIGTERM)
        if spawns and self.ends_the_run:
            _handle_with(partial(self._pass_on, trainer))
        try:
            yield
        except Exception:
            self.act()  # The first process to stop looks like a failure to the others.
            raise
        finally:
            _handle_with(before)
            if self.received and callable(before):
                before(signal.SIGTERM, None)
        self.act()

    def on_train_start(self, trainer: Trainer, model: Any) -> None:
        _handle_with(self._note)
        self.received |= trainer.received_sigterm

    def on_fit_end(self, trainer: Trainer, model: Any) -> None:
        _handle_with(self._note)  # Lightning has just put back the handler that it found.

    def _note(self, *_: Any) -> None:
        self.received = True

    def _pass_on(self, trainer: Trainer, *_: Any) -> None:
        self.received, training = True, multiprocessing.active_children()
        if not training and not trainer.state.finished:
            raise Terminated
        for process in training:
            process.terminate()


def _handle_with(handler: Any) -> None:
    if handler is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, handler)
