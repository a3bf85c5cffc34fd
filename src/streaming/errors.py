"""Failures that have a message for the user, and need no traceback."""


class Failure(Exception):
    """The work cannot go on, and trying again would not help."""

    status = 1


class BadInput(Failure, ValueError):
    """A file, config or argument is wrong. The message names it and says how to fix it."""

    status = 2
