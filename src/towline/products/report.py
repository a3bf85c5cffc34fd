"""What the report of one line says."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import tomli_w

from geoacoustics.earth import sediments
from towline.output import figures, ground, scaling
from towline.output import folder as output
from towline.output.sample import Sample
from towline.output.summary import RIG_KEYS, medians, with_error
from towline.products import imaged_plates, plates
from towline.products.cores import FARTHEST_M, Core
from towline.products.display import Display, Shown
from towline.products.document import Block, Picture, Table, Text, write_document
from towline.products.interpreted import Interpreted

MOST_EVENTS = 500


def write_report(results: Interpreted, cores: list[Core], pdf: bool, display: Display) -> list[Path]:
    shown = Shown(results, display, bool(scaling.is_envelope(results)))
    report = Report(Sample(results), cores, results, shown)
    return write_document(report.parts(), f"{results.title}: towline report", results.folder / output.REPORT, pdf)


def _event_cells(event: dict[str, Any]) -> Sequence[object]:
    place = "" if event["latitude_deg"] is None else f"{event['latitude_deg']:.5f}, {event['longitude_deg']:.5f}"
    ping = "" if event["ping"] is None else event["ping"]
    return (event["utc"] or "")[11:19], event["line"], ping, place, event["kind"], event["text"]


class Report:
    def __init__(self, sample: Sample, cores: list[Core], interpreted: Interpreted, shown: Shown) -> None:
        self.sample, self.cores, self.results, self.summary = sample, cores, sample.results, sample.results.summary
        self.interpreted, self.shown = interpreted, shown

    def parts(self) -> Iterator[Block]:
        yield Text("h1", self.results.title)
        yield Text("p", f"Seabed survey report, by towline {version('towline')}", "note")
        yield from self._line()
        yield from self._seabed()
        yield from self._cores() if self.cores else ()
        yield from self._interpretation()
        yield from self._image()
        yield from self._sections()
        yield from self._quality()
        yield from self._log()

    def _line(self) -> Iterator[Block]:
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
        yield Table([], facts.items())
        if given.get("simulated"):
            yield Text("p", "These data are simulated.", "warning")
        if status != "complete":
            ending = {"stopped": "was stopped by its operator", "failed": f"failed: {self.summary.get('error')}"}
            yield Text("p", f"The run {ending.get(status, 'had not finished').rstrip('.')}.", "warning")
        for each in self.summary.get("warnings", ()):
            yield Text("p", each["text"] + f" ({each['count']} times)" * (each["count"] > 1), "warning")

    def _seabed(self) -> Iterator[Block]:
        sample, (found, unresolved) = self.sample, medians(self.sample.rows)
        classes = sorted(figures.commonest_classes(sample).items(), key=lambda pair: ground.medium_order(pair[0]))
        yield Text("h2", "The seabed")
        yield Table(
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
            yield Text("p", "Not resolved by these data: " + "; ".join(map(ground.key_label, unresolved)) + ".")
        note = "Sigma includes the rig's and the model's errors, which neighbouring pings share: averaging does not "
        note += "remove it. Pings flagged poor_fit are left out. Depths are from the sea surface, with no tide removed."
        if classes:
            note += f" A class is the nearest in density and sound speed of those in {sediments.SOURCE}. Those are "
            note += "surface samples, so a buried layer, being compacted, is finer than its class suggests."
        yield Text("p", note, "note")
        yield Picture(
            plates.seabed(sample, self.cores),
            "The seabed in cross-section. Shading about each boundary is ± 2 sigma, grey ground has no estimated sound "
            "speed, and white pings have no usable fit." + " Black bars are cores." * bool(self.cores),
        )
        yield Picture(
            plates.properties(sample, self.cores),
            "Estimates along the line, with ± 2 sigma. Crosses are values in doubt: ambiguous, or at a bound of the "
            "search." + " Diamonds are the mean of a core's samples in that layer." * bool(self.cores),
        )
        yield Picture(plates.track(sample), "The source's track.")

    def _cores(self) -> Iterator[Block]:
        yield Text("h2", "Cores")
        rows: list[Sequence[object]] = []
        for core in self.cores:
            away = "" if core.distance_m is None else f"{core.distance_m:,.0f} m"
            if not core.row:
                why = f"is {away} from the line, over {FARTHEST_M:g} m" if away else "has a place that no ping matches"
                yield Text("p", f"{core.name} {why}, and is not drawn.", "warning")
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
        yield Table(["Core", "Ping", "Off by", "", "Core's mean (samples)", "Estimate", "Apart, in sigmas"], rows)
        yield Picture(
            plates.core_logs(self.cores),
            f"Each core's samples (diamonds) against the estimate at the nearest ping, ± 2 sigma; the first "
            f"{plates.MOST_CORES} cores at most. A laboratory's sound speed must first be corrected to the seabed's "
            "temperature and pressure.",
        )
        yield Table(["Core", "Depth (m)", "Described as", "Estimated class"], self._described())

    def _described(self) -> Iterator[Sequence[object]]:
        for core in self.cores:
            stack = ground.media(core.row) if core.row else []
            classes, last = ground.classes(core.row, self.sample.rig) if core.row else {}, None
            for sample in core.samples:
                medium = next((m.name for m in reversed(stack) if m.top_m - stack[0].top_m <= sample.depth_m), "")
                if sample.description and last != (last := (sample.description, medium)):
                    yield core.name, f"{sample.depth_m:g}", sample.description, classes.get(medium, "")

    def _interpretation(self) -> Iterator[Block]:
        if not (edits := self.interpreted.edits).made:
            return
        yield Text("h2", "Interpretation")
        if stale := edits.staleness(self.summary):
            yield Text("p", stale, "warning")
        pings = [row["ping"] for row in self.results.rows()]
        picks = Counter(
            (pick.name, pick.edited)
            for first in range(0, len(pings), 2000)
            for each in self.interpreted.named_picks(pings[first : first + 2000])
            for pick in each
        )
        yield Table(
            ["Horizon", "Automatic picks", "Edited by hand"],
            [(name, f"{picks[name, False]:,}", f"{picks[name, True]:,}") for name in self.interpreted.names],
        )
        yield Text("p", "The figures and medians of this report have these edits applied.", "note")

    def _image(self) -> Iterator[Block]:
        sample, carried = self.sample, " Hatched pings lie beyond the covered ground, and repeat its nearest column."
        captions = {
            "image": "The migrated image, dark where impedance increases, with the units' boundaries.",
            "speed": "Sound speed. It is white where the data do not resolve it.",
            "density": "Density. Its slow changes with depth lean on rock physics, which its sigmas allow for.",
            "impedance": "Acoustic impedance.",
        }
        pictures = [
            Picture(imaged_plates.depth_section(sample, name), text + carried) for name, text in captions.items()
        ]
        pictures += [
            Picture(
                imaged_plates.profiles(sample), "Profiles, with ± 2 sigma of their mean over about two wavelengths."
            ),
            Picture(
                imaged_plates.gathers(sample),
                "A midpoint gather, with its ghosts but without its multiples, beside that which the profiles predict.",
            ),
        ]
        if any(picture.figure for picture in pictures):
            yield Text("h2", "Image and profiles")
        yield from pictures

    def _sections(self) -> Iterator[Block]:
        sample, step = self.sample, self.sample.indices.step
        if not sample.sections:
            return
        yield Text("h2", "Sections")
        yield Picture(
            plates.section(sample),
            f"{figures.CAPTIONS[sample.sections[-1]]} on the nearest working hydrophone, with the horizons."
            + f" One ping in {step} is drawn." * (step > 1),
        )
        if tools := self.shown.display.described():
            yield Picture(plates.shown_section(sample, self.shown), f"The same section, with: {'; '.join(tools)}.")
        yield Picture(plates.stages(sample), "What each stage does. All but the raw traces share one grey scale.")

    def _quality(self) -> Iterator[Block]:
        yield Text("h2", "Quality")
        if fit := plates.fit(self.sample):
            yield Picture(fit[0], f"Measured and modelled traces of ping {fit[1]}, whose misfit is the median.")
        yield Picture(
            plates.channels(self.sample),
            "Each hydrophone's raw levels and spectrum, within the window kept of each ping: medians along the line.",
        )
        yield Picture(
            imaged_plates.rig(self.sample),
            "The streamer's shape under the waves, and the source's signature after the matched filter, as measured on "
            "pings along the line. Black is the median shape, and the signature of the middle ping.",
        )
        count, faulty = len(self.results), self.summary.get("channels", {})
        flags = [(flag, f"{pings:,}", f"{pings / count:.1%}") for flag, pings in self.summary.get("flags", {}).items()]
        yield Table(["Flag", "Pings", "Share"], flags)
        facts = {
            f"{fault.capitalize()} hydrophones": ", ".join(map(str, each)) or "none" for fault, each in faulty.items()
        }
        yield Table([], (facts | {"Gaps": len(self.summary.get("gaps", ())) or "none"}).items())
        rig = [
            (ground.key_label(key), cells[0]) for key, cells in medians(self.sample.rows)[0].items() if key in RIG_KEYS
        ]
        yield Table(["The rig, as fitted", "Value ± 1 sigma"], rig)

    def _log(self) -> Iterator[Block]:
        if events := sorted(self.results.events, key=lambda event: event["utc"] or ""):
            yield Text("h2", "Events")
            yield Table(["UTC", "Line", "Ping", "Position", "", ""], map(_event_cells, events[:MOST_EVENTS]))
            if len(events) > MOST_EVENTS:
                yield Text("p", f"{len(events) - MOST_EVENTS} more are in the export's {output.EVENTS}.", "note")
        if config := self.summary.get("config"):
            yield Text("h2", "The config, as used")
            text = tomli_w.dumps({key: table for key, table in config.items() if table})
            yield Text("pre", re.sub(r",\n *\]", "]", re.sub(r"(?<=\[)\n +", "", text)).replace(",\n    ", ", "))
