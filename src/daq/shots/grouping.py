"""Which traces make one shot, and which of those are hydrophones."""

from collections import Counter
from dataclasses import dataclass

from daq.formats import segy_headers as segy
from daq.formats.line import TraceLine
from daq.formats.trace_file import TraceInfo

MAX_CHANNELS = 4096
HYDROPHONE_CODES = frozenset({segy.UNKNOWN, segy.SEISMIC, segy.PRESSURE})


def shot_at(line: TraceLine, first: int, size: int | None = None) -> list[TraceInfo]:
    """The headers of the shot that begins at trace `first`: `size` of them, or as many as share a record number and
    have channel numbers, offsets or receivers of their own."""
    infos: list[TraceInfo] = []
    seen = set()
    while len(infos) < (size or MAX_CHANNELS + 1) and line.has(first + len(infos)):
        info = line.info(first + len(infos))
        key = _key(info, infos[0] if infos else info)
        if not size and infos and (info.header["record"] != infos[0].header["record"] or key in seen):
            break
        if not size and line.first.records_are_shots and infos and info.header["channel"] == 1:
            break
        infos.append(info)
        seen.add(key)
    return infos


def first_shot(line: TraceLine) -> list[TraceInfo]:
    return shot_at(line, 0, 1 if counts_pings_as_channels(line) else None)


def counts_pings_as_channels(line: TraceLine) -> bool:
    """Many profilers keep one record number, and count their pings in the channel field."""
    if line.first.records_are_shots:
        return False
    first, seen, moves = line.info(0), set(), set()
    for index in range(MAX_CHANNELS + 1):
        if not line.has(index):
            break
        header = (info := line.info(index)).header
        key = _key(info, first)
        if header["record"] != first.header["record"] or key in seen or header["offset"] != first.header["offset"]:
            return False
        seen.add(key)
        moves.add((int(header["source_x"]), int(header["source_y"]), segy.utc_s(header)))
        if len(moves) > 2:
            break
    return len(moves) > 2 or len({key[-2:] for key in seen}) == 1


def _key(info: TraceInfo, first: TraceInfo) -> tuple[int, ...]:
    header, code = info.header, int(info.header["identification"])
    source, first_source = ((int(each["source_x"]), int(each["source_y"])) for each in (header, first.header))
    receiver = (
        (int(header["receiver_x"]), int(header["receiver_y"])) if any(source) and source == first_source else (0, 0)
    )
    auxiliary = 0 if code in HYDROPHONE_CODES or code in (segy.DEAD, segy.DUMMY) else code
    return int(header["channel"]), int(header["offset"]), auxiliary, *receiver


@dataclass(frozen=True)
class Hydrophones:
    """The traces whose identification code is one of `codes`, and the dead among them, which keep their places.

    `unmarked` auxiliary traces are counted in the file's header and marked in none of their own.
    """

    codes: frozenset[int]
    unmarked: int = 0

    @classmethod
    def of(cls, shots: list[list[TraceInfo]], auxiliary_traces: int) -> "Hydrophones":
        """If no trace has a hydrophone's code, the recorder has its own idea of them, and the commonest is taken."""
        counts = Counter(int(info.header["identification"]) for shot in shots for info in shot)
        codes = HYDROPHONE_CODES
        if not codes & counts.keys():
            codes |= {next((code for code, _ in counts.most_common() if code not in (segy.DEAD, segy.DUMMY)), 1)}
        elif 0 < counts[segy.UNKNOWN] < counts[segy.SEISMIC] + counts[segy.PRESSURE] and all(
            len({int(info.header["identification"]) == segy.UNKNOWN for info in shot}) == 2 for shot in shots
        ):
            codes -= {segy.UNKNOWN}
        largest = max(shots, key=len)
        unplaced = [not info.header["offset"] for info in largest]
        unmarked = counts.keys() <= codes and 0 < auxiliary_traces == sum(unplaced) < len(largest) - 1
        return cls(codes, auxiliary_traces * unmarked)

    def among(self, shot: list[TraceInfo]) -> list[int]:
        spread = any(info.header["offset"] for info in shot)
        kept = []
        for index, info in enumerate(shot):
            code, placed = int(info.header["identification"]), bool(info.header["offset"])
            stands_in = (code == segy.DEAD and (placed or not spread)) or (
                code == segy.DUMMY and (placed or len(shot) == 1)
            )
            if stands_in or (code in self.codes and (placed or not self.unmarked)):
                kept.append(index)
        return kept


def is_dead(info: TraceInfo) -> bool:
    return info.header["identification"] in (segy.DEAD, segy.DUMMY)
