"""The contract: learn from labelled recordings, then score each probe against each enrolled person."""

import inspect
import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import torch
from pytorch_lightning import Trainer
from torch import Tensor

from psrnet.ecg.recording import Recording
from psrnet.errors import PsrnetError
from psrnet.evaluation.scores import Scores
from psrnet.evaluation.split import Validation
from psrnet.matchers.base import Matcher
from psrnet.model_file import ModelFile, describe, write_model_file
from psrnet.models.transfer import take_weights
from psrnet.settings.configurable import Configurable
from psrnet.training.datamodule import ExampleData, Examples
from psrnet.training.learned import Learned
from psrnet.training.module import TrainingModule
from psrnet.training.trainer import plain_trainer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_log = logging.getLogger(__name__)


class Model(Configurable, TrainingModule):
    """A matcher together with the way it learns.

    Callers use `fit`, `enroll`, `score`, `save` and `load`. A method overrides only the hooks it needs; one
    with gradients also sets `epochs`, and writes `examples` and `training_step`.
    """

    #: False for a method that can only score the people it learned from.
    enrols_unseen: bool = True
    #: By role, the arguments that only describe the model's own part, and are idle once it is swapped.
    settings_of_parts: ClassVar[dict[str, tuple[str, ...]]] = {}
    #: The usable training recordings, while the trainer runs.
    _background: Sequence[Recording] = ()

    def __init__(self, matcher: Matcher) -> None:
        super().__init__()
        self.matcher = matcher
        self.classes: list[str] = []
        self.people: list[str] = []
        self.templates: dict[str, Tensor] = {}
        self.calibration: dict[str, Any] | None = None
        #: None before `fit`, and for a file of format version 1.
        self.learned: Learned | None = None
        if inspect.getfullargspec(type(self).__init__).varkw:
            # `**settings` go to the matcher, whose defaults must be saved too: they may change one day.
            self.settings = matcher.settings | self.settings

    def fit(
        self,
        background: Sequence[Recording],
        references: Sequence[Recording] | None = None,
        *,
        trainer: Trainer | None = None,
        seed: int = 0,
        resume_from: Path | None = None,
        validation: Validation | None = None,
        init_from: "Model | None" = None,
    ) -> Self:
        """Learn from `background`, then enrol `references` (by default the same recordings)."""
        usable = list(filter(self.matcher.usable, self._filtered(background)))
        groups = by_person(usable)
        self.classes = list(groups)
        if len(self.classes) < 2:
            raise PsrnetError(f"learning needs two people with a usable recording, not {len(self.classes)}")
        validated = [*validation.references, *validation.probes] if validation else []
        self.learned = Learned.of(groups, validated, init_from.learned if init_from else None)
        if trainer and not self.epochs:
            self.move_to(trainer.strategy.root_device)
        torch.manual_seed(seed)
        self.build()
        self.eval()
        with torch.no_grad():
            self.before_training(usable)
            if init_from is not None:
                self.start_from(init_from, usable)
        if self.epochs:
            self._descend(
                usable, trainer or plain_trainer(max_epochs=self.epochs), seed, resume_from, validation
            )
        with torch.no_grad():
            self.after_training(usable)
        return self.enroll(background if references is None else references)

    def _descend(
        self,
        usable: Sequence[Recording],
        trainer: Trainer,
        seed: int,
        resume_from: Path | None,
        validation: Validation | None,
    ) -> None:
        if resume_from and not self._fits(trainer.strategy.checkpoint_io.load_checkpoint(resume_from)):
            _log.warning("the checkpoint is of another version of this model, so training starts again")
            resume_from = None
        probes = validation.probes if validation else ()
        data = ExampleData(partial(self.examples, usable), self.batch_size, seed, probes)
        self._validation, self._background = validation, usable
        try:
            trainer.fit(self.train(), datamodule=data, ckpt_path=resume_from)
        finally:
            self._validation, self._background = None, ()
        self.to(trainer.strategy.root_device).eval()

    def _fits(self, checkpoint: dict[str, Any]) -> bool:
        stored, own = (
            {key: getattr(value, "shape", None) for key, value in state.items()}
            for state in (checkpoint["state_dict"], self.state_dict())
        )
        return stored == own

    def move_to(self, device: torch.device) -> Self:
        """Enrol and score on `device`, if this method can."""
        return self.to(device) if self.epochs or self.matcher.follows_device else self

    def _filtered(self, recordings: Sequence[Recording]) -> list[Recording]:
        if not all(isinstance(each, Recording) for each in recordings):
            raise PsrnetError("a model takes Recordings; make each with psrnet.prepare(record, person=...)")
        return [self.matcher.filtered(each) for each in recordings]

    @torch.no_grad()
    def enroll(self, references: Sequence[Recording]) -> Self:
        """Replace the enrolled people. One with no usable recording stays listed and never matches."""
        references = self._filtered(references)
        self.people = sorted({recording.person for recording in references})
        groups = by_person(filter(self.matcher.usable, references))
        self.templates = dict(zip(groups, self.make_templates(groups), strict=True))
        return self

    @torch.no_grad()
    def score(self, probes: Sequence[Recording]) -> Scores:
        """A row for every probe, usable or not, and a column for each of `people`."""
        probes = self._filtered(probes)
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
        tensors |= self.learned.tensors() if self.learned else {}
        write_model_file(Path(path), description, tensors)

    @staticmethod
    def load(path: str | Path) -> "Model":
        """Open a saved model, or the one in a run folder, on the CPU."""
        file = ModelFile.read(path)
        model = file.construct("model", Model)
        model.classes, model.people = file.description["classes"], file.description["people"]
        model.calibration = file.description["calibration"]
        model.learned, model.matcher.band = Learned.from_tensors(file.tensors), file.band
        model.restore(file)
        keys = {person: f"template.{column}" for column, person in enumerate(model.people)}
        model.templates = {person: file.tensors[key] for person, key in keys.items() if key in file.tensors}
        return model.eval()

    def labels(self, recordings: Sequence[Recording]) -> Tensor:
        """The index in `classes` of every kept beat."""
        index = {person: label for label, person in enumerate(self.classes)}
        persons = torch.tensor([index[recording.person] for recording in recordings])
        return persons.repeat_interleave(torch.tensor([recording.n_beats for recording in recordings]))

    def has_learned(self, recording: Recording) -> bool:
        """Whether any beat of it took part in training or validation, here or before `init_from`."""
        return bool(self.learned and self.learned.labels_of(recording))

    def class_templates(self, groups: dict[str, list[Recording]]) -> list[Tensor] | None:
        """For a classifier: each person's class, if it was learned from these very recordings.

        A name alone proves nothing, since many databases number their people.
        """
        labels = {person: label for label, person in enumerate(self.classes)}
        if self.learned and all(
            labels.get(person) in self.learned.labels_of(each)
            for person, group in groups.items()
            for each in group
        ):
            return [torch.tensor(labels[person]) for person in groups]
        return None

    @property
    def scores_by_class(self) -> bool:
        """Whether the templates are those of `class_templates`."""
        return any(
            template.dim() == 0 and not template.is_floating_point() for template in self.templates.values()
        )

    # Hooks. They see usable recordings only.

    def build(self) -> None:
        """Make the layers whose size depends on `classes`."""

    def restore(self, file: ModelFile) -> None:
        self.build()
        file.restore(self, "state.")

    def start_from(self, earlier: "Model", background: Sequence[Recording]) -> None:
        """After `before_training`: take over the weights of another model."""
        take_weights(self, earlier)

    def before_training(self, background: Sequence[Recording]) -> None:
        """Learn what needs no gradients."""

    def examples(self, background: Sequence[Recording]) -> Examples:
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


def by_person(recordings: Iterable[Recording]) -> dict[str, list[Recording]]:
    """Recordings grouped under their people, in sorted order."""
    groups = defaultdict(list)
    for recording in recordings:
        groups[recording.person].append(recording)
    return dict(sorted(groups.items()))
