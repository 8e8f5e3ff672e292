"""Make the shipped model: learn from PTB and PTB-XL, and set the thresholds on ECG-ID."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from psrnet.calibration.tail import calibrate
from psrnet.datasets.base import Database
from psrnet.datasets.ecgid import ECGID
from psrnet.datasets.ptb import PTB
from psrnet.datasets.ptbxl import PTBXL
from psrnet.ecg.filters import butterworth
from psrnet.ecg.recording import Recording
from psrnet.evaluation.loading import Loader
from psrnet.experiment.machine import tune_process
from psrnet.models.encoder import Encoder
from psrnet.shipped import SHIPPED_MODEL
from psrnet.shipped.pretrained import fingerprints
from psrnet.training.trainer import plain_trainer

VIEWS, EPOCHS = ["slope", *["derivatives"] * 3], 24
# Another lead shows the same heart in another shape, so it serves as one more person.
OTHER_PTB_LEADS = ("II", "X", "Y")
NARROW_BAND_HZ = 25.0


def recordings_of(database: Database) -> Iterator[Recording]:
    loader = Loader(database, leads=None)
    for entries in loader.people.values():
        yield from (recording for recording in loader.read(entries) if recording.n_beats)


def narrowed(recording: Recording) -> Recording:
    filtered = butterworth(recording.filtered, recording.fs, NARROW_BAND_HZ, "lowpass", 2)
    return replace(recording, filtered=filtered.astype(recording.filtered.dtype))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=SHIPPED_MODEL)
    arguments = parser.parse_args()
    tune_process(threads=1)

    lead_one = [*recordings_of(PTB()), *recordings_of(PTBXL())]
    other_leads = [
        replace(recording, person=f"{recording.person} {lead}")
        for lead in OTHER_PTB_LEADS
        for recording in recordings_of(PTB(lead=lead))
    ]
    # Not adapted to these patients: the people it will meet are others.
    model = Encoder(pretrained=0, views=VIEWS, whitening=0.0, cohort_weight=0.0, rival_weight=0.0)
    trainer = plain_trainer(max_epochs=EPOCHS, accelerator="cpu", precision="bf16-mixed")
    model.fit(lead_one + other_leads, references=[], trainer=trainer, seed=arguments.seed)
    model.learned_from = fingerprints(lead_one)
    # Healthy people on a narrow-band device are the hardest to tell apart, so they give the safe threshold.
    strangers = list(map(narrowed, recordings_of(ECGID())))
    model.calibration = calibrate(model.matcher, strangers, trained_on=model.classes)
    model.save(arguments.out)
    print(f"{arguments.out}: {len(lead_one)} recordings of lead I, {len(model.classes)} classes")


if __name__ == "__main__":
    main()
