"""The one interface behind which a sound card, the simulator and a file look alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from streaming.messages import Message


class Device(Protocol):
    """A producer of blocks, or of pings if the input is already cut into them.

    `state` is its place in the stream; setting it goes back there. One that emits also has `obey(kind, detail)`.
    """

    state: Any

    def read(self) -> Sequence[Message] | None:
        """What has come since the last call, waiting at most a moment for it. None at the end."""

    def close(self) -> None: ...


@dataclass
class LivePlace:
    """The state of a live device. One that has a `zero_s` goes on from where the computer's clock says it would be."""

    sample: int = 0
    utc_s: float | None = None  # of sample 0, as the recording has it
    zero_s: float | None = None  # of sample 0 by the computer's clock now, from which a card's has drifted
    opened_at: int | None = None  # the run's first sample, from which its duration counts


class Wrapper:
    """Is the device that it wraps, in all that it does not override."""

    def __init__(self, device: Any) -> None:
        self.device = device

    def __getattr__(self, name: str) -> Any:
        return getattr(self.device, name)

    @property
    def state(self) -> Any:
        return self.device.state

    @state.setter
    def state(self, state: Any) -> None:
        self.device.state = state
