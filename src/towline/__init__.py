"""Real-time seabed sensing for towed hydrophone arrays.

What `__all__` lists is public and is kept from release to release. Submodules and the other packages are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streaming.errors import BadInput
    from streaming.messages import Ping
    from towline.api.offline import process
    from towline.api.subscription import subscribe
    from towline.wiring.reading import Recording, read

__all__ = ["BadInput", "Ping", "Recording", "process", "read", "subscribe"]

_HOMES = {
    "BadInput": "streaming.errors",
    "Recording": "towline.wiring.reading",
    "read": "towline.wiring.reading",
    "Ping": "streaming.messages",
    "process": "towline.api.offline",
    "subscribe": "towline.api.subscription",
}


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    """Imported on first use, so that `towline --help` need not load NumPy."""
    if name not in _HOMES:
        raise AttributeError(f"module 'towline' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
