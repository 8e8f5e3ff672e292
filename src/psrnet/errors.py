"""Errors that a user can act on. The command line prints them as one sentence and exits with 2."""

from os import PathLike


class PsrnetError(Exception):
    """Something could not be done. The message gives the cause and, where there is one, the remedy."""


class InputError(PsrnetError):
    """A file cannot be used."""

    def __init__(self, source: str | PathLike[str], cause: str) -> None:
        super().__init__(str(source), cause)
        self.source = str(source)
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.source}: {self.cause}"


class Terminated(KeyboardInterrupt):
    """SIGTERM stopped the work. As after Ctrl-C, the same command goes on with it."""
