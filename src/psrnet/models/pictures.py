"""The pictures that the models of single beats add to a report."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import torch

from psrnet.ecg.recording import Recording
from psrnet.matchers.networks import NetworksMatcher

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INPUTS_DRAWN, _CLOUDS_DRAWN = 4, 8


def draw_mean_inputs(figure: "Figure", matcher: NetworksMatcher, recordings: Sequence[Recording]) -> None:
    shown = recordings[:_INPUTS_DRAWN]
    figure.suptitle("What the network sees of the first people, averaged over their beats")
    for axes, recording in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        mean = torch.cat(list(matcher.looks(recording, matcher.branches[0]))).float().mean(dim=0).cpu()
        if mean.dim() == 3:
            axes.imshow(mean.amax(dim=0).numpy(), cmap="Greys", origin="lower")
            if len(mean) == 1:
                axes.set(xlabel="x(t)", ylabel="x(t + τ)")
        else:
            axes.plot(mean.reshape(-1, mean.shape[-1]).T.numpy(), linewidth=1)
        axes.set(xticks=[], yticks=[])


def draw_embeddings(figure: "Figure", matcher: NetworksMatcher, recordings: Sequence[Recording]) -> None:
    vectors = [matcher.embed(recording).cpu() for recording in recordings[:_CLOUDS_DRAWN]]
    if not vectors:
        return
    together = torch.cat(vectors)
    plane = torch.linalg.svd(together - together.mean(dim=0), full_matrices=False).Vh[:2].T
    axes = figure.subplots()
    for person in vectors:
        across, up = (person @ plane).T.numpy()
        axes.scatter(across, up, s=10)
    axes.set(title="Beats of the first people, a colour each", xlabel="component 1", ylabel="component 2")
