"""`model=psr_timed`: the encoder's way of learning, on timed portraits."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from psrnet.beats.views.portrait import Portrait
from psrnet.ecg.recording import Recording
from psrnet.models.base import by_person
from psrnet.models.encoder import Encoder
from psrnet.models.pictures import draw_mean_inputs
from psrnet.settings.checks import require_count
from psrnet.settings.parts import spec_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PsrTimed(Encoder):
    """`networks` look at the portrait, and `waveform_networks` more at the beat and its derivatives."""

    epochs = 24
    settings_of_parts = Encoder.settings_of_parts | {"view": ("delay_ms", "grid", "mode")}

    def __init__(
        self,
        delay_ms: float = 12,
        grid: int = 24,
        mode: str = "timed",
        networks: int = 2,
        waveform_networks: int = 0,
        rival_weight: float = 0.0,
        fiducial: str = "peak",
        **settings: Any,
    ) -> None:
        require_count("networks", networks, 1, 64)
        require_count("waveform_networks", waveform_networks, 0, 64)
        portrait = spec_of(Portrait, delay_ms=delay_ms, grid=grid, mode=mode)
        views = [portrait] * networks + ["derivatives"] * waveform_networks
        settings |= {"views": views, "pretrained": 0}
        super().__init__(rival_weight=rival_weight, fiducial=fiducial, **settings)

    def draw(self, figure: "Figure", references: Sequence[Recording]) -> None:
        firsts = [group[0] for group in by_person(filter(self.matcher.usable, references)).values()]
        draw_mean_inputs(figure, self.matcher, firsts)
