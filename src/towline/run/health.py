"""How the stages are doing: gathered from their heartbeats, for the log, the tap and the summary."""

from dataclasses import dataclass, field
from typing import Any

from streaming.pipeline import Member, Pipeline

VERSION = 1


def latest(member: Member) -> dict[str, Any]:
    return member.beat | (member.done or {})


@dataclass
class Health:
    pipelines: list[Pipeline]
    rate_hz: float
    interval_s: float = 1.0
    warn_s: float = 0.0  # of room left on the disk
    latencies: dict[str, list[float]] = field(default_factory=dict)  # count, sum and greatest of those sampled

    def alarms(self) -> dict[str, str]:
        members = [member for line in self.pipelines for member in line.members]
        told = (latest(member).get("status", {}).get("alarms", {}) for member in members)
        return {code: text for alarms in told for code, text in alarms.items()} | self._disk_alarms()

    def recorders(self) -> list[dict[str, Any]]:
        return [latest(line.members[-1]).get("status", {}) for line in self.pipelines[:-1]]

    def card(self) -> dict[str, Any]:
        """The first card's sample, with its time and place, as last heard."""
        return latest(self.pipelines[0].members[0]).get("status", {}).get("now", {})

    def news(self) -> dict[str, dict[str, Any]]:
        """The notes and the counts of flags, less those of the run that this one resumes."""
        digest = self.digest()
        earlier, notes = digest.get("earlier", {}), {}
        for code, note in digest.get("notes", {}).items():
            if (count := note["count"] - earlier.get(code, 0)) > 0:
                notes[code] = note | {"count": count}
        if removed := [text for status in self.recorders() for text in status.get("removed", ())]:
            notes["removed_file"] = {
                "code": "removed_file",
                "text": removed[0],
                "latest": removed[-1],
                "count": len(removed),
            }
        flags = {flag: count - earlier.get(f"flag {flag}", 0) for flag, count in digest.get("flags", {}).items()}
        return {"notes": notes, "flags": flags}

    def _disk_alarms(self) -> dict[str, str]:
        disks, digest, found = [each for each in self.recorders() if "free_bytes" in each], self.digest(), {}
        if not disks:
            return {}
        free_bytes = min(each["free_bytes"] for each in disks)
        recording_bytes_s = sum(each["bytes_s"] for each in disks)
        all_bytes_s, shed_at = recording_bytes_s + digest.get("ping_bytes", 0) / self.interval_s, digest.get("shed_at")
        # Stopping the sections must not silence this, since a backlog can stop them before it has sounded.
        if free_bytes / all_bytes_s < self.warn_s:
            left_s = free_bytes / (all_bytes_s if shed_at is None else recording_bytes_s)
            left = f"{left_s / 60:.0f} more minutes" if left_s >= 120 else f"{left_s:.0f} more seconds"
            found["low_disk"] = f"The disk has room for only {left} of all that this run writes. Free some space now."
        if shed_at is not None:
            found["sections_stopped"] = (
                f"To leave the disk to the recording, sections and history end before ping {shed_at}. "
                "A replay makes them again."
            )
        return found

    def digest(self) -> dict[str, Any]:
        return latest(self.pipelines[-1].members[-1]).get("status", {})

    def pids(self) -> dict[str, int | None]:
        members = [member for line in self.pipelines for member in line.members]
        return {member.spec.name: member.process.pid if member.process else member.pid for member in members}

    def starting(self) -> list[str]:
        lines = [line for line in self.pipelines if not line.finished]
        return [member.spec.name for line in lines for member in line.members if not member.ready]

    def compiling(self) -> str | None:
        """What to say while any stage compiles its kernels."""
        members = [member for line in self.pipelines for member in line.members]
        told = {member.spec.name: member.beat.get("compiling", (False, 0)) for member in members}
        names, done = [name for name, (busy, _) in told.items() if busy], sum(count for _, count in told.values())
        return f"compiling for {', '.join(names)}, only this once: {done} kernels done" if names else None

    def stages(self) -> dict[str, dict[str, Any]]:
        """Backlog is what has reached a stage, or the recording, and not yet left it."""
        found: dict[str, dict[str, Any]] = {}
        recorded = latest(self.pipelines[0].members[-1]).get("samples", 0) if len(self.pipelines) > 1 else 0
        gaps = self.digest().get("notes", {}).get("gap", {}).get("count", 0)
        for line in self.pipelines:
            upstream = {"samples": recorded if line is self.pipelines[-1] else 0}
            for member in line.members:
                now = latest(member)
                state = (
                    "done" if member.done else "running" if line.running else "waiting" if member.ready else "starting"
                )
                takes_samples = bool(now.get("samples")) or (
                    bool(upstream.get("samples")) and not upstream.get("pings_out")
                )
                found[member.spec.name] = {
                    "state": "failed" if line.abandoned and not member.done else state,
                    "at_fault": member.failure is not None,
                    "pid": member.pid,
                    "pings_in": now.get("pings_in", 0),
                    "pings_out": now.get("pings_out", 0),
                    "backlog_pings": max(upstream.get("pings_out", 0) - now.get("pings_out", 0), 0),
                    "backlog_s": round(max(upstream.get("samples", 0) - now.get("samples", 0), 0) / self.rate_hz, 3)
                    * takes_samples,
                    "latency_s": now.get("latency_s") and round(now["latency_s"], 4),
                    "busy_s": round(now.get("busy_s", 0.0), 3),
                    "gaps": gaps
                    if member.spec.name == "matched_filter"
                    else now.get("status", {}).get("gaps_found", 0),
                    "restarts": member.restarts,
                    "compiled": member.beat.get("compiling", (False, 0))[1],
                }
                upstream = now
        return found

    def sample(self) -> None:
        for line in self.pipelines:
            for member in line.members:
                if (latency_s := latest(member).get("latency_s")) is not None:
                    count, total_s, worst_s = self.latencies.get(member.spec.name, (0, 0.0, 0.0))
                    self.latencies[member.spec.name] = [count + 1, total_s + latency_s, max(worst_s, latency_s)]

    def latency_summary(self) -> dict[str, dict[str, float]]:
        return {
            name: {"mean_s": round(total / count, 4), "max_s": round(worst, 4)}
            for name, (count, total, worst) in self.latencies.items()
        }
