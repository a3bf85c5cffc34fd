"""The finished run that a command is given."""

import sys
from argparse import Namespace

from streaming.errors import BadInput
from towline.products.interpreted import Interpreted


def open_results(arguments: Namespace) -> Interpreted:
    results = Interpreted(arguments.folder, arguments.smoothed)
    if not len(results):
        raise BadInput(f"{arguments.folder}: its run has no pings. See its summary.json for why.")
    if stale := results.edits.staleness(results.summary):
        print(stale, file=sys.stderr)
    return results
