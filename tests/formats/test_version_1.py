"""What the first release stored, from synthetic people. These files are never made again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from psrnet import Model, Record, Synthetic, prepare
from psrnet.experiment.run_folder import RunFolder
from psrnet.gallery import Gallery
from psrnet.models.psr import PsrCnn
from psrnet.report.page import write_report

STORED = Path(__file__).with_name("v1")
CELLS = sorted((STORED / "sweep" / "cells").iterdir())


@pytest.mark.parametrize("cell", CELLS, ids=lambda cell: cell.name)
def test_a_saved_model_gives_the_scores_that_its_run_stored(cell):
    probes = [prepare(Record(signal[None], 250.0)) for signal in np.load(STORED / "probes_250hz.npy")]
    model, stored = Model.load(cell), RunFolder(cell).trials()
    assert model.people == stored.people
    assert np.allclose(model.score(probes).matrix, stored.matrix, atol=0.02)


def test_a_sweep_folder_and_a_run_folder_still_report(tmp_path):
    for folder, n_runs in ((STORED / "sweep", len(CELLS)), (CELLS[0], 1)):
        copy = shutil.copytree(folder, tmp_path / folder.name)
        write_report(copy)
        assert (copy / "results.csv").read_text().count(",finished,") == n_runs


def test_a_gallery_still_identifies_and_enrols(tmp_path):
    gallery = Gallery(shutil.copy(STORED / "gallery" / "people.gallery", tmp_path))
    assert gallery.people() == {"Ada": 2, "Богдан": 1}
    found = gallery.identify(Record(np.load(STORED / "gallery" / "ada_250hz.npy"), 250.0))
    assert (found.name, found.threshold) == ("Ada", pytest.approx(0.986255, abs=1e-5))
    newcomer = Synthetic(n_people=1, duration_s=12, seed=5)
    assert gallery.enroll("Dee", newcomer.read(newcomer.catalog().entries[0]))[0].added


def test_the_portrait_network_keeps_the_names_of_its_weights():
    """Its file is too large to keep here."""
    names = {f"matcher.net.layers.{layer}.{part}" for layer in (0, 3, 6, 9) for part in ("weight", "bias")}
    assert set(PsrCnn().state_dict()) == names | {"matcher.centre"}
