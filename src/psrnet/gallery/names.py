"""People's names, which may be any text."""

import unicodedata

from psrnet.errors import PsrnetError

_UNSAFE_CATEGORIES = {"Cc", "Cs", "Zl", "Zp"}
_DIRECTION_CONTROLS = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def name_key(name: str) -> str:
    """The same key for an accent typed as one character or as two."""
    if not name.strip():
        raise PsrnetError("a person's name cannot be empty")
    if any(unicodedata.category(character) == "Cs" for character in name):
        raise PsrnetError(f"the name {printable(name)} is not valid text; set the terminal to UTF-8")
    return unicodedata.normalize("NFC", name)


def printable(text: str) -> str:
    """`text` with escapes for whatever could break a line, reorder it or command a terminal."""
    return "".join(ascii(character)[1:-1] if _is_unsafe(character) else character for character in text)


def _is_unsafe(character: str) -> bool:
    return (
        unicodedata.category(character) in _UNSAFE_CATEGORIES
        or unicodedata.bidirectional(character) in _DIRECTION_CONTROLS
    )
