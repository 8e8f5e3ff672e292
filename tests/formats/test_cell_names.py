"""A cell's name is a digest of its settings, so a released command must keep giving the name it gave."""

import json
from pathlib import Path

from psrnet.experiment.config import Composer

RELEASED = json.loads(Path(__file__).with_name("v1").joinpath("cell_names.json").read_text())


def test_released_commands_name_the_same_cells():
    assert {command: Composer(command.split()).single().name for command in RELEASED} == RELEASED
