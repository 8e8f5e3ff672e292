"""The files of one sweep: `sweep.json`, and a run folder for each cell."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from psrnet.ecg.recording import Recording
from psrnet.errors import InputError
from psrnet.experiment.cell import Cell
from psrnet.experiment.run_folder import RunFolder, describe_changes, read_manifest
from psrnet.storage import read_json, write_json

FORMAT_VERSION = 1
_ALWAYS_AXES = ("seed", "model.delay_ms", "model.grid")


class SweepFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.manifest_path = self.path / "sweep.json"
        self._beat_path = self.path / "example_beat.json"

    def run_folder(self, name: str) -> RunFolder:
        return RunFolder(self.path / "cells" / Path(name).name)

    def cells(self) -> list[dict[str, Any]]:
        """Each cell's `name`, `labels`, `axes` and `settings`."""
        return (
            read_manifest(self.manifest_path, FORMAT_VERSION)["cells"] if self.manifest_path.exists() else []
        )

    def example_beat(self) -> np.ndarray | None:
        """One enrolment beat at 1000 Hz, so that the report can draw portraits without the database."""
        return np.array(read_json(self._beat_path), np.float32) if self._beat_path.exists() else None

    def keep_example_beat(self, references: Sequence[Recording]) -> None:
        if recording := next((each for each in references if each.n_beats), None):
            beats, lengths = recording.cycles()
            middle = len(beats) // 2
            write_json(self._beat_path, beats[middle, : lengths[middle]].tolist())

    def add(self, cells: Sequence[Cell]) -> None:
        """List these cells too. A sweep may grow along its axes; any other change is another sweep."""
        if RunFolder(self.path).manifest_path.exists():
            raise InputError(self.path, "holds a single run; choose another out=")
        self.path.mkdir(parents=True, exist_ok=True)
        with FileLock(self.path / ".lock"):
            old = self.cells()
            if not any(self.run_folder(each["name"]).has_work for each in old):
                old = []  # Nothing was achieved here, so a corrected command may have the folder.
            names = {each["name"] for each in old}
            new: list[dict[str, Any]] = [
                {"name": cell.name, "labels": cell.labels, "axes": cell.axes, "settings": cell.settings}
                for cell in cells
                if cell.name not in names
            ]
            axes = {*_ALWAYS_AXES, *(axis for each in old + new for axis in each["axes"])}
            for each in new if old else []:
                changes = describe_changes(_fixed(old[0]["settings"], axes), _fixed(each["settings"], axes))
                kin = [other for other in old if other["labels"]["model"] == each["labels"]["model"]]
                if kin and not changes:
                    within = axes - {"model"}
                    changes = describe_changes(
                        _fixed(kin[0]["settings"], within), _fixed(each["settings"], within)
                    )
                if changes:
                    raise InputError(
                        self.path, f"holds a sweep with other settings ({changes}); choose another out="
                    )
            write_json(self.manifest_path, {"format_version": FORMAT_VERSION, "cells": old + new})


def _fixed(settings: Mapping[str, Any], axes: set[str]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if not {key, key.partition(".")[0]} & axes}
