"""A line's layout, as its first shots show it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from daq.formats import segy_headers as segy
from daq.formats.line import TraceLine
from daq.shots import geometry, samples
from daq.shots.grouping import MAX_CHANNELS, Hydrophones, counts_pings_as_channels, is_dead, shot_at
from daq.shots.layout import Layout, TraceOptions, too_large
from daq.shots.samples import IMAGINARY, REAL
from streaming.errors import BadInput

STUDIED_SHOTS = 18  # a whole number of twos and of threes
MAX_BLANK_SHOTS, MAX_STUDIED_VALUES = 240, 2_000_000
Traces = list[np.ndarray]


def study(line: TraceLine, options: TraceOptions) -> Layout:
    line.has(0)
    layout = _of_headers(line, 1 if counts_pings_as_channels(line) else None)
    if len(layout.numbers) == 1 and not layout.left_out and (size := _size_behind_headers(line, layout, options)) > 1:
        layout = _of_headers(line, size)
    shots = [stored for stored, _ in _studied(line, layout)]
    parts = _parts(shots, layout) if options.parts is None else options.parts
    if parts and len(layout.numbers) % len(parts):
        raise BadInput(
            f"{line.path}: its shots have {len(layout.numbers)} traces, which cannot be {len(parts)} for each "
            "hydrophone. Correct parts under [input]."
        )
    layout = _with_parts(layout, parts, shots) if parts else _with_samples(layout, shots, options)
    if options.envelope is not None:
        return replace(layout, envelope=options.envelope)
    if layout.unsigned:
        used = [samples.as_unsigned(trace) for shot in shots for trace in shot]
    else:
        used = [trace for _, gather in _studied(line, layout) for trace in gather]
    return replace(layout, envelope=samples.are_envelopes(used))


def _of_headers(line: TraceLine, size: int | None) -> Layout:
    shots, first = [shot_at(line, 0, size)], 0
    while len(shots[-1]) <= MAX_CHANNELS and len(shots) < STUDIED_SHOTS and line.has(first + len(shots[-1])):
        first += len(shots[-1])
        shots.append(shot_at(line, first, size))
    if len(shots[-1]) > MAX_CHANNELS:
        raise too_large(line, first, len(shots[-1]), line.samples)
    hydrophones = Hydrophones.of(shots, line.first.facts().get("auxiliary_traces") or 0)
    counts = Counter(len(hydrophones.among(shot)) for shot in shots)
    usual = max(counts, key=lambda count: (count > 0, counts[count], count))
    whole = next(shot for shot in shots if len(hydrophones.among(shot)) == usual)
    if not (kept := hydrophones.among(whole)):
        raise BadInput(f"{line.path}: bytes 29-30 mark every trace of its first shots as a dummy. Export it again.")
    left_out = Counter(
        "auxiliary" if code in hydrophones.codes else segy.IDENTIFICATIONS.get(code, f"code {code}")
        for code in (int(info.header["identification"]) for row, info in enumerate(whole) if row not in kept)
    )
    numbers = tuple(int(whole[row].header["channel"]) for row in kept)
    return Layout(size, hydrophones, numbers, tuple(geometry.offset_m(whole[row]) for row in kept), dict(left_out))


def _size_behind_headers(line: TraceLine, layout: Layout, options: TraceOptions) -> int:
    """Where the headers make each trace a shot, the config or the samples may show that several are one."""
    size = len(options.offsets_m or [0]) * len(options.parts or [0])
    one_record = line.has(1) and line.info(0).header["record"] == line.info(1).header["record"]
    if size > 1 and (options.parts or one_record):
        return size
    traces = [stored[0] for stored, _ in _studied(line, layout)] if options.parts is None else []
    for size in (3, 2):
        if _agreed_parts([traces[i : i + size] for i in range(0, len(traces) - size + 1, size)]):
            return size
    return 1


def _studied(line: TraceLine, layout: Layout) -> Iterator[tuple[Traces, np.ndarray]]:
    """The first shots that are neither blank nor damaged: the live traces as stored, and the gather."""
    first = shots = values = 0
    for _ in range(MAX_BLANK_SHOTS):
        if shots == STUDIED_SHOTS or values > MAX_STUDIED_VALUES or not line.has(first):
            return
        shot = shot_at(line, first, layout.size)
        if kept := layout.hydrophones.among(shot):
            gather = layout.gather(line, first, shot)
            live = [row for row in kept[: len(layout.numbers)] if not is_dead(shot[row])]
            if live and gather.traces.size and np.ptp(gather.traces) and not gather.bad_samples:
                yield [line.trace(first + row) for row in live], gather.traces
                shots, values = shots + 1, values + gather.traces.size
        first += len(shot)


def _parts(shots: list[Traces], layout: Layout) -> tuple[str, ...]:
    whole = [shot for shot in shots if len(shot) == len(layout.numbers)]
    for size in (3, 2):
        grouped = len(layout.numbers) % size == 0 and not np.ptp(np.reshape(layout.offsets_m, (-1, size)), axis=1).any()
        if grouped and (parts := _agreed_parts([shot[:size] for shot in whole])):
            return parts
    return ()


def _agreed_parts(groups: list[Traces]) -> tuple[str, ...]:
    votes = Counter(samples.parts_of([trace.astype(float) for trace in group]) for group in groups[:6])
    parts, count = votes.most_common(1)[0] if votes else (None, 0)
    return parts if parts and 2 * count > votes.total() else ()


def _with_parts(layout: Layout, parts: tuple[str, ...], shots: list[Traces]) -> Layout:
    if REAL not in parts or IMAGINARY not in parts:
        return replace(layout, parts=parts)
    alike = [shot for shot in shots if len(shot) == len(layout.numbers) and len(set(map(len, shot))) == 1]
    pairs = [shot[parts.index(REAL)] + 1j * shot[parts.index(IMAGINARY)] for shot in alike]
    return replace(layout, parts=parts, baseband=not samples.have_carrier(pairs))


def _with_samples(layout: Layout, shots: list[Traces], options: TraceOptions) -> Layout:
    stored = [trace for shot in shots for trace in shot if trace.min() < trace.max()]
    traces, paired = [trace.astype(float) for trace in stored], options.complex_pairs
    if not paired and not options.corrections.sample_format and samples.are_unsigned(stored):
        return replace(layout, unsigned=True)
    if paired is None:
        paired = not (options.envelope or samples.are_envelopes(traces)) and samples.are_complex_pairs(traces)
    if not paired:
        return layout
    return replace(layout, complex_pairs=True, baseband=not samples.have_carrier(list(map(samples.as_complex, traces))))
