r"""Tables as a LaTeX `tabular`, to `\input`. They need no package, and use booktabs if it is loaded."""

import re
import textwrap
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

_PREAMBLE = [rf"\providecommand{{\{rule}rule}}{{\hline}}%" for rule in ("top", "mid", "bottom")]
# pdfLaTeX stops at a character that its fonts lack, so there it shows the code point. XeLaTeX and LuaLaTeX,
# which alone know \Umathcode, show the character.
_ANY_CHARACTER = r"\providecommand{\psrnetchar}[2]{\ifdefined\Umathcode#1\else[U+#2]\fi}%"
_COMMANDS = {
    **{character: "\\" + character for character in "#$%&_{}"},
    # At the start of a row these would be read as arguments of \\.
    **{character: "{" + character + "}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "-": "-{}",
    "–": "--",
    "±": r"$\pm$",
    "×": r"$\times$",
    "τ": r"$\tau$",
    "ß": r"\ss{}",
    "ø": r"\o{}",
}
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u030c": "v"}
_NUMBER = re.compile(r"([-–<±*/,.\d\s]|e-)*")
_HEADER_LENGTH, _CELL_LENGTH = 11, 28


def escape(text: Any) -> str:
    composed = unicodedata.normalize("NFC", " ".join(str(text).split()))
    return "".join(map(_escape_character, composed))


def tabular(rows: Sequence[Mapping[str, Any]]) -> str:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    cells = [["" if row.get(column) is None else str(row[column]) for column in columns] for row in rows]
    sides = ["r" if all(map(_NUMBER.fullmatch, column)) else "l" for column in zip(*cells, strict=True)]
    lines = [
        rf"\begin{{tabular}}{{{''.join(sides)}}}",
        r"\toprule",
        _row(columns, sides, _HEADER_LENGTH, "b"),
        r"\midrule",
        *(_row(row, sides, _CELL_LENGTH, "t") for row in cells),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    needed = [_ANY_CHARACTER] if any(r"\psrnetchar" in line for line in lines) else []
    return "\n".join([*_PREAMBLE, *needed, *lines]) + "\n"


def _row(cells: Sequence[str], sides: Sequence[str], length: int, level: str) -> str:
    """A cell of over `length` characters takes several lines, aligned at the top ("t") or bottom ("b")."""
    stacks = []
    for cell, side in zip(cells, sides, strict=True):
        lines = textwrap.wrap(cell, length, break_long_words=False, break_on_hyphens=False)
        stack = r"\\".join(map(escape, lines))
        start = rf"\begin{{tabular}}[{level}]{{@{{}}{side}@{{}}}}"
        stacks.append(rf"{start}{stack}\end{{tabular}}" if lines[1:] else stack)
    return " & ".join(stacks) + r" \\"


def _escape_character(character: str) -> str:
    if character in _COMMANDS:
        return _COMMANDS[character]
    if not character.isprintable():
        return f"{{[}}U+{ord(character):04X}{{]}}"
    if character.isascii():
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return rf"\psrnetchar{{{character}}}{{{ord(character):04X}}}"
