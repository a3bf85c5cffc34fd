"""Choosing devices from a list such as Windows gives, where a card stands once for each way and driver system."""

from types import SimpleNamespace

import pytest

from daq import portaudio
from streaming.errors import BadInput

LISTED = [
    ("Line In (Fireface)", 0, 8, 0),
    ("Speakers (Fireface)", 0, 0, 2),
    ("Line In (Fireface)", 1, 8, 0),
    ("Speakers (Fireface)", 1, 0, 2),
]


@pytest.fixture(autouse=True)
def windows(monkeypatch):
    keys = "index", "name", "hostapi", "max_input_channels", "max_output_channels"
    library = SimpleNamespace(
        query_hostapis=lambda: [{"name": "MME"}, {"name": "WASAPI"}],
        query_devices=lambda: [dict(zip(keys, (n, *each), strict=True)) for n, each in enumerate(LISTED)],
        default=SimpleNamespace(device={"input": 0, "output": 1}),
        Stream=lambda device, **_: device,
        PortAudioError=OSError,
    )
    monkeypatch.setattr(portaudio, "library", lambda: library)


@pytest.mark.parametrize(
    ("names", "devices"), [((None, None), (0, 1)), (("(Fireface), WASAPI", None), (2, 3)), ((2, 3), (2, 3))]
)
def test_input_and_output_may_be_two_devices(names, devices):
    assert portaudio.open_stream(names, 48_000, 8, 1, print) == devices


@pytest.mark.parametrize("names", [(2, None), (2, 1), (2, "Speakers")])
def test_a_wrong_output_names_its_key(names):
    with pytest.raises(BadInput, match="output_name"):
        portaudio.open_stream(names, 48_000, 8, 1, print)
