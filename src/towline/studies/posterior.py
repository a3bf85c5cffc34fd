"""`towline posterior`: one ping's aperture solved afresh, and draws from its posterior."""

import itertools
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from geoacoustics.inversion.appraisal.posterior import posterior_draws
from processors.inversion import RunningInversion, appraisal
from processors.inversion.gathers import Gathers
from streaming.errors import BadInput, Failure
from streaming.files import replace_text
from streaming.messages import ENVELOPE, Event, Ping
from streaming.stage import run_stages
from towline.config.changes import changed
from towline.config.schema import STAGES
from towline.run import jobs
from towline.studies import plots
from towline.studies.folders import make_room
from towline.wiring import devices, inputs
from towline.wiring.chain import build_stage
from towline.wiring.inversion import inversion_stage
from towline.wiring.settings import survey_of

VERSION = 1
DRAWS, PICTURE = "posterior.csv", "posterior.png"


def run(arguments: Namespace) -> None:
    make_room(arguments.out, (DRAWS, PICTURE), arguments.overwrite)
    inversion, gathers = _aperture(arguments)
    solution = inversion.solve(gathers)
    ping = inversion.described(gathers, solution)
    if solution is None or solution.quality.poor or not ping.estimate:
        raise Failure(f"Ping {ping.number} has no sound fit ({', '.join(ping.flags)}), so no posterior. Try another.")
    observed, random = gathers.filled(solution.observed), np.random.default_rng(ping.number)
    draws = np.array(
        [*itertools.islice(posterior_draws(observed, solution.prior, solution.model, random), arguments.draws)]
    )
    keys = appraisal.names(observed.layout.loss_units, solution.prior.sigma > 0)
    columns = {
        name: np.degrees(np.arctan(draws[:, index])) if name.endswith("_deg") else draws[:, index]
        for index, name in keys.items()
        if solution.prior.sigma[index] > 0
    }
    lines = [",".join(f"{value:.7g}" for value in (*row, VERSION)) for row in zip(*columns.values(), strict=True)]
    replace_text(arguments.out / DRAWS, "\n".join([",".join([*columns, "version"]), *lines, ""]))
    shown = {
        name: values
        for name, values in columns.items()
        if name.startswith(("water_depth", "layer")) and not name.endswith("_deg") and np.ptp(values) > 0
    }
    plots.trade_offs(shown, ping.number).savefig(arguments.out / PICTURE, dpi=130)
    for name, values in columns.items():
        doubt = ping.estimate.doubts.get(name, "").replace("_", " ")
        print(f"{name:40}{values.mean():11.5g} ± {values.std():<9.2g}{doubt}".rstrip())
    if solution.quality.coherent_chi_square > 0:
        print("The model leaves a residual that repeats, so the estimates' own sigmas are wider than these draws.")
    print(f"Wrote {arguments.out / DRAWS} and {arguments.out / PICTURE}.")


def _aperture(arguments: Namespace) -> tuple[RunningInversion, Gathers]:
    """The stages before the inversion are run only round the ping."""
    path, config, stream = jobs.opened(arguments.file, arguments.config)
    stages = [build_stage(name, config, stream) for name in STAGES[:-1]]
    source = devices.with_logged_navigation(inputs.open_source(path, config), config)

    def near() -> Iterator[Ping]:
        messages = (message for messages in iter(source.read, None) for message in messages)
        changes: tuple[Event, ...] = ()
        for ping in (message for message in run_stages(stages[:1], messages) if isinstance(message, Ping)):
            if ping.number > arguments.ping + 2 * config.ctn.pings:
                return
            changes += tuple(event for event in ping.events if event.kind == "set")
            if ping.number >= arguments.ping - 2 * config.ctn.pings:
                yield replace(ping, events=changes)
                changes = ()

    try:
        pings = [message for message in run_stages(stages[1:], near()) if isinstance(message, Ping)]
    finally:
        source.close()
    tuned = config
    for event in (event for ping in pings if ping.number <= arguments.ping for event in ping.events):
        with suppress(BadInput):
            tuned = changed(tuned, event.detail["key"], event.detail["value"])
    inversion = inversion_stage(tuned, survey_of(tuned))
    if not isinstance(inversion, RunningInversion) or any(ping.kind == ENVELOPE for ping in pings):
        raise BadInput(
            f"{path}: a posterior needs signed traces of several hydrophones, and a config with [inversion]."
        )
    aperture = inversion.state.aperture
    windows = aperture.windows(pings, ended=True)
    for held, own in windows:
        if held[own].number == arguments.ping:
            return inversion, inversion.gathers(held, own)
    raise BadInput(f"{path}: has no ping {arguments.ping}, counting from 0. Lower --ping.")
