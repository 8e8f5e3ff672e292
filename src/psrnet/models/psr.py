"""`model=psr_small`, `psr_alexnet`, `psr_resnet` and `psr_backbone`: CNNs on a beat's portrait."""

from typing import Any

from psrnet.matchers.psr import PsrMatcher
from psrnet.models.single_network import SingleNetwork
from psrnet.nets.backbone import Backbone
from psrnet.settings.parts import Spec, spec_of


class PsrCnn(SingleNetwork):
    matcher: PsrMatcher
    matcher_class = PsrMatcher
    settings_of_parts = {"view": ("delay_ms", "grid", "mode"), "network": ("dropout",)}


class PsrBackbone(PsrCnn):
    """`backbone` is the name of one of torchvision's classifiers."""

    settings_of_parts = PsrCnn.settings_of_parts | {"network": ("backbone", "image_size")}

    def __init__(
        self, backbone: str = "resnet18", image_size: int = 64, network: Spec | None = None, **settings: Any
    ) -> None:
        super().__init__(
            network=network or spec_of(Backbone, name=backbone, image_size=image_size), **settings
        )
