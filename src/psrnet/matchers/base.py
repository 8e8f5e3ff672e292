"""The part of a method that is used after learning: make a template, and compare probes with templates."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from psrnet.ecg.recording import Recording


class Configurable:
    """Keeps its constructor's arguments, defaults included, so that a saved copy can be made again."""

    settings: dict[str, Any]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        instance = super().__new__(cls)
        bound = inspect.signature(instance.__init__).bind_partial(*args, **kwargs)  # type: ignore[misc]
        bound.apply_defaults()
        settings = dict(bound.arguments)
        for name, parameter in bound.signature.parameters.items():
            if parameter.kind is parameter.VAR_KEYWORD:
                settings |= settings.pop(name)
            elif parameter.kind is parameter.VAR_POSITIONAL:
                del settings[name]
        instance.__dict__["settings"] = settings
        return instance


class Matcher(Configurable, nn.Module, ABC):
    """Arguments must be JSON values. Learned state is parameters and buffers; a buffer may change shape."""

    #: The leads to read, in order. None is the file's or database's one default lead.
    leads: tuple[str, ...] | None = None

    @property
    def device(self) -> torch.device:
        return next((tensor.device for tensor in (*self.parameters(), *self.buffers())), torch.device("cpu"))

    def usable(self, recording: Recording) -> bool:
        """False is a failure to acquire. `template` and `compare` only ever see usable recordings."""
        return recording.n_beats > 0

    @abstractmethod
    def template(self, recordings: Sequence[Recording]) -> Tensor:
        """All that is kept of one person: a CPU tensor of any shape and type."""

    @abstractmethod
    def compare(self, probes: Sequence[Recording], templates: Sequence[Tensor]) -> np.ndarray:
        """Scores of shape (probes, templates); higher is more alike. No probe affects another's row."""


class EmbeddingMatcher(Matcher):
    """A beat is a vector, a template is a mean vector, and a score is a dot product."""

    @abstractmethod
    def embed(self, recording: Recording) -> Tensor:
        """One unit-length row for each kept beat."""

    @torch.no_grad()
    def template(self, recordings: Sequence[Recording]) -> Tensor:
        beats = torch.cat([self.embed(recording) for recording in recordings])
        return functional.normalize(beats.float().mean(dim=0), dim=0).cpu()

    def compare(self, probes: Sequence[Recording], templates: Sequence[Tensor]) -> np.ndarray:
        vectors = torch.stack([self.template([probe]) for probe in probes])
        return self.similarity(vectors, torch.stack(list(templates))).numpy()

    def similarity(self, probes: Tensor, templates: Tensor) -> Tensor:
        """Scores between two stacks of templates."""
        return probes @ templates.T
