"""The prior distribution, and one point in the space of unknowns."""

from dataclasses import dataclass, replace

import numpy as np

from geoacoustics.earth.parameters import ARRAY_DEPTH, CLOCK, LOG_GAIN, SOURCE_DEPTH, THICKNESS, VP, media

PER_PING = [SOURCE_DEPTH, ARRAY_DEPTH, CLOCK, LOG_GAIN]  # these also change from one ping to the next


@dataclass(frozen=True)
class Prior:
    """A Gaussian for each parameter, cut off at `low` and `high`. A sigma of 0 fixes it."""

    mean: np.ndarray
    sigma: np.ndarray
    low: np.ndarray
    high: np.ndarray
    per_ping_sigma: np.ndarray  # of PER_PING
    sensitivity_sigma: float  # of the natural logarithm of each hydrophone's gain

    @property
    def free(self) -> np.ndarray:
        return np.flatnonzero(self.sigma > 0)

    def clip(self, parameters: np.ndarray) -> np.ndarray:
        return np.where(self.sigma > 0, np.clip(parameters, self.low, self.high), self.mean)


@dataclass(frozen=True)
class Model:
    """The parameters under an aperture's own ping, and the nuisances that go with them."""

    parameters: np.ndarray
    per_ping: np.ndarray  # (ping, PER_PING)
    log_sensitivity: np.ndarray  # (hydrophone,)
    polarity: int = 1
    boundaries: int = 1  # how many, from the seabed down, are modelled
    shear_layers: tuple[int, ...] = ()  # media whose converted waves have been seen
    stretch: float = 0.0  # the share by which the pings are further apart than stated

    @property
    def layers(self) -> int:
        return len(media(self.parameters)) - 2

    @property
    def two_way_times_s(self) -> np.ndarray:
        """Through each modelled layer."""
        layers = media(self.parameters)[1 : self.boundaries]
        return 2 * layers[:, THICKNESS] / layers[:, VP]

    def changed(self, parameters: np.ndarray) -> "Model":
        return replace(self, parameters=parameters)
