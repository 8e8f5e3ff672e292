"""Print the ablation table of docs/encoder.md. No probe whose result is reported elsewhere is scored.

Score matrices are kept in the output folder, so an interrupted study goes on where it stopped.
"""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from psrnet.datasets.ecgid import ECGID
from psrnet.datasets.heartprint import Heartprint
from psrnet.datasets.ptb import PTB
from psrnet.datasets.ptbxl import PTBXL
from psrnet.datasets.synthetic import Synthetic
from psrnet.ecg.recording import Recording
from psrnet.evaluation.protocols import CrossSession
from psrnet.evaluation.split import Split
from psrnet.evaluation.trials import Trials, equal_error_rate
from psrnet.experiment.machine import tune_process
from psrnet.matchers.encoder import EncoderMatcher
from psrnet.models.base import by_person
from psrnet.models.encoder import Encoder
from psrnet.storage import atomic_path
from psrnet.training.trainer import plain_trainer

SEEDS, EPOCHS = (0, 1, 2), 12
COHORT_NEIGHBOURS, QUALITY_POWER = 40, 3
PLAIN = {"t_wave_stretch": 0.0, "whitening": 0.0, "cohort_weight": 0.0, "rival_weight": 0.0}
#: What each network learns from, and how it differs from the default.
NETWORKS: dict[str, tuple[str, dict[str, Any]]] = {
    "waveform": ("clinical", {"views": ["waveform"]}),
    "slope": ("clinical", {"views": ["slope"]}),
    "derivatives": ("clinical", {}),
    "delays": ("clinical", {"views": ["delays"]}),
    "portraits": ("clinical", {"views": ["portraits"]}),
    "no-rate": ("clinical", {"rate_exponent": 0.0}),
    "no-quietening": ("clinical", {"noise_limit": 0.0}),
    "no-augmentation": ("clinical", {"augmentation": 0.0}),
    "no-virtual": ("clinical", {"least_classes": 0}),
    "synthetic": ("synthetic", {}),
    "session-1": ("session-1", {}),
}
#: The networks whose scores a row averages, and the way of scoring. A repeated network is another seed's.
ROWS = {
    "Waveform, x(t)": (["waveform"], "plain"),
    "Phase plane, (x, ẋ)": (["slope"], "plain"),
    "Three derivatives as channels": (["derivatives"], "plain"),
    "Delay coordinates as channels": (["delays"], "plain"),
    "Portraits at three delays": (["portraits"], "plain"),
    "Waveform + waveform": (["waveform"] * 2, "plain"),
    "Waveform + derivatives": (["waveform", "derivatives"], "plain"),
    "Waveform + delay coordinates": (["waveform", "delays"], "plain"),
    "Waveform + portraits": (["waveform", "portraits"], "plain"),
    "No heart-rate correction": (["no-rate"], "plain"),
    "No noise limit": (["no-quietening"], "plain"),
    "No augmentation": (["no-augmentation"], "plain"),
    "No virtual people": (["no-virtual"], "plain"),
    "Beats weighted by quality": (["derivatives"], "weighted"),
    "Both sides normalised against the training people": (["derivatives"], "normalised"),
    "Learned from synthetic people": (["synthetic"], "plain"),
    "Learned from Session-1": (["session-1"], "plain"),
    "Three networks": (["derivatives"] * 3, "plain"),
}
#: From the shipped networks and two learned from Session-1 to the default model, a step at a time.
STEPS = (
    "Shipped networks + two from Session-1",
    "… with T-wave averaging",
    "… and whitening",
    "… and the cohort term",
    "… and the rival term: the default",
)


@dataclass(frozen=True)
class Study:
    backgrounds: dict[str, list[Recording]]
    validations: dict[str, Split]
    folder: Path

    def scores(self, network: str, seed: int) -> dict[str, np.ndarray]:
        path = self.folder / f"{network}-{seed}.npz"
        if not path.exists():
            matrices = self._steps(seed) if network == "default" else self._train_and_score(network, seed)
            with atomic_path(path) as scratch:
                np.savez(scratch, allow_pickle=False, **matrices)
        return dict(np.load(path))

    def row(self, networks: Sequence[str], scoring: str) -> list[str]:
        cells = []
        for name, split in self.validations.items():
            matrices = []
            for first in range(len(SEEDS)):
                members = [(each, SEEDS[(first + i) % len(SEEDS)]) for i, each in enumerate(networks)]
                matrices.append(
                    np.mean([self.scores(*each)[f"{name} {scoring}"] for each in members], axis=0)
                )
            cells += mean_figures(matrices, split)
        return cells

    def step_row(self, step: str) -> list[str]:
        """Heartprint only: the shipped networks have learned from the PTB people."""
        matrices = [self.scores("default", seed)[step] for seed in SEEDS]
        return [*mean_figures(matrices, self.validations["Heartprint"]), *[""] * 4]

    def _steps(self, seed: int) -> dict[str, np.ndarray]:
        split, default, model = self.validations["Heartprint"], Encoder(), Encoder(**PLAIN)
        model.fit(
            split.background, trainer=plain_trainer(max_epochs=EPOCHS, precision="bf16-mixed"), seed=seed
        )
        matrices = [model.score(split.probes).matrix]
        model.matcher.t_wave_stretch = default.matcher.t_wave_stretch
        matrices.append(model.enroll(split.references).score(split.probes).matrix)
        cohort = torch.stack(list(model.templates.values()))
        for cohort_weight in (0.0, default.cohort_weight):
            model.matcher.adapt(cohort, default.whitening, cohort_weight)
            matrices.append(model.enroll(split.references).score(split.probes).matrix)
        model.rival_weight = default.rival_weight
        matrices.append(model.score(split.probes).matrix)
        return dict(zip(STEPS, matrices, strict=True))

    def _train_and_score(self, network: str, seed: int) -> dict[str, np.ndarray]:
        source, settings = NETWORKS[network]
        background = self.backgrounds[source]
        model = Encoder(pretrained=0, **PLAIN, **{"views": ["derivatives"], **settings})
        # Without virtual people an epoch is shorter, so there are more of them.
        lengthening = 1 if model.least_classes else Encoder().least_classes / len(by_person(background))
        trainer = plain_trainer(max_epochs=round(EPOCHS * lengthening), precision="bf16-mixed")
        model.fit(background, trainer=trainer, seed=seed)
        cohort = torch.stack(list(model.templates.values()))
        matrices = {}
        for name, split in self.validations.items():
            groups = [[probe] for probe in split.probes] + list(by_person(split.references).values())
            vectors = torch.stack([plain_and_weighted(model.matcher, group) for group in groups], dim=1)
            probes, templates = vectors.tensor_split([len(split.probes)], dim=1)
            plain, weighted = probes @ templates.mT
            normalised = against(cohort, probes[0], plain) + against(cohort, templates[0], plain.T).T
            for scoring, matrix in (("plain", plain), ("weighted", weighted), ("normalised", normalised)):
                matrices[f"{name} {scoring}"] = matrix.nan_to_num(-torch.inf).numpy()
        return matrices


def mean_figures(matrices: Sequence[np.ndarray], split: Split) -> list[str]:
    """Rank-1 and EER in per cent."""
    people, owners = list(by_person(split.references)), [probe.person for probe in split.probes]
    trials = [Trials(matrix, people, owners) for matrix in matrices]
    figures = [(each.hits(1).mean(), equal_error_rate(*each.det())) for each in trials]
    return [f"{100 * mean:.1f}" for mean in np.mean(figures, axis=0)]


@torch.no_grad()
def plain_and_weighted(matcher: EncoderMatcher, recordings: Sequence[Recording]) -> Tensor:
    """The template, and one in which typical beats count for more. Both are NaN where there is no beat."""
    usable = list(filter(matcher.usable, recordings))
    if not usable:
        return torch.full((2, matcher.dimensions), torch.nan)
    beats = torch.cat([matcher.embed(recording) for recording in usable])
    weights = (beats @ beats.mean(dim=0)).clamp(min=0) ** QUALITY_POWER
    return functional.normalize(torch.stack([beats.mean(dim=0), weights @ beats]), dim=1)


def against(cohort: Tensor, vectors: Tensor, scores: Tensor) -> Tensor:
    """Each row in standard deviations above its vector's nearest people of the cohort."""
    nearest = (vectors @ cohort.T).topk(COHORT_NEIGHBOURS).values
    return (scores - nearest.mean(dim=1, keepdim=True)) / nearest.std(dim=1, keepdim=True)


def heartprint_validation() -> Split:
    """Session-3R, without the people who have a recording both there and in Session-2 or 3L."""
    split = CrossSession().split(Heartprint(probe_session="3R"))
    reported = set()
    for database in (Heartprint(probe_session="2"), Heartprint(probe_session="3L")):
        reported |= {probe.raw.tobytes() for probe in CrossSession().split(database).probes}
    shared = {probe.person for probe in split.probes if probe.raw.tobytes() in reported}
    return replace(split, probes=[probe for probe in split.probes if probe.person not in shared])


def ecgid_validation() -> Split:
    """The third and later records of a person's first day, against their first. Many are noisy."""
    first_days = by_person(CrossSession().split(ECGID()).references).values()
    references = [records[0] for records in first_days]
    return Split(references, references, [record for records in first_days for record in records[2:]])


def clinical_validation() -> Split:
    """PTB and PTB-XL: those who came back, and every sixth of the others, are kept out of training."""
    splits = [CrossSession().split(database) for database in (PTB(), PTBXL())]
    first_days = [recording for split in splits for recording in split.references]
    probes = [probe for split in splits for probe in split.probes]
    enrolled = {probe.person for probe in probes} | set(list(by_person(first_days))[::6])
    background = [each for each in first_days if each.person not in enrolled]
    return Split(background, [each for each in first_days if each.person in enrolled], probes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs/encoder-ablation"))
    folder = parser.parse_args().out
    tune_process(threads=1)
    heartprint, clinical = heartprint_validation(), clinical_validation()
    synthetic = Synthetic(len(by_person(clinical.background)), records_per_day=1, duration_s=6, fs=250)
    made_up = CrossSession().split(synthetic)
    backgrounds = {
        "clinical": clinical.background,
        "synthetic": made_up.references + made_up.probes,
        "session-1": heartprint.background,
    }
    study = Study(
        backgrounds, {"Heartprint": heartprint, "PTB": clinical, "ECG-ID": ecgid_validation()}, folder
    )
    print(f"Learning from {len(by_person(clinical.background))} people of PTB and PTB-XL.")
    for name, split in study.validations.items():
        enrolled, returning = len(by_person(split.references)), len(by_person(split.probes))
        print(f"{name}: {enrolled} enrolled, {len(split.probes)} probes of {returning} people.")
    print("\n| |", *(f"{name} rank-1 | EER |" for name in study.validations), "\n|" + "---|" * 7)
    for label, (networks, scoring) in ROWS.items():
        print(f"| {label} |", " | ".join(study.row(networks, scoring)), "|", flush=True)
    for step in STEPS:
        print(f"| {step} |", " | ".join(study.step_row(step)), "|", flush=True)


if __name__ == "__main__":
    main()
