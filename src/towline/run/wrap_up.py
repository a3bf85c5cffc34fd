"""A run's summary, and all that is made from its results at the end."""

import json
import time
from importlib.metadata import version
from typing import Any

from streaming.errors import Failure
from streaming.files import replace_text
from towline.config.loading import as_written
from towline.output import folder as output
from towline.output import summary as summaries
from towline.output.writer import iso_time
from towline.run.health import Health
from towline.run.jobs import Job
from towline.run.logbook import Logbook

KEPT_OF_STAGES = ("pings_in", "pings_out", "busy_s", "restarts")


class Summary:
    def __init__(self, job: Job, health: Health, logbook: Logbook) -> None:
        self.job, self.health, self.logbook, self.started_s = job, health, logbook, time.time()
        self.own: dict[str, Any] = {}  # what another kind of run adds, or has in place of ours

    def save(self, status: str, failure: Failure | None = None, **more: Any) -> dict[str, Any]:
        digest, stages = self.health.digest(), self.health.stages()
        notes = self.health.news()["notes"] | digest.get("notes", {})
        warnings = (*self.logbook.warnings.values(), *notes.values())
        summary = {
            "version": summaries.VERSION,
            "towline": version("towline"),
            "status": status,
            "error": failure and str(failure),
            "started_utc": iso_time(self.started_s),
            "elapsed_s": round(time.time() - self.started_s, 2),
            "input": self.job.input | {"kind": digest.get("kind")},
            "pings": digest.get("pings", 0),
            "stages": {name: {key: stage[key] for key in KEPT_OF_STAGES} for name, stage in stages.items()},
            "latencies": self.health.latency_summary(),
            "gaps": list(digest.get("gaps", ())),
            "channels": summaries.faulty_channels(digest),
            "flags": digest.get("flags", {}),
            "warnings": [{key: each[key] for key in ("code", "text", "count")} for each in warnings],
            **more,
            "config": as_written(self.job.config),
            **self.own,
        }
        try:
            replace_text(self.job.folder / output.SUMMARY, json.dumps(summary, indent=2) + "\n")
        except OSError as error:
            if not failure:
                raise Failure(
                    f"{self.job.folder}: cannot write the summary ({error.strerror}). Free some space."
                ) from None
        return summary

    def close(self, status: str, failure: Failure | None) -> dict[str, Any]:
        """The summary first: whatever goes wrong with a picture, it is there."""
        summary, folder = self.save(status, failure), self.job.folder
        if not summary["pings"]:
            return summary
        from towline.output import figures
        from towline.output.results import Results
        from towline.output.sample import Sample
        from towline.output.smoothed import write_smoothed

        try:
            if not failure:
                write_smoothed(folder)
        except OSError as error:
            self.logbook.progress.say(f"The smoothed estimates could not be written: {error}", "yellow")
        with Results(folder) as results:
            sample = Sample(results)
            try:
                figures.overview(sample).savefig(folder / output.PICTURE, format="png")
                summary = self.save(status, failure, picture=output.PICTURE)
            except (OSError, Failure) as error:
                (folder / output.PICTURE).unlink(missing_ok=True)
                if not failure:
                    self.logbook.progress.say(f"The picture could not be drawn: {error}", "yellow")
            self.logbook.progress.outbox.flush()
            if not failure:
                summaries.print_closing(folder, summary, sample.rows)
        return summary
