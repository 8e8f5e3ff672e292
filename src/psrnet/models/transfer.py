"""Starting from the weights of another model, which may have learned other people."""

import logging
from typing import Any

import torch

from psrnet.errors import PsrnetError
from psrnet.legacy.paths import as_released


def take_weights(model: Any, earlier: Any) -> None:
    """All of the matcher's parameters must fit. Whatever else has the same name and shape comes along."""
    own, given = model.state_dict(), earlier.state_dict()
    fitting = {key: given[key] for key in own if key in given and given[key].shape == own[key].shape}
    needed = [f"matcher.{key}" for key, _ in model.matcher.named_parameters()]
    if type(model.matcher) is not type(earlier.matcher) or not fitting.keys() >= set(needed):
        raise PsrnetError(
            f"init_from holds another network ({_differences(model, earlier)}); give its model= and sizes"
        )
    if (theirs := earlier.matcher.settings.get("fiducial")) != model.matcher.settings.get("fiducial"):
        raise PsrnetError(
            f"init_from aligns beats otherwise; give model.fiducial={theirs} model.pretrained=0"
        )
    if changed := _differences(model, earlier):
        logging.getLogger(__name__).warning("init_from learned with other settings: %s", changed)
    model.load_state_dict(fitting, strict=False)


def take_classifier(model: Any, earlier: Any, fresh: dict[str, Any]) -> None:
    """People of the same name keep their rows of a linear head. The others get those of `fresh`."""
    theirs = {person: row for row, person in enumerate(earlier.classes)}
    shared = [(row, theirs[person]) for row, person in enumerate(model.classes) if person in theirs]
    if shared and getattr(earlier, "classifies", False):
        rows, their_rows = torch.tensor(shared).T
        for key in fresh.keys() & {"weight", "bias"}:
            fresh[key][rows] = earlier.head.state_dict()[key].to(fresh[key])[their_rows]
    model.head.load_state_dict(fresh)


def _differences(model: Any, earlier: Any) -> str:
    if type(model) is not type(earlier):
        return f"its model is a {type(earlier).__name__}, this one a {type(model).__name__}"
    theirs, ours = (
        as_released(each.matcher.settings | {"band": each.matcher.pass_band}) for each in (earlier, model)
    )
    return ", ".join(f"{key} was {theirs[key]}" for key in theirs if theirs[key] != ours.get(key))
