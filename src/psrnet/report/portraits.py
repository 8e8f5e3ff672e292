"""One beat at every delay and grid: Figure 2 of Chan et al. (2023)."""

from collections.abc import Sequence

import numpy as np
import torch
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy.ndimage import maximum_filter

from psrnet.beats.standard import TIMES_MS
from psrnet.beats.views.portrait import Portrait
from psrnet.beats.views.timed import PHASES_MS
from psrnet.report.results import Group, axis_values
from psrnet.report.style import COLUMN_INCHES, column_figure

_HALF = 0.47  # of a portrait's side, where its neighbour's centre is 1 away
# Without the palest end, which white paper would swallow.
_PHASE_COLOURS = ListedColormap(colormaps["plasma"](np.linspace(0, 0.85, len(PHASES_MS))))
_AXES = "x(t) runs to the right, and x(t + τ) upwards."
CAPTIONS = {
    "binary": f"One reference beat: {_AXES}",
    "density": f"One reference beat, darker where it stays longer: {_AXES}",
    "timed": "One reference beat, at its own heart rate. The mean of x(t) and x(t + τ) runs to the right and "
    "their difference upwards, both compressed. Colour shows the channel that is strongest in a cell.",
}


def portrait_mode(groups: Sequence[Group]) -> str:
    settings = groups[0].runs[0].settings
    mode = settings.get("view.mode", settings.get("model.mode"))
    return mode if mode in CAPTIONS else "binary"


def portrait_sheet(groups: Sequence[Group], beat: np.ndarray) -> Figure:
    """`beat` is one cycle at 1000 Hz. Only delays and grids with a finished run are drawn."""
    drawn, mode = [group for group in groups if group.finished], portrait_mode(groups)
    delays, grids = axis_values(drawn, "delay_ms"), axis_values(drawn, "grid")
    side = min(1.0, (COLUMN_INCHES - 0.45) / len(grids))
    figure = column_figure(0.45 + side * len(delays) + 0.5 * (mode == "timed"))
    # One set of axes holds them all: fifty would take seconds to lay out.
    axes = figure.subplots()
    for row, delay in enumerate(delays):
        for column, grid in enumerate(grids):
            left, right, bottom, top = column - _HALF, column + _HALF, row + _HALF, row - _HALF
            image, extent = _picture(beat, Portrait(delay, grid, mode)), (left, right, bottom, top)
            axes.imshow(image, origin="lower", extent=extent, interpolation="none")
            axes.add_patch(Rectangle((left, top), right - left, bottom - top, fill=False, ec="0.6", lw=0.4))
    axes.set_xticks(range(len(grids)), map(str, grids))
    axes.set_yticks(range(len(delays)), map(str, delays))
    axes.set(xlim=(-0.5, len(grids) - 0.5), ylim=(len(delays) - 0.5, -0.5))
    axes.set(xlabel="grid", ylabel="delay τ (ms)", frame_on=False)
    axes.tick_params(length=0)
    if mode == "timed":
        colours = ScalarMappable(Normalize(-0.5, len(PHASES_MS) - 0.5), _PHASE_COLOURS)
        bar = figure.colorbar(colours, ax=axes, location="bottom", aspect=40, pad=0.02)
        bar.set_ticks(range(len(PHASES_MS)), labels=list(map(str, PHASES_MS)))
        bar.set_label("ms from the R peak")
    return figure


def _picture(beat: np.ndarray, view: Portrait) -> np.ndarray:
    """Red, green and blue, on white."""
    if view.takes_cycles:
        channels = view(torch.from_numpy(beat)[None], torch.tensor([len(beat)]))[0].float().numpy()
    else:
        channels = view(_around_r_peak(beat))[0].numpy()
    # At this size a line one cell of 256 wide would vanish in print.
    channels = maximum_filter(channels, max(1, view.grid // 100), axes=(1, 2))
    strongest = channels.max(axis=0)
    ink = np.sqrt(np.minimum(strongest / np.quantile(strongest[strongest > 0], 0.8), 1))[..., None]
    colours = np.zeros(3) if view.takes_cycles else _PHASE_COLOURS(channels.argmax(axis=0))[..., :3]
    return 1 - ink * (1 - colours)


def _around_r_peak(cycle: np.ndarray) -> torch.Tensor:
    """The cycle as a standard beat. Its R peak lies near 35% of it."""
    centred, (first, last) = cycle - np.median(cycle), (len(cycle) * np.array([0.25, 0.45])).astype(int)
    peak = first + np.abs(centred[first:last]).argmax()
    return torch.tensor(np.interp(peak + TIMES_MS, range(len(cycle)), centred), dtype=torch.float32)[None]
