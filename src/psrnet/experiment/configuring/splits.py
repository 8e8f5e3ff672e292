"""From a resolved config to its split."""

from collections.abc import Mapping, Sequence
from typing import Any

from psrnet.datasets.base import Database
from psrnet.evaluation.cohort import Cohort
from psrnet.evaluation.protocols import Protocol
from psrnet.evaluation.selection import Selection
from psrnet.evaluation.split import Split
from psrnet.experiment.configuring.instantiate import make

SELECTING_KEYS = ("modulo", "remainders", "every_lead")


def load_split(config: Mapping[str, Any], leads: Sequence[str] | None = None) -> Split:
    """Read `config["data"]`, and divide it by `config["protocol"]`."""
    settings = dict(config["protocol"])
    if isinstance(others := settings.get("learn_from"), list):
        settings["learn_from"] = [_database(each, leads) for each in others]
    elif others:
        settings["learn_from"] = _database(others, leads)
    protocol = make(settings)
    split: Split = protocol.split(_database(config["data"], leads, protocol), leads)
    return split


def _database(
    config: Mapping[str, Any], leads: Sequence[str] | None, protocol: Protocol | None = None
) -> Database:
    """What chooses among its people and leads is taken out here, so that no database has to know of it."""
    settings = dict(config)
    max_people = settings.pop("max_people", None)
    selected = {key: settings.pop(key) for key in SELECTING_KEYS if key in settings}
    database: Database = Selection(make(settings), **selected) if selected else make(settings)
    if max_people is None:
        return database
    return Cohort(database, max_people, leads, lambda each: not protocol or protocol.can_use(each, database))
