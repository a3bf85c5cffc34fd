"""Horizons: picks joined from ping to ping."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from streaming.messages import SEABED, Pick

PATIENCE = 12  # pings that a horizon may go unseen and keep its number


@dataclass
class Tracker:
    """Numbers picks: 0 for the seabed, and for the others the number of the horizon that each continues."""

    last: list[tuple[int, Pick, float]] = field(default_factory=list)  # ping, pick, and the seabed's time then
    horizons: int = 0

    def follow(self, ping: int, picks: Sequence[Pick], gate_s: float) -> tuple[Pick, ...]:
        seabed_s = next((pick.time_s for pick in picks if pick.kind == SEABED), 0.0)
        self.last = [entry for entry in self.last if ping - entry[0] <= PATIENCE]
        continues: dict[int, int] = {}
        for i, j in self._pairs(ping, picks, seabed_s, gate_s):
            if i not in continues and j not in continues.values():
                continues[i] = j
        numbered = []
        for i, pick in enumerate(picks):
            if i in continues:
                pick = replace(pick, horizon=self.last[continues[i]][1].horizon)
            elif pick.kind != SEABED:
                self.horizons += 1
                pick = replace(pick, horizon=self.horizons)
            numbered.append(pick)
        taken = set(continues.values())
        unseen = [entry for j, entry in enumerate(self.last) if j not in taken]
        self.last = unseen + [(ping, pick, seabed_s) for pick in numbered if pick.kind != SEABED]
        return tuple(sorted(numbered, key=lambda pick: pick.time_s))

    def _pairs(self, ping: int, picks: Sequence[Pick], seabed_s: float, gate_s: float) -> list[list[int]]:
        """Each pick with each horizon that it could continue, the likeliest first."""
        if not picks or not self.last:
            return []
        # A horizon either keeps its own slope or rides the heave with the seabed.
        expected_s = [
            (old.time_s + old.slope_s_per_ping * (ping - then), old.time_s + seabed_s - old_seabed_s)
            for then, old, old_seabed_s in self.last
        ]
        miss_s = np.abs(np.array([pick.time_s for pick in picks])[:, None] - np.array(expected_s).T[:, None]).min(0)
        alike = np.array([pick.kind for pick in picks])[:, None] == np.array([old.kind for _, old, _ in self.last])
        near = alike & (miss_s < gate_s)
        return np.argwhere(near)[np.argsort(miss_s[near], kind="stable")].tolist()
