"""`towline study`: the trials that are not yet in the folder, then the table and its picture."""

import json
import sys
import time
from argparse import Namespace
from pathlib import Path

import numpy as np

from streaming.errors import BadInput
from streaming.files import replace_text
from towline.config.loading import as_written, parse, parse_config
from towline.output.folder import read_json
from towline.studies import design as designs
from towline.studies import engine, plots, table
from towline.studies.design import Design, Written
from towline.studies.folders import make_room
from towline.studies.trial import VERSION, configs_of, run_trial
from towline.wiring import devices
from towline.wiring.chain import check_layers, check_stream

DESIGN, TRIALS, TABLE, PICTURE = "study.json", "trials.jsonl", "table.csv", "study.png"
MAY_GROW = ("survey", "trials", "snr_db", "pings")  # each trial has a seed of its own, so those done still stand
REPORT_S = 10

Key = tuple[float, int, int]


def run(arguments: Namespace) -> None:
    design, survey = designs.load_design(arguments.file)
    _rehearse(design, survey, str(arguments.file))
    folder: Path = arguments.out
    done = _resume(folder, design, survey, arguments.overwrite)
    keys = [(snr_db, pings, number) for number in range(design.trials) for snr_db, pings in design.points()]
    tasks = {key: (design, survey, *key) for key in keys if key not in done}
    print(f"{len(keys)} trials, of which {len(keys) - len(tasks)} are done already.", flush=True)
    said_s = time.monotonic()
    with (folder / TRIALS).open("a", encoding="utf-8", buffering=1) as file:
        results = engine.share_out(run_trial, tasks, arguments.workers, arguments.scheduler)
        for count, (key, record) in enumerate(results, start=len(keys) - len(tasks) + 1):
            file.write(json.dumps(record) + "\n")
            done[key] = record
            if time.monotonic() > said_s + REPORT_S:
                said_s = time.monotonic()
                print(f"{count} of {len(keys)}", file=sys.stderr, flush=True)
    rows = table.tabulate([done[key] for key in keys], list(design.objectives()))
    replace_text(folder / TABLE, table.as_csv(rows))
    plots.study(rows).savefig(folder / PICTURE, dpi=130)
    print(f"{table.as_text(rows)}\n\nWrote {folder / TABLE} and {folder / PICTURE}.")


def _rehearse(design: Design, survey: Written, origin: str) -> None:
    """So that a fault of the config is said at once, and not by a worker."""
    stated = designs.told(design, survey, design.pings[0])
    config = configs_of(design, stated, origin)[0]
    check_stream(config, devices.live_stream(config, simulated=True), origin)
    check_layers(config, origin)
    try:
        devices.open_device(parse_config(designs.true(design, stated, 0.0, np.random.default_rng(0)), "its survey"))
    except BadInput as error:
        raise BadInput(f"{origin}: {error}") from None


def _restated(identity: Written) -> Written:
    """With the defaults of any keys that a later release has added."""
    try:
        survey = as_written(parse_config(identity["survey"], DESIGN))
        return _identity(parse(Design, {"survey": "", "snr_db": 0} | identity["study"], DESIGN), survey)
    except (BadInput, LookupError, TypeError, AttributeError):
        return {}


def _identity(design: Design, survey: Written) -> Written:
    fixed = {key: value for key, value in as_written(design).items() if key not in MAY_GROW}
    return json.loads(json.dumps({"version": VERSION, "study": fixed, "survey": survey}))


def _resume(folder: Path, design: Design, survey: Written, overwrite: bool) -> dict[Key, table.Record]:
    """The trials that this same study has left here. A line that an interruption cut short is done again."""
    identity, before = _identity(design, survey), read_json(folder / DESIGN)
    if before and not overwrite and _restated(before) != identity:
        raise BadInput(f"{folder}: holds another study. Choose another --out, or add --overwrite to replace it.")
    make_room(folder, (TRIALS, TABLE, PICTURE), overwrite or bool(before))
    done = {}
    for line in (folder / TRIALS).read_bytes().splitlines() if not overwrite and (folder / TRIALS).exists() else ():
        try:
            record = json.loads(line)
            done[record["snr_db"], record["pings"], record["trial"]] = record
        except (ValueError, LookupError, TypeError):
            continue
    replace_text(folder / TRIALS, "".join(json.dumps(record) + "\n" for record in done.values()))
    replace_text(folder / DESIGN, json.dumps(identity, indent=1))
    return done
