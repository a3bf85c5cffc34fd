"""Which of the satellite receivers on one feed is followed. Antennas are metres apart, so they are never mixed."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from daq.geodesy import north_east_m

SILENT_S = 5.0  # another receiver takes over from one that has said nothing for this long
SAME_ANTENNA_M = 2.0  # sentences of one receiver differ by their rounding: a thousandth of a minute is 1.9 m
MAX_SPEED_M_S = 25.0  # of any survey vessel
MIN_JUMPS = 3  # before a track that leaps about is taken for two receivers with one name
MAX_REMEMBERED = 16

Position = tuple[float, float]


class Receiver(NamedTuple):
    talker: str
    sender: str  # "address:port" over UDP, else empty

    def __str__(self) -> str:
        return f"{self.talker} from {self.sender}" if self.sender else self.talker


@dataclass
class Receivers:
    """Follows the one that `talker` and `sender` name, or else the first to give a position.

    One receiver may use two talkers (GNGGA with GPRMC), so another is a rival only if it repeats the followed one's
    kinds of sentence, or is somewhere else.
    """

    talker: str | None = None
    sender: str | None = None
    followed: Receiver | None = None
    rivals: dict[Receiver, float | None] = field(default_factory=dict)  # since when each has spoken alone
    warning: str | None = None
    _kinds: set[str] = field(default_factory=set)
    _last: tuple[float | None, Position] = (None, (0.0, 0.0))
    _earlier: list[Receiver] = field(default_factory=list)
    _steady: bool = False  # the followed one has sent from the same port twice
    _jumps: int = 0

    def follows(self, receiver: Receiver, kind: str, time_s: float | None, position_deg: Position) -> bool:
        """Whether this position is to be used. `time_s` is since midnight."""
        if self._is_chosen(receiver) and (self._is_new(receiver) or self._has_taken_over(receiver, time_s)):
            self._steady = receiver in self._earlier
            self.followed, self._kinds, self._earlier = receiver, set(), [*self._earlier[-MAX_REMEMBERED:], receiver]
            self.rivals.pop(receiver, None)
        if receiver == self.followed:
            self._jumps += kind in self._kinds and self._is_elsewhere(time_s, position_deg)
            if self._jumps == MIN_JUMPS:
                self.warning = (
                    f"The positions of {receiver} leap about, as if two receivers shared its name. Give them different "
                    "talkers, or separate feeds."
                )
            self._steady |= kind in self._kinds
            self._kinds.add(kind)
            self._last = time_s, position_deg
            self.rivals = dict.fromkeys(list(self.rivals)[-MAX_REMEMBERED:])
            return True
        if self.followed and kind not in self._kinds and not self._is_elsewhere(time_s, position_deg):
            self.rivals.pop(receiver, None)
            return False
        if self.rivals.get(receiver) is None:
            self.rivals[receiver] = time_s
        if self._is_chosen(receiver):
            self.warning = (
                f"Two receivers give positions on one feed: {self.followed} is used, and {receiver} is not. Choose one "
                "with talker or sender under [navigation]."
            )
        return False

    def _is_chosen(self, receiver: Receiver) -> bool:
        senders = (None, receiver.sender, receiver.sender.rpartition(":")[0])
        return self.talker in (None, receiver.talker) and self.sender in senders

    def _is_new(self, receiver: Receiver) -> bool:
        """The first of all, or the same one again: some programs send each datagram from another port."""
        if self.followed is None:
            return True
        one, other = ((each.talker, each.sender.rpartition(":")[0]) for each in (receiver, self.followed))
        return receiver != self.followed and one == other and not self._steady

    def _has_taken_over(self, receiver: Receiver, time_s: float | None) -> bool:
        since_s = self.rivals.get(receiver)
        if since_s is None or time_s is None or (time_s - since_s) % 86_400 <= SILENT_S:
            return False
        self.warning = f"The receiver {self.followed} fell silent, so positions now come from {receiver}."
        return True

    def _is_elsewhere(self, time_s: float | None, position_deg: Position) -> bool:
        last_s, last_deg = self._last
        apart_s = SILENT_S if time_s is None or last_s is None else abs(time_s - last_s)
        return float(np.hypot(*north_east_m(last_deg, position_deg))) > SAME_ANTENNA_M + MAX_SPEED_M_S * apart_s
