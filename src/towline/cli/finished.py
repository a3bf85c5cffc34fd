"""The finished run that a command is given."""

from argparse import Namespace

from streaming.errors import BadInput
from towline.output.results import Results


def open_results(arguments: Namespace) -> Results:
    results = Results(arguments.folder, arguments.smoothed)
    if not len(results):
        raise BadInput(f"{arguments.folder}: its run has no pings. See its summary.json for why.")
    return results
