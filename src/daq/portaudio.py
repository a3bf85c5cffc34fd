"""Finding and opening sound cards. sounddevice is imported only here, and late: importing it starts PortAudio."""

import time
from collections.abc import Callable
from typing import Any

from streaming.errors import BadInput, Failure

SILENT_S = 6.0  # a JACK server can freeze for four seconds and come back whole


def library() -> Any:
    try:
        import sounddevice
    except OSError:
        raise Failure(
            "A sound card needs the PortAudio library, which is not installed. On Debian or Ubuntu: apt install "
            "libportaudio2."
        ) from None
    return sounddevice


def cards() -> list[dict[str, Any]]:
    sounddevice = library()
    systems = sounddevice.query_hostapis()
    return [{**card, "system": systems[card["hostapi"]]["name"]} for card in sounddevice.query_devices()]


def find_card(name: str | int | None, way: str, channels: int) -> dict[str, Any]:
    """For `way`, "input" or "output": by number, by whole name, or by a part of "name, system" that only one has.

    None takes the default. Most Windows drivers list a card twice, once for each way.
    """
    known, key = cards(), "name" if way == "input" else "output_name"
    if name is None or isinstance(name, int):
        index = library().default.device[way] if name is None else name
        matches = [card for card in known if card["index"] == index]
    else:
        matches = [card for card in known if name.lower() in (card["name"].lower(), _label(card).lower())]
        matches = matches or [card for card in known if name.lower() in _label(card).lower()]
        matches = [card for card in matches if card[f"max_{way}_channels"]] or matches
    if len(matches) != 1:
        wanted = (
            f"{name!r} matches {len(matches)} sound cards" if name is not None else "There is no default sound card"
        )
        listed = "; ".join(map(_label, matches or known)) or "none"
        raise BadInput(f"{wanted}. Set {key} under [device] to one that `towline devices` lists: {listed}.")
    if (has := matches[0][f"max_{way}_channels"]) < channels:
        raise BadInput(
            f"The sound card {matches[0]['name']!r} has {has} {way}s, and the config needs {channels}. Check [array] "
            f"and [device], or set {key} under [device] to another that `towline devices` lists."
        )
    return matches[0]


def _label(card: dict[str, Any]) -> str:
    return f"{card['name']}, {card['system']}"


def open_stream(
    names: tuple[str | int | None, str | int | None],
    rate_hz: float,
    inputs: int,
    outputs: int,
    callback: Callable[..., None],
) -> Any:
    """One float32 stream, not yet started. `names` are of the input and, if that is another device, of the output."""
    sounddevice, card = library(), find_card(names[0], "input", inputs)
    common = {"samplerate": rate_hz, "dtype": "float32", "blocksize": 0, "latency": "high"}
    try:
        if not outputs:
            return sounddevice.InputStream(
                device=card["index"],
                channels=inputs,
                callback=lambda heard, count, when, status: callback(heard, None, count, when, status),
                **common,
            )
        own = card["index"] if card["max_output_channels"] else names[0]
        player = find_card(own if names[1] is None else names[1], "output", outputs)
        if player["system"] != card["system"]:
            raise BadInput(
                f"The input is {_label(card)}, and the output {_label(player)}. Set name and output_name under "
                "[device] to two of one driver system."
            )
        devices = card["index"], player["index"]
        return sounddevice.Stream(
            device=devices, channels=(inputs, outputs), callback=callback, dither_off=True, **common
        )
    except sounddevice.PortAudioError as error:
        raise BadInput(
            f"The sound card {card['name']!r} will not open at {rate_hz:g} Hz ({error.args[0]}). Its own rate is "
            f"{card['default_samplerate']:g} Hz: set sample_rate_hz under [device], and close other programs that use "
            "it."
        ) from None


class Watchdog:
    """Watches a count of samples. When a card vanishes PortAudio says nothing: the callbacks just stop."""

    def __init__(self) -> None:
        self.count, self.moved_s, self.checked_s = -1, time.monotonic(), time.monotonic()

    def check(self, count: int) -> None:
        now_s = time.monotonic()
        if count != self.count or now_s - self.checked_s > SILENT_S / 2:  # or it was we who stood still
            self.count, self.moved_s = count, now_s
        self.checked_s = now_s
        if now_s - self.moved_s > SILENT_S:
            raise Failure(
                f"The sound card has delivered nothing for {SILENT_S:g} s. Check its cable and power, and start again."
            )
