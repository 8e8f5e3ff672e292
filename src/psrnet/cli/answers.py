"""How the gallery's commands print."""

import json
import math
import sys
from typing import Any


def print_line(text: str) -> None:
    """A name that the terminal's encoding lacks is escaped, so that finished work never ends in an error."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def print_json(content: Any) -> None:
    print_line(json.dumps(_finite(content)))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _finite(content: Any) -> Any:
    """JSON has no infinity, which is the score where a model can compare nothing."""
    if isinstance(content, dict):
        return {key: _finite(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_finite(value) for value in content]
    return None if isinstance(content, float) and not math.isfinite(content) else content
