"""The model that a gallery carries with it: a matcher, and the calibrations that give its thresholds."""

import json
import logging
import math
import tempfile
from dataclasses import asdict, replace
from pathlib import Path

from psrnet.calibration.tail import LEAST_PEOPLE, Calibration, calibrate
from psrnet.datasets.synthetic import Synthetic
from psrnet.ecg.prepare import prepare
from psrnet.errors import InputError
from psrnet.gallery.store import StoredModel
from psrnet.matchers.base import Matcher
from psrnet.model_file import FILE_NAME, ModelFile, write_model_file

_STRANGERS, _STRANGER_SECONDS = 60, 12.0
_STRANGER_SEED = 7919  # No default uses it, so no model has learned these people.


class GalleryModel:
    def __init__(self, stored: StoredModel, source: str) -> None:
        self.stored = stored
        self.matcher = ModelFile.from_bytes(stored.content, source).matcher()
        self._calibrations = [Calibration.from_dict(entry) for entry in json.loads(stored.calibrations)]
        if self._calibrations[0].source != "held_out":
            logging.getLogger(__name__).warning(
                "psrnet: this model was calibrated on fewer than %d people outside its training, so its "
                "thresholds rest on synthetic strangers too, and false-accept rates are rough",
                LEAST_PEOPLE,
            )

    @classmethod
    def from_file(cls, file: ModelFile) -> "GalleryModel":
        calibrations = [own := Calibration.from_dict(file.description.get("calibration"))]
        if own.source != "held_out":
            strangers = _calibrate_on_strangers(file.matcher())
            # A handful of people shows how high impostors score, but not how fast their tail falls.
            calibrations = [replace(own, tail_shape=strangers.tail_shape or own.tail_shape), strangers]
        if not any(calibration.rates for calibration in calibrations):
            raise InputError(file.source, "cannot score people it has not learned; choose another model")
        text = json.dumps([asdict(calibration) for calibration in calibrations])
        return cls(StoredModel(file.identity, text, _matcher_only(file)), file.source)

    def threshold(self, far: float, tries: int = 1) -> float:
        """The strictest that any calibration gives."""
        thresholds = (calibration.threshold(far, tries) for calibration in self._calibrations)
        return max(filter(math.isfinite, thresholds))


def _calibrate_on_strangers(matcher: Matcher) -> Calibration:
    leads = matcher.leads if matcher.leads and len(matcher.leads) > 1 else None
    n_leads = 1 if leads is None else 3 if set(leads) <= set("XYZ") else 12
    people = Synthetic(_STRANGERS, 1, 1, _STRANGER_SECONDS, n_leads=n_leads, seed=_STRANGER_SEED)
    try:
        entries = people.catalog().entries
        recordings = [replace(prepare(people.read(entry, leads)), person=entry.person) for entry in entries]
    except InputError:  # The model reads leads that synthetic people lack.
        return Calibration("none")
    return replace(Calibration.from_dict(calibrate(matcher, recordings, ())), source="synthetic")


def _matcher_only(file: ModelFile) -> bytes:
    """A run's model holds the names and templates of its people, which removing them would leave behind."""
    tensors = {key: tensor for key, tensor in file.tensors.items() if key.startswith("state.matcher.")}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / FILE_NAME
        write_model_file(path, {"matcher": file.description["matcher"]}, tensors)
        return path.read_bytes()
