"""`towline posterior`: one ping's aperture solved afresh, and draws from its posterior."""

import itertools
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from geoacoustics.inversion.appraisal.posterior import posterior_draws
from processors.imaging.stage import WINDOW
from processors.inversion import RunningInversion, appraisal
from streaming.errors import BadInput, Failure
from streaming.files import replace_text
from streaming.messages import ENVELOPE, Event, Ping
from streaming.stage import run_stages
from towline.config.changes import changed
from towline.config.schema import STAGES, Config
from towline.run import jobs
from towline.studies import plots
from towline.studies.folders import make_room
from towline.wiring import devices, inputs
from towline.wiring.chain import build_stage
from towline.wiring.inversion import inversion_settings
from towline.wiring.settings import survey_of

VERSION = 1
DRAWS, PICTURE = "posterior.csv", "posterior.png"

Draws = tuple[Ping, dict[str, np.ndarray], str]  # by key, and what is to be said of them


def run(arguments: Namespace) -> None:
    make_room(arguments.out, (DRAWS, PICTURE), arguments.overwrite)
    config, pings = _near(arguments)
    ping, columns, remark = (_waveform if config.images() else _rays)(config, pings, arguments)
    assert ping.estimate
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
    print(f"{remark}Wrote {arguments.out / DRAWS} and {arguments.out / PICTURE}.")


def _unfitted(ping: Ping) -> Failure:
    return Failure(f"Ping {ping.number} has no sound fit ({', '.join(ping.flags)}), so no posterior. Try another.")


def _rays(config: Config, pings: list[Ping], arguments: Namespace) -> Draws:
    inversion = RunningInversion(inversion_settings(config), survey_of(config))
    windows = inversion.state.aperture.windows(pings, ended=True)
    gathers = next(inversion.gathers(held, own) for held, own in windows if held[own].number == arguments.ping)
    solution = inversion.solve(gathers)
    ping = inversion.described(gathers, solution)
    if solution is None or solution.quality.poor or not ping.estimate:
        raise _unfitted(ping)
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
    remark = "The model leaves a residual that repeats, so the estimates' own sigmas are wider than these draws.\n"
    return ping, columns, remark * (solution.quality.coherent_chi_square > 0)


def _waveform(config: Config, pings: list[Ping], arguments: Namespace) -> Draws:
    """From the Gaussian of the units' means. A thickness is its speed times its time, whose error is its own."""
    inverted = run_stages([build_stage(STAGES[-1], config, None)], pings)
    ping = next(each for each in inverted if isinstance(each, Ping) and each.number == arguments.ping)
    estimate, fit = ping.estimate, ping.waveform_fit
    if not (estimate and fit and estimate.values.get("layer1_vp_m_s")) or "poor_fit" in ping.flags:
        raise _unfitted(ping)
    random, units = np.random.default_rng(ping.number), len(fit.correlation) // 2
    normal = random.multivariate_normal(np.zeros(2 * units), fit.correlation, arguments.draws).T
    values = {key: value for key, value in estimate.values.items() if value is not None}

    def drawn(key: str, deviates: np.ndarray | None = None) -> np.ndarray:
        own = random.standard_normal(arguments.draws) if deviates is None else deviates
        return values[key] + (estimate.sigma[key] or 0) * own

    columns = {"water_depth_m": drawn("water_depth_m")}
    media = [key.removesuffix("_vp_m_s") for key in estimate.values if key.endswith("_vp_m_s")]
    for name, fast, dense in zip(media, normal[:units], normal[units:], strict=False):
        own = {
            key: drawn(key, each)
            for key, each in ((f"{name}_vp_m_s", fast), (f"{name}_density_kg_m3", dense))
            if key in values
        }
        if f"{name}_thickness_m" in values:
            columns[f"{name}_thickness_m"] = own[f"{name}_vp_m_s"] * drawn(f"{name}_two_way_time_s") / 2
        columns |= own
    return ping, columns, ""


def _near(arguments: Namespace) -> tuple[Config, list[Ping]]:
    """The config as it was at the ping, and the pings round it as the inversion would get them."""
    path, config, stream = jobs.opened(arguments.file, arguments.config)
    stages = [build_stage(name, config, stream) for name in STAGES[:-1]]
    source = devices.with_logged_navigation(inputs.open_source(path, config), config)

    reach = WINDOW.max_pings if config.images() else 2 * config.ctn.pings

    def near() -> Iterator[Ping]:
        messages = (message for messages in iter(source.read, None) for message in messages)
        changes: tuple[Event, ...] = ()
        for ping in (message for message in run_stages(stages[:1], messages) if isinstance(message, Ping)):
            if ping.number > arguments.ping + reach:
                return
            changes += tuple(event for event in ping.events if event.kind == "set")
            if ping.number >= arguments.ping - reach:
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
    if not tuned.inversion or len(tuned.offsets_m()) == 1 or any(ping.kind == ENVELOPE for ping in pings):
        raise BadInput(
            f"{path}: a posterior needs signed traces of several hydrophones, and a config with [inversion]."
        )
    if arguments.ping not in (ping.number for ping in pings):
        raise BadInput(f"{path}: has no ping {arguments.ping}, counting from 0. Lower --ping.")
    return tuned, pings
