"""Makers' own formats, which are not read but are named, with the way to get SEG-Y from each."""

from dataclasses import dataclass
from pathlib import Path

from streaming.errors import BadInput


@dataclass(frozen=True)
class MakersFormat:
    name: str
    suffixes: tuple[str, ...]
    way_out: str
    marks: tuple[bytes, ...] = ()  # that a file may begin with


FORMATS = (
    MakersFormat(
        "EdgeTech JSF", (".jsf",), "Record or play it back to SEG-Y in Discover, or use jsf2segy", (b"\x01\x16",)
    ),
    MakersFormat("Triton XTF", (".xtf",), "Export its sub-bottom channel as SEG-Y, as SonarWiz can", (b"\x7b\x01",)),
    MakersFormat("Knudsen KEB", (".keb", ".kea"), "Convert it to SEG-Y with Knudsen's SounderSuite", (b"KEB",)),
    MakersFormat("Innomar SES", (".ses", ".ses3"), "Convert it to SEG-Y with Innomar's SES Convert"),
    MakersFormat(
        "SyQwest ODC", (".odc",), "Use the .seg file that the sounder's program records beside it", (b"$PNTI",)
    ),
    MakersFormat("Coda COD", (".cod",), "Export it as SEG-Y from Coda's Survey Engine or GeoSurvey"),
    MakersFormat("Parasound ASD or PS3", (".asd", ".acf", ".ps3"), "Replay it to SEG-Y in Parastore"),
    MakersFormat("Klein SDF", (".sdf",), "Export its sub-bottom channel as SEG-Y from SonarPro"),
    MakersFormat(
        "Kongsberg TOPAS, Simrad or Innomar RAW", (".raw",), "Export it as SEG-Y from the program that recorded it"
    ),
    MakersFormat("Kongsberg multibeam", (".all", ".kmall"), "It holds soundings; use the sub-bottom profiler's SEG-Y"),
)


def refusal(path: Path, head: bytes = b"") -> BadInput | None:
    """For a file that no reader could open, if it is one of these."""
    marked = [each for each in FORMATS if each.marks and head.startswith(each.marks)]
    for each in marked or [each for each in FORMATS if path.suffix.lower() in each.suffixes]:
        return BadInput(f"{path}: is in the {each.name} format, which towline does not read. {each.way_out}.")
    return None
