"""Horizons: picks joined from ping to ping."""

from dataclasses import dataclass, field, replace

from streaming.messages import SEABED, Pick

PATIENCE = 12  # pings that a horizon may go unseen and keep its number


@dataclass
class Tracker:
    """Numbers picks: 0 for the seabed, and for the others the number of the horizon that each continues."""

    last: list[tuple[int, Pick, float]] = field(default_factory=list)  # ping, pick, and the seabed's time then
    horizons: int = 0

    def follow(self, ping: int, picks: list[Pick], gate_s: float) -> tuple[Pick, ...]:
        seabed_s = next((pick.time_s for pick in picks if pick.kind == SEABED), 0.0)
        self.last = [entry for entry in self.last if ping - entry[0] <= PATIENCE]
        pairs = []
        for i, pick in enumerate(picks):
            for j, (then, old, old_seabed_s) in enumerate(self.last):
                # A horizon either keeps its own slope or rides the heave with the seabed.
                moves_s = (old.slope_s_per_ping * (ping - then), seabed_s - old_seabed_s)
                miss_s = min(abs(pick.time_s - old.time_s - move_s) for move_s in moves_s)
                if pick.kind == old.kind != SEABED and miss_s < gate_s:
                    pairs.append((miss_s, i, j))
        continues: dict[int, int] = {}
        for _, i, j in sorted(pairs):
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
        unseen = [entry for j, entry in enumerate(self.last) if j not in continues.values()]
        self.last = unseen + [(ping, pick, seabed_s) for pick in numbered if pick.kind != SEABED]
        return tuple(sorted(numbered, key=lambda pick: pick.time_s))
