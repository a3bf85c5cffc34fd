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


def find_card(name: str | int | None, inputs: int, outputs: int) -> dict[str, Any]:
    """By number, by whole name, or by a part of "name, system" that only one card has. None takes the default."""
    known = cards()
    if name is None:
        matches = [card for card in known if card["index"] == library().default.device[0]]
    elif isinstance(name, int):
        matches = [card for card in known if card["index"] == name]
    else:
        matches = [
            card
            for card in known
            if name.lower() in (card["name"].lower(), f"{card['name']}, {card['system']}".lower())
        ]
        matches = matches or [card for card in known if name.lower() in f"{card['name']}, {card['system']}".lower()]
    if len(matches) != 1:
        listed = "; ".join(f"{card['name']}, {card['system']}" for card in matches or known) or "none"
        wanted = (
            "There is no default sound card"
            if name is None
            else f"device.name = {name!r} matches {len(matches)} sound cards"
        )
        raise BadInput(f"{wanted}. Set name under [device] to one that `towline devices` lists: {listed}.")
    card = matches[0]
    if card["max_input_channels"] < inputs or card["max_output_channels"] < outputs:
        raise BadInput(
            f"The sound card {card['name']!r} has {card['max_input_channels']} inputs and "
            f"{card['max_output_channels']} outputs; the config needs {inputs} and {outputs}. Check [array] and "
            "[device], or choose another from `towline devices`."
        )
    return card


def open_stream(
    name: str | int | None, rate_hz: float, inputs: int, outputs: int, callback: Callable[..., None]
) -> Any:
    """A float32 stream, not yet started. With both inputs and outputs it is one stream, and so on one clock."""
    sounddevice, card = library(), find_card(name, inputs, outputs)
    common = {"device": card["index"], "samplerate": rate_hz, "dtype": "float32", "blocksize": 0, "latency": "high"}
    try:
        if outputs:
            return sounddevice.Stream(channels=(inputs, outputs), callback=callback, dither_off=True, **common)
        return sounddevice.InputStream(
            channels=inputs,
            callback=lambda heard, count, when, status: callback(heard, None, count, when, status),
            **common,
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
