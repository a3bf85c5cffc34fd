"""Multiple suppression, the local Radon transform, and horizons."""

from processors.suppression.stage import Suppression

__all__ = ["Suppression"]
