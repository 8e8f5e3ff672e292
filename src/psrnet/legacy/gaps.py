"""The first two releases filled gaps otherwise, so their digest of such recordings cannot be made again."""

import logging
from typing import Any


def differs_by_gaps(manifest: dict[str, Any], stored_split: dict[str, Any], split: Any) -> bool:
    """Whether an older run's records are those of `split`, of which some have gaps. Then names must do."""
    sides = {side: getattr(split, side) for side in ("background", "references", "probes")}
    if "gap_rules" in manifest or not any(each.n_missing for side in sides.values() for each in side):
        return False
    for name, side in sides.items():
        if [(e["record"], e["person"]) for e in stored_split[name]] != [(e.source, e.person) for e in side]:
            return False
    logging.getLogger(__name__).warning("an older psrnet read the gaps in these recordings; its results stay")
    return True
