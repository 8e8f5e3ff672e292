"""The lines of a text file, a block at a time, so that memory holds the samples and not the file."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from psrnet.errors import InputError
from psrnet.io.decoding import open_text

BLOCK_CHARACTERS = 1 << 20


@dataclass(frozen=True)
class Lines:
    """Lines `start` to `stop` of a file. `tidy` rewrites each of them; a blank line is no sample."""

    path: Path
    start: int = 0
    stop: int | None = None
    tidy: Callable[[str], str] | None = None

    def blocks(self) -> Iterator[tuple[int, list[str]]]:
        """Whole lines, and how many since `start` came before them."""
        with open_text(self.path) as handle:
            for _ in range(self.start):
                handle.readline()
            before = 0
            while (self.stop is None or self.start + before < self.stop) and (
                block := handle.read(BLOCK_CHARACTERS)
            ):
                rest = handle.readline(BLOCK_CHARACTERS)
                if len(rest) == BLOCK_CHARACTERS:
                    raise InputError(
                        self.path, "has a line of over a million characters; save it with one sample a line"
                    )
                lines = (block + rest).removesuffix("\n").split("\n")
                if self.stop is not None:
                    del lines[self.stop - self.start - before :]
                yield before, list(map(self.tidy, lines)) if self.tidy else lines
                before += len(lines)

    def first_block(self) -> list[str]:
        return next(self.blocks(), (0, []))[1]

    def parts(self, opening: str, first_row: int) -> list["Lines"]:
        """Cut before every line below `first_row` that begins with `opening`."""
        cuts, end, openings = [self.start], self.start, (opening, f'"{opening}', f"\ufeff{opening}")
        for before, lines in self.blocks():
            if opening in "".join(lines):
                numbered = enumerate(lines, before)
                cuts += [
                    self.start + at for at, line in numbered if at >= first_row and line.startswith(openings)
                ]
            end = self.start + before + len(lines)
        return [Lines(self.path, start, stop) for start, stop in zip(cuts, [*cuts[1:], end], strict=True)]
