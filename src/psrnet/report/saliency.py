"""A saliency map over the portrait, and carried back onto the beat."""

from pathlib import Path
from zipfile import BadZipFile

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from psrnet.errors import InputError
from psrnet.models.saliency import COVERED_SHARE, Saliency
from psrnet.report.style import column_figure

# Where each wave usually lies, in milliseconds from the R peak.
_WAVES = {"P": (-260, -60), "QRS": (-60, 60), "T": (60, 460)}
_SMOOTHING_MS = 3


def read_saliency(path: Path) -> Saliency:
    try:
        with path.open("rb") as file, np.load(file) as stored:
            return Saliency(**{name: each if each.ndim else each.item() for name, each in stored.items()})
    except (OSError, ValueError, TypeError, EOFError, BadZipFile) as error:
        raise InputError(path, "is missing or damaged") from error


def covering_sentence(found: Saliency) -> str:
    return (
        f"Emptying the {COVERED_SHARE:.0%} of visited cells that rank highest lowers the evidence for "
        f"{found.person} by {found.drop_top:.2f}; emptying as many other visited cells, by "
        f"{found.drop_others:.2f} ({found.n_beats} beat{'s' * (found.n_beats > 1)})."
    )


def saliency_figure(found: Saliency, title: str) -> Figure:
    figure = column_figure(3.5, title)
    panels = figure.subplot_mosaic(
        [["portrait", "cells"], ["beat", "beat"], ["moments", "moments"]], height_ratios=[1.7, 1, 0.8]
    )
    across, up = ("mean of x(t), x(t + τ)", "their difference") if found.is_timed else ("x(t)", "x(t + τ)")
    panels["portrait"].imshow(found.portrait, cmap="Greys", origin="lower")
    panels["portrait"].set(title="portrait", xlabel=across, ylabel=up, xticks=[], yticks=[])
    # One scale that rises in darkness, so that it reads in grey. Cells that speak against stay pale.
    speaking_for = np.ma.masked_where(found.portrait == 0, found.cells.clip(min=0))
    image = panels["cells"].imshow(
        speaking_for, cmap="YlOrRd", origin="lower", interpolation="nearest", vmin=0
    )
    panels["cells"].set(title="saliency", xlabel=across, xticks=[], yticks=[])
    figure.colorbar(image, ax=panels["cells"], ticks=[], label="evidence for the person", shrink=0.9)

    moments = ndimage.gaussian_filter1d(found.moments, _SMOOTHING_MS)
    beat, below = panels["beat"], panels["moments"]
    beat.scatter(found.times_ms, found.beat, s=9, c=moments.clip(min=0), cmap="YlOrRd", linewidths=0)
    beat.plot(found.times_ms, found.beat, color="black", linewidth=0.4)
    beat.set(ylabel="beat", yticks=[])
    beat.tick_params(labelbottom=False)
    below.sharex(beat)
    below.fill_between(found.times_ms, moments, color="#b10026", linewidth=0)
    below.set(xlabel="ms from the R peak", ylabel="evidence", yticks=[0])
    positive = found.moments.clip(min=0)
    for wave, (start, stop) in _WAVES.items():
        share = positive[(found.times_ms >= start) & (found.times_ms < stop)].sum() / (positive.sum() or 1)
        beat.text(
            (start + stop) / 2,
            1.02,
            f"{wave} {share:.0%}",
            ha="center",
            va="bottom",
            transform=beat.get_xaxis_transform(),
        )
    for axes in (beat, below):
        axes.axvspan(*_WAVES["QRS"], color="0.93", zorder=0, linewidth=0)
    return figure
