"""From a run's health to what the watchkeeper must see. An alarm stays up until someone has acknowledged it.

The supervisor keeps them, so a restarted monitor loses no alarm and no acknowledgement.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

LASTS_S = 10.0  # after its last occurrence an alarm is still active for this long, or for two pings if they are slower
REARM_S = 20.0  # and after this much more, another occurrence needs acknowledging again
UNFIT_PINGS = 3  # close together, before the fit counts as lost
BACKLOG_S = 30.0
TITLES = {
    "gap": "Gap",
    "clipping": "Clipping",
    "dead_channel": "Dead channel",
    "reversed_channel": "Reversed channel",
    "stale_fix": "Stale fix",
    "low_disk": "Low disk",
    "wrong_array": "Wrong config",
    "wrong_window": "Wrong config",
    "wrong_depths": "Wrong config",
    "several_pings": "Wrong config",
    "unreal_fix": "Unmeasured fix",
    "missing_file": "Recording lost",
    "removed_file": "Recording lost",
    "no_pings": "No pings",
    "missed_pings": "Missed pings",
    "skipped_ping": "Ping skipped",
    "skipped_block": "Samples skipped",
    "streamer_missing": "Streamer missing",
    "processing_stopped": "Processing stopped",
}


@dataclass
class Alarm:
    code: str
    title: str
    text: str
    count: int
    last_s: float
    raised_s: float
    episode: int = 1
    acknowledged: bool = False


@dataclass
class Alarms:
    interval_s: float = 1.0
    raised: dict[str, Alarm] = field(default_factory=dict)
    _unfit: list[tuple[float, int]] = field(default_factory=lambda: [(0.0, 0)])

    @property
    def lasts_s(self) -> float:
        return max(LASTS_S, 2 * self.interval_s)

    def hear(self, health: dict[str, Any], now_s: float) -> list[Alarm]:
        """Returns those that need acknowledging anew."""
        found = (*_found(health), *self._lost_fit(health.get("flags", {}), now_s))
        return [self.raised[code] for code, title, text, count in found if self.sound(code, title, text, now_s, count)]

    def sound(self, code: str, title: str, text: str, now_s: float, count: int = 0) -> bool:
        """With a `count`, only if it has grown; without, for a condition that holds now. True for a new episode."""
        if code not in self.raised:
            self.raised[code] = Alarm(code, title, text, count, now_s, now_s)
            return True
        alarm = self.raised[code]
        if count and count <= alarm.count:
            return False
        if again := now_s - alarm.last_s > self.lasts_s + REARM_S or code.startswith(("restart_", "removed_file")):
            alarm.episode, alarm.acknowledged, alarm.raised_s = alarm.episode + 1, False, now_s
        alarm.text, alarm.count, alarm.last_s = text, max(count, alarm.count), now_s
        return again

    def acknowledge(self, episodes: dict[str, Any]) -> list[Alarm]:
        """Only those that the viewer had on the screen. Returns those that had not been acknowledged before."""
        seen = [
            each for code, each in self.raised.items() if episodes.get(code) == each.episode and not each.acknowledged
        ]
        for alarm in seen:
            alarm.acknowledged = True
        return seen

    def listed(self, now_s: float, running: bool) -> list[dict[str, Any]]:
        newest_first = sorted(self.raised.values(), key=lambda alarm: -alarm.raised_s)
        return [vars(alarm) | {"active": running and now_s - alarm.last_s < self.lasts_s} for alarm in newest_first]

    def _lost_fit(self, flags: dict[str, int], now_s: float) -> Iterator[tuple[str, str, str, int]]:
        poor, unseen = flags.get("poor_fit", 0), flags.get("no_seabed", 0)
        if poor + unseen > self._unfit[-1][1]:
            self._unfit.append((now_s, poor + unseen))
        while len(self._unfit) > 1 and self._unfit[1][0] < now_s - UNFIT_PINGS * self.lasts_s / 2:
            del self._unfit[0]
        if self._unfit[-1][1] - self._unfit[0][1] >= UNFIT_PINGS:
            causes = [f"the model does not explain the echoes of {poor} pings"] * bool(poor)
            causes += [f"no seabed was found on {unseen} pings"] * bool(unseen)
            yield "lost_fit", "Lost fit", f"So far {', and '.join(causes)}.", self._unfit[-1][1]


def title_of(code: str) -> str | None:
    """None for a warning that is no alarm."""
    return TITLES.get(re.sub(r"_\d+$", "", code))


def _found(health: dict[str, Any]) -> Iterator[tuple[str, str, str, int]]:
    for code, text in health.get("alarms", {}).items():
        yield code, title_of(code) or code.replace("_", " ").capitalize(), text, 0
    for code, note in health.get("notes", {}).items():
        if title := title_of(code):
            since = code[-1].isdigit()  # one hydrophone's fault: the first note says from when
            yield code, title, note["text"] if since else note.get("latest", note["text"]), note["count"]
    for name, stage in health.get("stages", {}).items():
        if stage["restarts"]:
            text = f"The {name} stage died or hung, and was restarted. The reason is in stages.log."
            yield f"restart_{name}", "Stage died", text, stage["restarts"]
        if stage.get("at_fault"):
            yield f"failed_{name}", "Stage failed", f"The {name} stage cannot go on. The reason is in stages.log.", 1
        if name == "reader" and stage.get("backlog_s", 0) > BACKLOG_S:
            text = f"Processing, and so this screen, is {stage['backlog_s']:.0f} s behind. Nothing is lost."
            yield "backlog", "Falling behind", text, 0
