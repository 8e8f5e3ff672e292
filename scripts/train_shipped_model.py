"""Make the shipped model from Chapman, CinC 2017, PTB and PTB-XL, with thresholds from other people."""

import argparse
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import torch

from psrnet.experiment.launching.machine import tune_process
from psrnet.models.encoder import Encoder
from psrnet.shipped import SHIPPED_MODEL
from psrnet.shipped.making.simulation import Simulation
from psrnet.shipped.making.thresholds import Strangers, calibration_on, strangers
from psrnet.shipped.making.training import add_cohort, add_synthetic_people, discount_changes, train
from psrnet.shipped.making.training_set import TrainingSet

VIEWS, STEPS = ["slope", *["derivatives"] * 3], 2000


def shipped_model(data: TrainingSet, kinds: Sequence[Strangers], seed: int) -> Encoder:
    torch.manual_seed(seed)
    # The mean beat, since the vectors of noisy beats drift together and would raise the threshold for all.
    model = Encoder(
        pretrained=0, views=VIEWS, average_beats=True, whitening=0.0, cohort_weight=0.0, rival_weight=0.0
    )
    simulation = Simulation(data.leads)
    train(model.matcher, simulation, STEPS)
    discount_changes(model.matcher, data.returning)
    add_cohort(model.matcher, simulation)
    add_synthetic_people(model.matcher)
    model.learned_from = data.fingerprints
    model.calibration = asdict(calibration_on(model.matcher, kinds))
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=SHIPPED_MODEL)
    arguments = parser.parse_args()
    tune_process(threads=1)
    shipped_model(TrainingSet.read(), [people for _, people in strangers()], arguments.seed).save(
        arguments.out
    )
    print(arguments.out)


if __name__ == "__main__":
    main()
