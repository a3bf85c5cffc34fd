"""How far the measured rig, signature and gain may be from the true ones."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from geoacoustics.imaging.midpoints import MidpointGather
from geoacoustics.inversion.waveform.unknowns import COLOURS, MATCHING, Unknowns


@dataclass(frozen=True)
class RigErrorSettings:
    """Sigmas. Lengths are in wavelengths, and times in periods, at the reference frequency."""

    depth: float = 0.12  # beds just under the seabed move its pick
    tow_depth: float = 0.007  # of the source and of the hydrophones,
    tow_share: float = 0.005  # and as a share of their depths: a deep ghost has left at another angle than the echo
    gain: float = 0.02  # by the direct arrival
    unknown_gain: float = 0.6
    colour: float = 0.01  # of a signature from the direct arrival, in nepers and radians, where it is strongest
    echo_colour: float = 0.06  # and of one from the seabed's echo, which holds the beds under it
    low_colour: float = 0.03  # an octave below the reference frequency. The ghosts leave little of the lowest.
    max_colour: float = 0.4
    by_angle: float = 0.1  # of the gain at grazing, since the sensitivities were found under an assumed seabed
    class_gain: float = 0.03
    class_static: float = 0.01
    unmeasured: float = 4  # times those two, for channels on which the seabed's echo was not timed
    multiples: tuple[float, ...] = (0.05, 0.2, 0.2, 0.2)  # of each term of their filter


SETTINGS = RigErrorSettings()


@dataclass(frozen=True)
class RigErrors:
    """What the geometry knows of its own errors."""

    signature: np.ndarray  # its amplitude, evenly over the band
    direct: bool  # whether the direct arrival gave the signature, time zero and the gain
    direct_scatter: float  # of that gain from channel to channel
    depth_sigma_m: float
    offset_sigma_m: float
    speed_sigma: float  # relative, of the water's, to which all speeds and lengths are scaled
    density_sigma: float  # relative, of the water's

    def covariance(self, at: Unknowns, gather: MidpointGather) -> np.ndarray:
        """Of all the unknowns from `depth` on."""
        rig, weakness = gather.rig, self.signature.max() / (self.signature + 1e-30)
        wavelength_m, weakness = (
            rig.water_m_s / at.reference_hz,
            np.interp(np.linspace(0, len(weakness) - 1, COLOURS - 1), np.arange(len(weakness)), weakness),
        )
        colour = np.minimum(weakness * (SETTINGS.colour if self.direct else SETTINGS.echo_colour), SETTINGS.max_colour)
        low = (
            SETTINGS.low_colour
            * np.r_[0, np.minimum(at.reference_hz / 2 / np.linspace(*gather.band_hz, COLOURS - 1), 3) ** 2]
        )
        shared = np.outer(low, low) + np.diag(low**2) / 2
        gain = np.hypot(SETTINGS.gain, self.direct_scatter / 3) if self.direct else SETTINGS.unknown_gain
        source, array = (
            np.hypot(SETTINGS.tow_depth / max(each.mean() / wavelength_m, 0.1), SETTINGS.tow_share)
            for each in (rig.source_depth_m, rig.hydrophone_depth_m)
        )
        far = np.linspace(0, 1, at.classes)
        lengths_m = (
            np.hypot(SETTINGS.depth * wavelength_m, self.depth_sigma_m),
            self.offset_sigma_m + 1e-3 * wavelength_m,
        )
        oblique = gather.sine[:, 0] ** 2 - gather.sine[0, 0] ** 2
        own = np.diag(1 + (SETTINGS.unmeasured**2 - 1) * (1 - gather.measured))
        return linalg.block_diag(
            np.diag(np.r_[lengths_m, source] ** 2),
            *(shared + np.diag(np.r_[first, colour] ** 2) for first in (gain, colour.min())),
            SETTINGS.by_angle**2 * (np.outer(oblique, oblique) + np.outer(oblique, oblique) ** 2)
            + SETTINGS.class_gain**2 * own,
            (SETTINGS.class_static / at.reference_hz) ** 2 * own,
            array**2 * (np.exp(-np.abs(far[:, None] - far)) + 0.1 * own),
            np.kron(np.diag(SETTINGS.multiples[:MATCHING]) ** 2, [[1.5, 1], [1, 1.5]]),
        )
