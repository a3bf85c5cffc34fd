"""The long-range commands. Each names its function with `set_defaults(handler=…)`, and imports late."""

from towline.arguments import NewCommand


def add_commands(command: NewCommand) -> None:
    pass
