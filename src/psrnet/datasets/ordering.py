"""The order in which people number things."""

import re


def natural_order(name: str) -> list[str | int]:
    """A sort key that puts `rec_10` after `rec_9`."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if position % 2 else part for position, part in enumerate(parts)]
