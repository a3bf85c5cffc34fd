"""Properties of the seabed under each ping. Start reading at `stage`."""

from processors.inversion.prior import InversionSettings
from processors.inversion.sounding import Sounding
from processors.inversion.stage import RunningInversion

__all__ = ["InversionSettings", "RunningInversion", "Sounding"]
