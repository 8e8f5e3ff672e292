"""Figures that set models side by side. Curves show each model's first seed."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from psrnet.evaluation.trials import STRANGER
from psrnet.report.results import Group

_DET_TICKS = np.array([0.1, 1, 5, 20, 50, 80])
_MOST_RANKS = 20


def det_and_cmc_figure(groups: Sequence[Group]) -> Figure:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    det, cmc = figure.subplots(1, 2)
    for group, style in _styled(groups):
        trials = group.finished[0].folder.trials()
        det.plot(*(ndtri(np.clip(rates, 1e-4, 1 - 1e-4)) for rates in trials.det()), **style)
        curve = trials.cmc(min(_MOST_RANKS, len(trials.people)))
        cmc.plot(range(1, len(curve) + 1), 100 * curve, **style)
    ticks, labels = ndtri(_DET_TICKS / 100), [f"{tick:g}" for tick in _DET_TICKS]
    det.set(title="DET", xlabel="false accepts (%)", ylabel="false rejects (%)")
    det.set(
        xticks=ticks, xticklabels=labels, yticks=ticks, yticklabels=labels, xlim=(-3.8, 1.3), ylim=(-3.8, 1.9)
    )
    cmc.set(title="CMC", xlabel="rank", ylabel="probes whose person is found (%)", ylim=(0, 101))
    cmc.locator_params(axis="x", integer=True)
    return _with_legend(figure, cmc)


def probe_length_figure(groups: Sequence[Group]) -> Figure | None:
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    axes = figure.subplots()
    for group, style in _styled(groups):
        cuts = {
            key: found[1] for key in group.finished[0].metrics if (found := re.match("rank1_at_(.+)s", key))
        }
        if cuts:
            names = [*(f"{seconds} s" for seconds in cuts.values()), "whole"]
            axes.plot(names, [100 * group.mean(key) for key in (*cuts, "rank1")], marker="o", **style)
    axes.set(xlabel="length of the probe", ylabel="rank-1 (%)", ylim=(0, 101))
    return _with_legend(figure, axes) if axes.lines else None


def confusion_figure(groups: Sequence[Group]) -> Figure:
    columns = min(3, len(groups))
    rows = -(-len(groups) // columns)
    figure = Figure(figsize=(3.6 * columns, 3.3 * rows), layout="constrained")
    for place, group in enumerate(groups, 1):
        trials = group.finished[0].folder.trials().of_enrolled()
        counts = np.zeros((len(trials.people),) * 2)
        named = trials.named != STRANGER
        np.add.at(counts, (trials.truth[named], trials.named[named]), 1)
        axes = figure.add_subplot(rows, columns, place)
        axes.imshow(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1), cmap="Blues", vmin=0, vmax=1)
        axes.set(xlabel="person named", ylabel="true person")
        axes.locator_params(integer=True)
        axes.set_title(textwrap.fill(group.title, 40), size=9, parse_math=False)
    return figure


def _styled(groups: Sequence[Group]) -> Iterator[tuple[Group, dict[str, Any]]]:
    for index, group in enumerate(groups):
        dashes = ("-", "--", ":")[index // 10 % 3]
        label = group.title.replace("$", r"\$")
        yield group, {"color": colormaps["tab10"](index % 10), "linestyle": dashes, "label": label}


def _with_legend(figure: Figure, source: Axes) -> Figure:
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.legend(*source.get_legend_handles_labels(), loc="outside right center", frameon=False, fontsize=9)
    return figure
