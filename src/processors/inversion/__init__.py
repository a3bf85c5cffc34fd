"""Properties of the seabed under each ping."""

from processors.inversion.running import InversionSettings, RunningInversion
from processors.inversion.sounding import Sounding

__all__ = ["InversionSettings", "RunningInversion", "Sounding"]
