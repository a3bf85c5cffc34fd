"""report.html: one file that needs nothing else, with vector figures and no script."""

import base64
import html
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import matplotlib
import tomli_w
from matplotlib.figure import Figure

from geoacoustics.model import sediments
from streaming.files import replace_text
from towline.output import figures, ground
from towline.output import folder as output
from towline.output.results import Results
from towline.output.sample import Sample
from towline.output.summary import RIG_KEYS, medians, with_error
from towline.products import imaged_plates, plates
from towline.products.cores import FARTHEST_M, Core

MOST_EVENTS = 500
STYLE = {"font.size": 9, "axes.linewidth": 0.6, "axes.titlesize": "medium", "svg.hashsalt": "towline"}
PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; color: #1b2228; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }}
h1 {{ margin-bottom: 0; overflow-wrap: anywhere; }}
h2 {{ margin-top: 2.2rem; border-bottom: 1px solid #ccd3d9; break-after: avoid; }}
table {{ border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums; }}
th, td {{ text-align: left; vertical-align: top; padding: .15rem 1.4rem .15rem 0; overflow-wrap: anywhere; }}
thead th {{ border-bottom: 1px solid #1b2228; }}
figure {{ margin: 1.4rem 0; break-inside: avoid; }}
img {{ width: 100%; }}
figcaption, .note {{ color: #4a555e; font-size: .9rem; }}
.warning {{ border-left: 4px solid #d55e00; background: #fdf1e8; padding: .3rem .8rem; margin: .4rem 0; }}
pre {{ white-space: pre-wrap; font-size: .8rem; columns: 18rem; }}
</style></head><body>
{body}
</body></html>
"""


def write_report(results: Results, cores: list[Core]) -> Path:
    with matplotlib.rc_context(STYLE):  # type: ignore[arg-type]
        body = "\n".join(Report(Sample(results), cores).parts())
    path = results.folder / output.REPORT
    page = PAGE.format(title=html.escape(f"{results.title}: towline report"), body=body)
    replace_text(path, page.encode(errors="replace").decode())
    return path


def _tag(name: str, text: object, style: str = "") -> str:
    """All text reaches the page through here."""
    return f"<{name}{f' class={style}' * bool(style)}>{html.escape(str(text))}</{name}>"


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    body = "".join("<tr>" + "".join(_tag("td", cell) for cell in row) + "</tr>" for row in rows)
    head = "<thead><tr>" + "".join(_tag("th", heading) for heading in headings) + "</tr></thead>"
    return f"<table>{head * bool(headings)}<tbody>{body}</tbody></table>" * bool(body)


def _event_cells(event: dict[str, Any]) -> Sequence[object]:
    place = "" if event["latitude_deg"] is None else f"{event['latitude_deg']:.5f}, {event['longitude_deg']:.5f}"
    ping = "" if event["ping"] is None else event["ping"]
    return (event["utc"] or "")[11:19], event["line"], ping, place, event["kind"], event["text"]


class Report:
    def __init__(self, sample: Sample, cores: list[Core]) -> None:
        self.sample, self.cores, self.results, self.summary = sample, cores, sample.results, sample.results.summary
        self.figures = 0

    def parts(self) -> Iterator[str]:
        yield _tag("h1", self.results.title)
        yield _tag("p", f"Seabed survey report, by towline {version('towline')}", "note")
        yield from self._line()
        yield from self._seabed()
        yield from self._cores() if self.cores else ()
        yield from self._image()
        yield from self._sections()
        yield from self._quality()
        yield from self._log()

    def _figure(self, figure: Figure | None, caption: str) -> str:
        if figure is None:
            return ""
        self.figures += 1
        figure.savefig(drawn := io.BytesIO(), format="svg", dpi=220, metadata={"Date": None})
        source = "data:image/svg+xml;base64," + base64.b64encode(drawn.getvalue()).decode()
        image = f'<img alt="Figure {self.figures}" src="{source}">'
        return f"<figure>{image}{_tag('figcaption', f'Figure {self.figures}. {caption}')}</figure>"

    def _line(self) -> Iterator[str]:
        results, given, status = self.results, self.summary.get("input", {}), self.summary.get("status", "unknown")
        first, last = results.row(0), results.row(len(results) - 1)
        facts = {"Pings": f"{len(results):,} ({first['ping']} to {last['ping']})"}
        if first.get("utc") and last.get("utc"):
            facts["Time"] = " to ".join(row["utc"][:19].replace("T", " ") for row in (first, last)) + " UTC"
        if {"format", "channels", "sample_rate_hz"} <= given.keys():
            facts["Input"] = f"{given['format']}, {given['channels']} × {given['sample_rate_hz']:.6g} Hz"
            facts["Input"] += f", taken as {given.get('kind')}" * bool(given.get("kind"))
        if names := dict.fromkeys(
            f"{row['line']} {row['line_name']}" for row in self.sample.rows if row.get("line_name")
        ):
            facts["Lines"] = "; ".join(names)
        facts["Estimates"] = "smoothed along the line" if results.smoothed else "as given ping by ping"
        yield _table([], facts.items())
        if given.get("simulated"):
            yield _tag("p", "These data are simulated.", "warning")
        if status != "complete":
            ending = {"stopped": "was stopped by its operator", "failed": f"failed: {self.summary.get('error')}"}
            yield _tag("p", f"The run {ending.get(status, 'had not finished').rstrip('.')}.", "warning")
        for each in self.summary.get("warnings", ()):
            yield _tag("p", each["text"] + f" ({each['count']} times)" * (each["count"] > 1), "warning")

    def _seabed(self) -> Iterator[str]:
        sample, (found, unresolved) = self.sample, medians(self.sample.rows)
        classes = sorted(figures.commonest_classes(sample).items(), key=lambda pair: ground.medium_order(pair[0]))
        yield _tag("h2", "The seabed")
        yield _table(
            ["Median along the line", "Value ± 1 sigma", "Range (2 to 98 %)", "Share of pings"],
            [
                *((ground.key_label(key), *cells) for key, cells in found.items() if key not in RIG_KEYS),
                *(
                    (f"{ground.medium_label(m)}: sediment class", kind, "", f"{share:.0%}")
                    for m, (kind, share) in classes
                ),
            ],
        )
        if unresolved:
            yield _tag("p", "Not resolved by these data: " + "; ".join(map(ground.key_label, unresolved)) + ".")
        note = "Sigma includes the rig's and the model's errors, which neighbouring pings share: averaging does not "
        note += "remove it. Pings flagged poor_fit are left out. Depths are from the sea surface, with no tide removed."
        if classes:
            note += f" A class is the nearest in density and sound speed of those in {sediments.SOURCE}. Those are "
            note += "surface samples, so a buried layer, being compacted, is finer than its class suggests."
        yield _tag("p", note, "note")
        yield self._figure(
            plates.seabed(sample, self.cores),
            "The seabed in cross-section. Shading about each boundary is ± 2 sigma, grey ground has no estimated sound "
            "speed, and white pings have no usable fit." + " Black bars are cores." * bool(self.cores),
        )
        yield self._figure(
            plates.properties(sample, self.cores),
            "Estimates along the line, with ± 2 sigma. Crosses are values in doubt: ambiguous, or at a bound of the "
            "search." + " Diamonds are the mean of a core's samples in that layer." * bool(self.cores),
        )
        yield self._figure(plates.track(sample), "The source's track.")

    def _cores(self) -> Iterator[str]:
        yield _tag("h2", "Cores")
        rows: list[Sequence[object]] = []
        for core in self.cores:
            away = "" if core.distance_m is None else f"{core.distance_m:,.0f} m"
            if not core.row:
                why = f"is {away} from the line, over {FARTHEST_M:g} m" if away else "has a place that no ping matches"
                yield _tag("p", f"{core.name} {why}, and is not drawn.", "warning")
                continue
            where = (core.name, core.row["ping"], away)
            for each in core.comparisons():
                estimate, apart = "not resolved", ""
                if each.estimate is not None and each.sigma:
                    estimate = with_error(each.estimate, each.sigma)
                    apart = f"{(each.estimate - each.measured) / each.sigma:+.1f}"
                label = ground.key_label(f"{each.medium}_{each.quantity}")
                rows.append((*where, label, f"{each.measured:.0f} ({each.samples})", estimate, apart))
            if not core.comparisons():
                rows.append((*where, "nothing to compare", "", "", ""))
        yield _table(["Core", "Ping", "Off by", "", "Core's mean (samples)", "Estimate", "Apart, in sigmas"], rows)
        yield self._figure(
            plates.core_logs(self.cores),
            f"Each core's samples (diamonds) against the estimate at the nearest ping, ± 2 sigma; the first "
            f"{plates.MOST_CORES} cores at most. A laboratory's sound speed must first be corrected to the seabed's "
            "temperature and pressure.",
        )
        yield _table(["Core", "Depth (m)", "Described as", "Estimated class"], self._described())

    def _described(self) -> Iterator[Sequence[object]]:
        for core in self.cores:
            stack = ground.media(core.row) if core.row else []
            classes, last = ground.classes(core.row, self.sample.rig) if core.row else {}, None
            for sample in core.samples:
                medium = next((m.name for m in reversed(stack) if m.top_m - stack[0].top_m <= sample.depth_m), "")
                if sample.description and last != (last := (sample.description, medium)):
                    yield core.name, f"{sample.depth_m:g}", sample.description, classes.get(medium, "")

    def _image(self) -> Iterator[str]:
        image, impedance = (imaged_plates.depth_section(self.sample, name) for name in ("image", "impedance"))
        if image or impedance:
            yield _tag("h2", "Image and impedance")
        carried = " Hatched pings lie beyond the covered ground, and repeat its nearest column."
        yield self._figure(
            image, "The migrated image, dark where impedance increases, with the units' boundaries." + carried
        )
        yield self._figure(
            impedance,
            "Acoustic impedance. Its steps between units have the sigmas of the estimates; the beds within a unit are "
            "a smoothed picture." + carried,
        )

    def _sections(self) -> Iterator[str]:
        sample, step = self.sample, self.sample.indices.step
        if not sample.sections:
            return
        yield _tag("h2", "Sections")
        yield self._figure(
            plates.section(sample),
            f"{figures.CAPTIONS[sample.sections[-1]]} on the nearest working hydrophone, with the horizons."
            + f" One ping in {step} is drawn." * (step > 1),
        )
        yield self._figure(plates.stages(sample), "What each stage does. All but the raw traces share one grey scale.")

    def _quality(self) -> Iterator[str]:
        yield _tag("h2", "Quality")
        if fit := plates.fit(self.sample):
            yield self._figure(fit[0], f"Measured and modelled traces of ping {fit[1]}, whose misfit is the median.")
        yield self._figure(
            plates.channels(self.sample),
            "Each hydrophone's raw levels and spectrum, within the window kept of each ping: medians along the line.",
        )
        yield self._figure(
            imaged_plates.rig(self.sample),
            "The streamer's shape under the waves, and the source's signature after the matched filter, as measured on "
            "pings along the line. Black is the median shape, and the signature of the middle ping.",
        )
        count, faulty = len(self.results), self.summary.get("channels", {})
        flags = [(flag, f"{pings:,}", f"{pings / count:.1%}") for flag, pings in self.summary.get("flags", {}).items()]
        yield _table(["Flag", "Pings", "Share"], flags)
        facts = {
            f"{fault.capitalize()} hydrophones": ", ".join(map(str, each)) or "none" for fault, each in faulty.items()
        }
        yield _table([], (facts | {"Gaps": len(self.summary.get("gaps", ())) or "none"}).items())
        rig = [
            (ground.key_label(key), cells[0]) for key, cells in medians(self.sample.rows)[0].items() if key in RIG_KEYS
        ]
        yield _table(["The rig, as fitted", "Value ± 1 sigma"], rig)

    def _log(self) -> Iterator[str]:
        if events := sorted(self.results.events, key=lambda event: event["utc"] or ""):
            yield _tag("h2", "Events")
            yield _table(["UTC", "Line", "Ping", "Position", "", ""], map(_event_cells, events[:MOST_EVENTS]))
            if len(events) > MOST_EVENTS:
                yield _tag("p", f"{len(events) - MOST_EVENTS} more are in the export's {output.EVENTS}.", "note")
        if config := self.summary.get("config"):
            yield _tag("h2", "The config, as used")
            text = tomli_w.dumps({key: table for key, table in config.items() if table})
            yield _tag("pre", re.sub(r",\n *\]", "]", re.sub(r"(?<=\[)\n +", "", text)).replace(",\n    ", ", "))
