"""What is known of one aperture once least squares has been over it."""

from dataclasses import dataclass

import numpy as np

from geoacoustics.earth.priors import Model, Prior
from geoacoustics.inversion.ray_fit.observed import Observed
from geoacoustics.inversion.ray_fit.quadratics import Window
from geoacoustics.inversion.ray_fit.unknowns import Covariance
from geoacoustics.inversion.search.quality import Quality

SEABED = -1


@dataclass(frozen=True)
class Solution:
    observed: Observed  # it may lack spectra; its noise is what the fit leaves
    prior: Prior
    model: Model
    covariance: Covariance
    quality: Quality
    residual: np.ndarray  # the own ping's spectra
    ambiguous_layer: int = 0  # the first whose base another cycle fits as well; or SEABED
    window: Window | None = None

    @property
    def acceptable(self) -> bool:
        return not self.quality.poor and self.quality.boundaries_seen > self.model.layers
