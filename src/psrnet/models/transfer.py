"""Starting from the weights of another model, which may have learned other people."""

import json
import logging
from typing import Any

from psrnet.errors import PsrnetError


def take_weights(model: Any, earlier: Any) -> None:
    """All of the matcher's parameters must fit. Whatever else has the same name and shape comes along."""
    own, given = model.state_dict(), earlier.state_dict()
    fitting = {key: given[key] for key in own if key in given and given[key].shape == own[key].shape}
    needed = [f"matcher.{key}" for key, _ in model.matcher.named_parameters()]
    if type(model.matcher) is not type(earlier.matcher) or not fitting.keys() >= set(needed):
        raise PsrnetError(
            f"init_from holds another network ({_differences(model, earlier)}); give its model= and sizes"
        )
    if changed := _differences(model, earlier):
        logging.getLogger(__name__).warning("init_from learned with other settings: %s", changed)
    model.load_state_dict(fitting, strict=False)


def _differences(model: Any, earlier: Any) -> str:
    if type(model) is not type(earlier):
        return f"its model is a {type(earlier).__name__}, this one a {type(model).__name__}"
    theirs, ours = (
        json.loads(json.dumps(each.matcher.settings | {"band": each.matcher.band}))
        for each in (earlier, model)
    )
    return ", ".join(f"{key} was {theirs[key]}" for key in theirs if theirs[key] != ours.get(key))
