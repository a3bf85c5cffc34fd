"""Properties of the seabed under each ping."""

from processors.inversion.beliefs import InversionSettings
from processors.inversion.running import RunningInversion
from processors.inversion.sounding import Sounding

__all__ = ["InversionSettings", "RunningInversion", "Sounding"]
