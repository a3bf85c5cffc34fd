"""`towline devices`."""

from argparse import ArgumentParser, Namespace

HELP = "list the sound cards"


def add_arguments(parser: ArgumentParser) -> None:
    """It has none."""


def run(_: Namespace) -> None:
    from daq import portaudio

    cards = portaudio.cards()
    for card in cards:
        inputs, outputs = card["max_input_channels"], card["max_output_channels"]
        print(
            f"{card['index']:3d}  {card['name']}, {card['system']}: {inputs} in, {outputs} out, "
            f"{card['default_samplerate']:g} Hz"
        )
    print("Set name under [device] to a card's name or number." if cards else "No sound card was found.")
