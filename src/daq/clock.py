"""Tying a card's count of samples to UTC. A crystal is off by up to 100 ppm, which is nine seconds a day."""

from collections import deque
from typing import Any

WINDOW_S = 10.0  # samples and sentences are only ever late, so the least late in this time is believed
TOLERANCE_S = 0.02  # a new tie is made when the last is out by this; less is a busy computer's jitter
DISAGREEMENT_S = 2.0  # between GNSS and the computer; a slow serial line alone delays a sentence by up to a second
GNSS, COMPUTER = "gnss", "computer"


class _Least:
    """The least value of the last WINDOW_S. When no more come, it stays."""

    def __init__(self) -> None:
        self._rising: deque[tuple[float, float]] = deque()

    def add(self, now_s: float, value: float) -> float:
        while self._rising and self._rising[-1][1] >= value:
            self._rising.pop()
        self._rising.append((now_s, value))
        while self._rising[0][0] < now_s - WINDOW_S:
            self._rising.popleft()
        return self._rising[0][1]


class Clock:
    """The card, GNSS and the computer's clock are each compared with the steady clock, which nobody can set.

    So once GNSS time has been heard it is held over through a lost feed, whatever is done to the computer's clock.
    """

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self.zero_s = 0.0  # the steady clock at sample 0
        self.gnss_ahead_s: float | None = None  # of the steady clock
        self._card, self._gnss = _Least(), _Least()
        self._tied: tuple[str, float, float] | None = None  # the source, and UTC and the computer's clock at sample 0

    @property
    def source(self) -> str:
        return COMPUTER if self.gnss_ahead_s is None else GNSS

    def assume(self, utc_s: float) -> None:
        """The time that a new recording gives to sample 0, which needs no tie."""
        self._tied = COMPUTER, utc_s, utc_s

    def count(self, sample: int, steady_s: float) -> None:
        self.zero_s = self._card.add(steady_s, steady_s - sample / self.rate_hz)

    def hear(self, gnss_s: float, steady_s: float) -> None:
        self.gnss_ahead_s = -self._gnss.add(steady_s, steady_s - gnss_s)

    def utc_s(self, sample: int, computer_ahead_s: float) -> float:
        """As the recording has it, if there is a tie yet."""
        return (self._tied or self._now(computer_ahead_s))[1] + sample / self.rate_hz

    def tie(self, sample: int, computer_ahead_s: float) -> dict[str, Any] | None:
        """The times of this sample, if the last tie no longer gives them."""
        now, tied = self._now(computer_ahead_s), self._tied
        if tied and now[0] == tied[0] and max(abs(now[1] - tied[1]), abs(now[2] - tied[2])) < TOLERANCE_S:
            return None
        self._tied, since_s = now, sample / self.rate_hz
        return {"source": now[0], "utc_s": round(now[1] + since_s, 4), "computer_s": round(now[2] + since_s, 4)}

    def disagreement(self, computer_ahead_s: float) -> str | None:
        if self.gnss_ahead_s is None or abs(fast_s := computer_ahead_s - self.gnss_ahead_s) < DISAGREEMENT_S:
            return None
        return (
            f"The computer's clock is {abs(fast_s):.0f} s {'ahead of' if fast_s > 0 else 'behind'} GNSS time, which is "
            'the one used. Set the computer\'s clock; if the receiver is wrong, set clock = "computer" under '
            "[navigation]."
        )

    def _now(self, computer_ahead_s: float) -> tuple[str, float, float]:
        ahead_s = computer_ahead_s if self.gnss_ahead_s is None else self.gnss_ahead_s
        return self.source, self.zero_s + ahead_s, self.zero_s + computer_ahead_s
