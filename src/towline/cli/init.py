"""`towline init FILE`: a commented config with all that the file tells. What it cannot tell is marked EDIT."""

from pathlib import Path

import numpy as np

from daq import recording
from towline.cli import info
from towline.config.schema import Config
from towline.config.text import read_text
from towline.wiring import inputs

STUDIED_VALUES, STUDIED_S = 20_000_000, 40
MAX_OFFSET_M = 20_000
WATER = """
[water]
# speed_m_s = 1500  # give it if it was measured; else it is taken as 1500 ± 30

[ctn]
pings = 10  # accumulated along the track
"""
SEABED = """
[inversion]
layers = "auto"  # finds the layers, and their thickness, sound speed and density. Correct all marked EDIT first.
"""


def draft(path: Path) -> str:
    kind, path = inputs.identify(path)
    if kind == inputs.OURS:
        return "# The config that this recording was made with.\n" + read_text(path / recording.CONFIG)
    name = "".join(c if c.isprintable() else "?" for c in path.name)
    return f"# For {name}: " + (_for_audio(path) if kind == inputs.AUDIO else _for_traces(path))


def _for_traces(path: Path) -> str:
    facts = info.of_traces(path, Config())
    channels, interval_us = facts["channels"], facts["sample_interval_us"]
    offsets_m = np.sort(inputs.header_ranges_m(path, Config()))
    source_m, array_m = facts["source_depth_m"], facts["receiver_depth_m"]
    array = ["[array]", *_offset_lines(offsets_m), _depth_line(array_m, "of the hydrophones")]
    source_depth = _depth_line(source_m, "of the transducer; it adds to the water depth")
    if channels == 1 and source_m:  # a depth in the config would hold a towfish still
        source_depth = f"# {source_depth}"
        array = [f"# {line}" for line in array] if array_m or not offsets_m[0] else array
    encoding = [f'# {key} = "{facts[key]}"' for key in ("sample_format", "byte_order") if "text_encoding" in facts]
    interval = (
        f"# sample_interval_us = {interval_us:g}" if interval_us else "sample_interval_us = 100  # EDIT: none is given"
    )
    return f"""{facts["format"]}, {facts["pings"]} pings of {channels} × {facts["samples"]} samples, {facts["holds"]}.
version = 1

[input]  # what the file says or seems to be; uncomment a line to override it
{interval}
# delay_s = {facts["delay_s"][0]:g}
# envelope = {str(facts["holds"] == "envelopes").lower()}
# samples = {facts["samples"]}
{chr(10).join(encoding)}
# coordinate_scalar = -100
# coordinate_units = "length"  # or "arc_seconds", "degrees", "dms"

[source]
pulse = "none"  # for a chirp that is not yet compressed: "chirp", and the next three
# start_hz = 2000
# stop_hz = 7000
# duration_s = 0.02
{source_depth}

{chr(10).join(array)}
{WATER}{SEABED * (channels > 1 and facts["holds"] != "envelopes")}"""


def _depth_line(span_m: tuple[float, float] | None, what: str) -> str:
    if span_m is None:
        return f"depth_m = 0.0  # EDIT: {what}"
    low_m, high_m = span_m
    return f"depth_m = {(low_m + high_m) / 2:g}  # the headers say {low_m:g}{f' to {high_m:g}' * (high_m > low_m)}"


def _offset_lines(offsets_m: np.ndarray) -> list[str]:
    channels, (near_m, far_m) = len(offsets_m), offsets_m[[0, -1]]
    spacing_m = (far_m - near_m) / max(channels - 1, 1)
    even = np.abs(offsets_m - near_m - spacing_m * np.arange(channels)).max() <= 1
    if not even and far_m <= MAX_OFFSET_M and np.diff(offsets_m).all():
        return [f"offsets_m = {offsets_m.round(2).tolist()}  # from the headers, to the metre"]
    if not (even and 0 < far_m <= MAX_OFFSET_M):
        return [
            f"channels = {channels}",
            f"first_offset_m = {near_m if near_m <= MAX_OFFSET_M else 0:g}  # EDIT: the headers' offsets do not say",
            *["spacing_m = 1.0  # EDIT; or list each hydrophone in offsets_m"] * (channels > 1),
        ]
    return [
        f"channels = {channels}",
        f"first_offset_m = {near_m:g}  # from the headers, to the metre",
        *[f"spacing_m = {spacing_m or 1:.5g}" + "  # EDIT" * (not spacing_m)] * (channels > 1),
    ]


def _likely(measured: float) -> float:
    """A round number, if that is as near as the measurement can tell."""
    rounded = float(f"{measured:.2g}")
    return rounded if abs(rounded / measured - 1) < 0.002 else float(f"{measured:.5g}")


def _for_audio(path: Path) -> str:
    from towline.cli.source_guess import guess_source

    files = inputs.audio_files(path)
    rate_hz = files.rate_hz
    guess = guess_source(files.read(0, int(min(STUDIED_VALUES / files.channels, STUDIED_S * rate_hz))), rate_hz)
    files.close()
    channels, interval_s = files.channels - bool(guess.reference_channel), guess.interval_s or 1.0
    if chirp := guess.chirp:
        pulse = [
            f'pulse = "chirp"  # as measured on input {guess.reference_channel}; if you know the settings, use them',
            f"start_hz = {_likely(max(chirp.start_hz, 1))}",
            f"stop_hz = {min(_likely(chirp.stop_hz), rate_hz / 2)}",
            f"duration_s = {min(_likely(chirp.duration_s), interval_s):g}",
            f"taper = {chirp.taper:.2g}  # the share of the pulse that fades in and out",
        ]
    else:
        low_hz, high_hz = guess.band_hz or (rate_hz / 20, rate_hz / 4)
        pulse = [
            'pulse = "none"  # EDIT: right for a boomer or sparker. For a chirp: "chirp", and the next three exactly.',
            f"# start_hz = {low_hz:.0f}" + "  # roughly the band that was heard" * bool(guess.band_hz),
            f"# stop_hz = {high_hz:.0f}",
            f"# duration_s = {interval_s / 10:.2g}",
        ]
    wiring = f"reference_channel = {guess.reference_channel}  # carries the drive signal, and so gives time zero"
    array = [
        f"channels = {channels}  # hydrophones, nearest first",
        "first_offset_m = 10.0  # EDIT: from the source",
        *["spacing_m = 1.0  # EDIT"] * (channels > 1),
        "depth_m = 1.0  # EDIT",
        wiring if guess.reference_channel else "# reference_channel = 1  # an input that carries the drive signal",
    ]
    return f"""{files.name}, {files.channels} × {rate_hz:g} Hz, {files.samples / rate_hz:.1f} s.
version = 1

[source]
{chr(10).join(pulse)}
interval_s = {max(interval_s, 0.005):.6g}  # {"as measured" if guess.interval_s else "EDIT: no rhythm was found"}
# record_s = {interval_s / 2:.2g}  # the window kept after each emission; shorter is quicker
depth_m = 1.0  # EDIT

[array]
{chr(10).join(array)}

[tow]
# speed_m_s = 2.0  # spaces the pings when there is no navigation
{WATER}{SEABED * (channels > 1)}"""
