"""From a resolved config to the object that its `_target_` names."""

import re
from collections.abc import Mapping
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from psrnet.errors import PsrnetError


def make(config: Mapping[str, Any]) -> Any:
    """Hydra's `instantiate`, with the constructor's own complaint in place of Hydra's wrapper."""
    try:
        return instantiate(escaped(dict(config)), _convert_="all")
    except InstantiationException as error:
        if isinstance(error.__cause__, PsrnetError):
            raise error.__cause__ from None
        reason = str(error.__cause__ or error).partition("\n")[0]
        if unknown := re.search(r"unexpected keyword argument '(\w+)'", reason):
            reason = f"it has no setting {unknown[1]}, which may belong to another model, data or protocol"
        raise PsrnetError(f"{config['_target_']} cannot be made from its settings: {reason}") from error


def escaped(value: Any) -> Any:
    """The config is resolved, so a `${` that is left is part of a path or a name."""
    if isinstance(value, dict):
        return {key: escaped(item) for key, item in value.items()}
    return value.replace("${", "\\${") if isinstance(value, str) else value
