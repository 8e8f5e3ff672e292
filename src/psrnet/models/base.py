"""The contract: learn from labelled recordings, then score each probe against each enrolled person."""

import inspect
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch
from pytorch_lightning import LightningModule, Trainer
from torch import Tensor

from psrnet.ecg.recording import Recording
from psrnet.errors import PsrnetError
from psrnet.evaluation.scores import Scores
from psrnet.matchers.base import Configurable, Matcher
from psrnet.model_file import ModelFile, describe, write_model_file
from psrnet.training.datamodule import ExampleData
from psrnet.training.trainer import plain_trainer

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Model(Configurable, LightningModule):
    """A matcher together with the way it learns.

    Callers use `fit`, `enroll`, `score`, `save` and `load`. A method overrides only the hooks it needs; one
    with gradients also sets `epochs` and writes `examples`, `training_step` and `configure_optimizers`.
    """

    #: Epochs of gradient descent unless the trainer says otherwise. 0 is a method without gradients.
    epochs: int = 0
    batch_size: int = 64
    #: False for a method that can only score the people it learned from.
    enrols_unseen: bool = True

    def __init__(self, matcher: Matcher) -> None:
        super().__init__()
        self.matcher = matcher
        self.classes: list[str] = []
        self.people: list[str] = []
        self.templates: dict[str, Tensor] = {}
        self.calibration: dict[str, Any] | None = None
        if inspect.getfullargspec(type(self).__init__).varkw:
            # `**settings` go to the matcher, whose defaults must be saved too: they may change one day.
            self.settings = matcher.settings | self.settings

    def __setattr__(self, name: str, value: Any) -> None:
        # Lightning sets this some forty times a step, and a module's own checks make that 1% of training.
        if name == "_current_fx_name":
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)

    def fit(
        self,
        background: Sequence[Recording],
        references: Sequence[Recording] | None = None,
        *,
        trainer: Trainer | None = None,
        seed: int = 0,
        resume_from: Path | None = None,
    ) -> Self:
        """Learn from `background`, then enrol `references` (by default the same recordings)."""
        _require_prepared(background)
        usable = [recording for recording in background if self.matcher.usable(recording)]
        self.classes = sorted({recording.person for recording in usable})
        if len(self.classes) < 2:
            raise PsrnetError(f"learning needs two people with a usable recording, not {len(self.classes)}")
        torch.manual_seed(seed)
        self.build()
        self.eval()
        with torch.no_grad():
            self.before_training(usable)
        if self.epochs:
            trainer = trainer or plain_trainer(max_epochs=self.epochs)
            data = ExampleData(partial(self.examples, usable), self.batch_size, seed)
            trainer.fit(self.train(), datamodule=data, ckpt_path=resume_from)
            self.to(trainer.strategy.root_device).eval()
        with torch.no_grad():
            self.after_training(usable)
        return self.enroll(background if references is None else references)

    @torch.no_grad()
    def enroll(self, references: Sequence[Recording]) -> Self:
        """Replace the enrolled people. One with no usable recording stays listed and never matches."""
        _require_prepared(references)
        self.people = sorted({recording.person for recording in references})
        groups = by_person(filter(self.matcher.usable, references))
        self.templates = dict(zip(groups, self.make_templates(groups), strict=True))
        return self

    @torch.no_grad()
    def score(self, probes: Sequence[Recording]) -> Scores:
        """A row for every probe, usable or not, and a column for each of `people`."""
        _require_prepared(probes)
        if not self.people:
            raise PsrnetError("nobody is enrolled; call fit or enroll first")
        rows = np.array([self.matcher.usable(probe) for probe in probes], bool)
        columns = np.array([person in self.templates for person in self.people], bool)
        if not (rows.any() and columns.any()):
            return Scores(np.full((len(rows), len(columns)), -np.inf))
        usable = [probe for probe, row in zip(probes, rows, strict=True) if row]
        return self.score_usable(usable).spread(rows, columns)

    def save(self, path: str | Path) -> None:
        description = {"model": describe(self), "matcher": describe(self.matcher)}
        description |= {name: getattr(self, name) for name in ("classes", "people", "calibration")}
        tensors = {f"state.{key}": tensor for key, tensor in self.state_dict().items()}
        for column, person in enumerate(self.people):
            if person in self.templates:
                tensors[f"template.{column}"] = self.templates[person]
        write_model_file(Path(path), description, tensors)

    @staticmethod
    def load(path: str | Path) -> "Model":
        """Open a saved model, or the one in a run folder, on the CPU."""
        file = ModelFile.read(path)
        model = file.construct("model", Model)
        model.classes, model.people = file.description["classes"], file.description["people"]
        model.calibration = file.description["calibration"]
        model.build()
        file.restore(model, "state.")
        keys = {person: f"template.{column}" for column, person in enumerate(model.people)}
        model.templates = {person: file.tensors[key] for person, key in keys.items() if key in file.tensors}
        return model.eval()

    def labels(self, recordings: Sequence[Recording]) -> Tensor:
        """The index in `classes` of every kept beat."""
        index = {person: label for label, person in enumerate(self.classes)}
        persons = torch.tensor([index[recording.person] for recording in recordings])
        return persons.repeat_interleave(torch.tensor([recording.n_beats for recording in recordings]))

    # Hooks. They see usable recordings only.

    def build(self) -> None:
        """Make the layers whose size depends on `classes`."""

    def before_training(self, background: Sequence[Recording]) -> None:
        """Learn what needs no gradients."""

    def examples(self, background: Sequence[Recording]) -> Sequence[Tensor]:
        """Tensors of equal length. `training_step` receives shuffled batches of them."""
        raise NotImplementedError(f"{type(self).__name__} sets epochs, so it must provide examples")

    def after_training(self, background: Sequence[Recording]) -> None:
        """Learn what needs the trained network."""

    def make_templates(self, groups: dict[str, list[Recording]]) -> list[Tensor]:
        return [self.matcher.template(recordings) for recordings in groups.values()]

    def score_usable(self, probes: Sequence[Recording]) -> Scores:
        """Score against `templates`, in their order."""
        return Scores(self.matcher.compare(probes, list(self.templates.values())))

    def beat_voter(self, probes: Sequence[Recording]) -> Callable[[], np.ndarray] | None:
        """For learning curves: a function that gives the class of every kept beat under today's weights."""
        return None

    def draw(self, figure: "Figure", references: Sequence[Recording]) -> None:
        """Draw the method's own picture of a few enrolled people, if it has one."""


def _require_prepared(recordings: Sequence[Recording]) -> None:
    if not all(isinstance(each, Recording) for each in recordings):
        raise PsrnetError("a model takes Recordings; make each with psrnet.prepare(record, person=...)")


def by_person(recordings: Iterable[Recording]) -> dict[str, list[Recording]]:
    """Recordings grouped under their people, in sorted order."""
    groups = defaultdict(list)
    for recording in recordings:
        groups[recording.person].append(recording)
    return dict(sorted(groups.items()))
