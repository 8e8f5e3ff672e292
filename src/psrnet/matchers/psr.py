"""A portrait CNN as a matcher."""

from psrnet.beats.views.portrait import Portrait
from psrnet.errors import PsrnetError
from psrnet.matchers.single_network import SingleNetworkMatcher
from psrnet.nets.psr import AlexNet, ResNet, Small
from psrnet.settings.parts import Spec, spec_of

_NETWORKS = {"small": Small, "alexnet": AlexNet, "resnet": ResNet}


class PsrMatcher(SingleNetworkMatcher):
    """`network` is a name or a spec. A `view` takes the place of the portrait."""

    def __init__(
        self,
        network: str | Spec = "small",
        delay_ms: float = 24,
        grid: int = 32,
        dropout: float = 0.5,
        mode: str = "binary",
        rate_exponent: float | None = None,
        noise_limit: float = 0.0,
        view: Spec | None = None,
    ) -> None:
        if isinstance(network, str):
            if network not in _NETWORKS:
                names = ", ".join(_NETWORKS)
                raise PsrnetError(
                    f"model.network must be one of {names}, not {network}; network= takes others"
                )
            network = spec_of(_NETWORKS[network], dropout=dropout)
        view = view or spec_of(Portrait, delay_ms=delay_ms, grid=grid, mode=mode)
        super().__init__(view, network, rate_exponent, noise_limit)
        self.delay_ms, self.grid = delay_ms, grid
