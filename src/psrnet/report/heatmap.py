"""The delay × grid study: heatmaps, accuracy against delay, learning curves and the sheet of portraits."""

from collections.abc import Sequence

import numpy as np
import torch
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from psrnet.evaluation.statistics import differ_across_seeds
from psrnet.experiment.run import EPOCH_WINDOWS, window_metric
from psrnet.phase.raster import portraits
from psrnet.report.results import Group, axis_values

_ACCURACY = "beats named rightly (%)"


def heatmap_metrics(groups: Sequence[Group]) -> dict[str, str]:
    """The paper's windows of epochs that the runs cover, or else their last epoch; each with its title."""
    titles = {window_metric(window): "mean of epochs {}–{}".format(*window) for window in EPOCH_WINDOWS}
    covered = {
        metric: title for metric, title in titles.items() if any(group.values(metric) for group in groups)
    }
    return covered or {"beat_accuracy": "after the last epoch"}


def level_with_best(groups: Sequence[Group], metric: str) -> list[Group]:
    """The best group and those that its seeds cannot tell from it. Empty without several seeds."""
    repeated = [group for group in groups if len(group.values(metric)) > 1]
    best = max(repeated, key=lambda group: group.mean(metric), default=None)
    return [
        group
        for group in repeated
        if best and not differ_across_seeds(group.values(metric), best.values(metric))
    ]


def heatmap_figure(groups: Sequence[Group], title: str) -> Figure:
    metrics, delays, grids = (
        heatmap_metrics(groups),
        axis_values(groups, "delay_ms"),
        axis_values(groups, "grid"),
    )
    height = 0.9 + 0.5 * len(grids)
    figure = Figure(
        figsize=(max(7, 2 + 0.75 * len(delays)), 0.7 + height * len(metrics)), layout="constrained"
    )
    panels = figure.subplots(len(metrics), squeeze=False)[:, 0]
    means = np.full((len(metrics), len(grids), len(delays)), np.nan)
    for group in groups:
        means[:, grids.index(group.grid), delays.index(group.delay_ms)] = [
            100 * group.mean(each) for each in metrics
        ]
    known = means[np.isfinite(means)]
    high = known.max() if known.size else 100.0
    # At least a point of range, so that a beat or two on a saturated cohort does not look like an effect.
    low = min(known.min(initial=high), high - 1)
    colours = colormaps["viridis"].with_extremes(bad="#dddddd")
    for axes, values, (metric, subtitle) in zip(panels, means, metrics.items(), strict=True):
        image = axes.imshow(values, cmap=colours, vmin=low, vmax=high, origin="lower", aspect="auto")
        tied = level_with_best(groups, metric)
        for group in groups:
            row, column = grids.index(group.grid), delays.index(group.delay_ms)
            colour = "white" if values[row, column] < low + 0.55 * (high - low) else "black"
            text = _annotation(group, metric, group in tied)
            axes.text(column, row, text, ha="center", va="center", color=colour, size=9)
        note = "; ± is over seeds, * cannot be told from the best" if tied else ""
        axes.set_title(subtitle + note, size=10)
        axes.set_xticks(range(len(delays)), map(str, delays))
        axes.set_yticks(range(len(grids)), map(str, grids))
        axes.set(xlabel="time delay τ (ms)", ylabel="grid")
    figure.colorbar(image, ax=list(panels), label=_ACCURACY)
    figure.suptitle(title, size=11, parse_math=False, wrap=True)
    return figure


def delay_figure(groups: Sequence[Group]) -> Figure:
    metrics = heatmap_metrics(groups)
    figure = Figure(figsize=(max(6.5, 3.5 * len(metrics)), 3.6), layout="constrained")
    panels = figure.subplots(1, len(metrics), squeeze=False, sharey=True)[0]
    for axes, (metric, title) in zip(panels, metrics.items(), strict=True):
        for grid in axis_values(groups, "grid"):
            line = sorted(
                (group for group in groups if group.grid == grid), key=lambda each: each.delay_ms or 0
            )
            means, spreads = 100 * np.array([(group.mean(metric), group.spread(metric)) for group in line]).T
            delays = axis_values(line, "delay_ms")
            axes.errorbar(
                delays, means, np.nan_to_num(spreads), marker="o", markersize=4, label=f"grid {grid}"
            )
        axes.set(title=title, xlabel="time delay τ (ms)")
    panels[0].set_ylabel(_ACCURACY)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def learning_figure(groups: Sequence[Group]) -> Figure:
    grids, delays = axis_values(groups, "grid"), axis_values(groups, "delay_ms")
    figure = Figure(figsize=(max(6.5, 1.5 + 2.2 * len(grids)), 5), layout="constrained")
    panels = figure.subplots(2, len(grids), squeeze=False, sharex=True, sharey="row")
    for group in groups:
        colour = colormaps["plasma"](0.85 * delays.index(group.delay_ms) / max(1, len(delays) - 1))
        top, bottom = panels[:, grids.index(group.grid)]
        _curve(top, group, "beat_accuracy", 100, colour)
        _curve(bottom, group, "loss", 1, colour)
        top.set_title(f"grid {group.grid}")
        bottom.set_xlabel("epoch")
    panels[0, 0].set_ylabel(_ACCURACY)
    panels[1, 0].set_ylabel("training loss")
    lines = {line.get_label(): line for axes in panels[1] for line in axes.lines}
    figure.legend(list(lines.values()), list(lines), loc="outside right center", frameon=False)
    return figure


def portrait_sheet(groups: Sequence[Group], beat: np.ndarray) -> Figure:
    """One 1000 Hz beat at every delay and grid that has a finished run."""
    drawn = [group for group in groups if group.finished]
    delays, grids = axis_values(drawn, "delay_ms"), axis_values(drawn, "grid")
    figure = Figure(figsize=(0.6 + 1.1 * len(delays), 0.5 + 1.1 * len(grids)), layout="constrained")
    for row, grid in zip(figure.subplots(len(grids), len(delays), squeeze=False), grids[::-1], strict=True):
        for axes, delay in zip(row, delays, strict=True):
            image = portraits(torch.from_numpy(beat)[None], torch.tensor([len(beat)]), delay, grid)[0]
            axes.imshow(image.numpy(), cmap="Greys", origin="lower", vmax=1 if grid < 128 else 0.5)
            axes.set(xticks=[], yticks=[], xlabel=f"{delay} ms" if grid == grids[0] else "")
        row[0].set_ylabel(f"grid {grid}")
    return figure


def _annotation(group: Group, metric: str, tied: bool) -> str:
    if not group.values(metric):
        return "failed" if group.n_failed else "not run"
    text = f"{100 * group.mean(metric):.2f}{'*' if tied else ''}"
    if len(group.values(metric)) > 1:
        text += f"\n±{100 * group.spread(metric):.2f}"
    return text + (f"\n{group.n_failed} failed" if group.n_failed else "")


def _curve(axes: Axes, group: Group, column: str, scale: float, colour: tuple[float, ...]) -> None:
    curves = [[row[column] for row in run.folder.history() if column in row] for run in group.finished]
    if curves and curves[0]:
        mean = scale * np.mean(curves, axis=0)
        marker = "o" if len(mean) == 1 else ""
        axes.plot(
            range(1, len(mean) + 1), mean, color=colour, marker=marker, lw=1, label=f"{group.delay_ms} ms"
        )
