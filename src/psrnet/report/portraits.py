"""One beat at every delay and grid: Figure 2 of Chan et al. (2023)."""

from collections.abc import Sequence

import numpy as np
import torch
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy.ndimage import maximum_filter

from psrnet.phase.raster import portraits
from psrnet.report.results import Group, axis_values
from psrnet.report.style import COLUMN_INCHES, column_figure

_HALF = 0.47  # of a portrait's side, where its neighbour's centre is 1 away


def portrait_sheet(groups: Sequence[Group], beat: np.ndarray) -> Figure:
    """`beat` is at 1000 Hz. Only delays and grids with a finished run are drawn."""
    drawn = [group for group in groups if group.finished]
    delays, grids = axis_values(drawn, "delay_ms"), axis_values(drawn, "grid")
    side = min(1.0, (COLUMN_INCHES - 0.45) / len(grids))
    figure = column_figure(0.45 + side * len(delays))
    # One set of axes holds them all: fifty would take seconds to lay out.
    axes = figure.subplots()
    for row, delay in enumerate(delays):
        for column, grid in enumerate(grids):
            left, right, bottom, top = column - _HALF, column + _HALF, row + _HALF, row - _HALF
            image = _picture(beat, delay, grid)
            extent = (left, right, bottom, top)
            axes.imshow(image, cmap="Greys", origin="lower", extent=extent, interpolation="none")
            axes.add_patch(Rectangle((left, top), right - left, bottom - top, fill=False, ec="0.6", lw=0.4))
    axes.set_xticks(range(len(grids)), map(str, grids))
    axes.set_yticks(range(len(delays)), map(str, delays))
    axes.set(xlim=(-0.5, len(grids) - 0.5), ylim=(len(delays) - 0.5, -0.5))
    axes.set(xlabel="grid", ylabel="delay τ (ms)", frame_on=False)
    axes.tick_params(length=0)
    return figure


def _picture(beat: np.ndarray, delay_ms: float, grid: int) -> np.ndarray:
    image = portraits(torch.from_numpy(beat)[None], torch.tensor([len(beat)]), delay_ms, grid)[0].numpy()
    # At this size a line one cell of 256 wide would vanish in print.
    return maximum_filter(image, max(1, grid // 100))
