"""`towline plan`: what a rig will hear of a seabed, and how exact its estimates can be."""

import json
import math
from argparse import Namespace
from dataclasses import asdict
from typing import Any

from geoacoustics.earth import parameters as sb
from geoacoustics.inversion.appraisal.sonar_budget import DETECTED_DB, TEST_REFLECTION, Budget, echo_budget
from streaming.errors import BadInput
from streaming.files import replace_text
from towline.config.loading import as_written, load_config, parse_config
from towline.config.schema import Config
from towline.studies import expectation
from towline.studies.folders import make_room
from towline.wiring import devices, simulation

VERSION = 1
FIGURES, PICTURE = "plan.json", "plan.png"
PLANNED = ("depth_m", "thickness_m", "vp_m_s", "density_kg_m3")


def run(arguments: Namespace) -> None:
    config, origin = load_config(arguments.config), str(arguments.config)
    written = as_written(config)
    sea = written.setdefault("simulation", {})
    assumed = ["--depth"] * (not arguments.depth and "water_depth_m" not in sea)
    assumed += ["--snr"] * (arguments.snr is None and not config.simulation)
    if arguments.depth:
        sea["water_depth_m"] = arguments.depth
    if arguments.snr is not None:
        sea |= {"snr_db": arguments.snr, "source_level_db": None, "noise_level_db": None}
    try:
        figures, budget = plan(parse_config(written, "with these options"))
    except BadInput as error:
        raise BadInput(f"{origin}: {error}") from None
    if arguments.out:
        make_room(arguments.out, (FIGURES, PICTURE), arguments.overwrite)
    print(as_text(figures, assumed))
    if arguments.out:
        from towline.studies import plots

        replace_text(arguments.out / FIGURES, json.dumps(figures, indent=1))
        plots.plan(budget).savefig(arguments.out / PICTURE, dpi=130)
        print(f"\nWrote {arguments.out / FIGURES} and {arguments.out / PICTURE}.")


def plan(config: Config) -> tuple[dict[str, Any], Budget]:
    """For the start of the simulated line. Levels are those of one compressed ping on the nearest hydrophone."""
    sea = simulation.build_sea(config, devices.live_stream(config, simulated=True).rate_hz)
    parameters = sea.under_source(0.0)
    observed = expectation.aperture(config, sea, parameters)
    budget = echo_budget(observed, parameters, sea.rough_planes(parameters))
    pings, channels = observed.live.shape
    gains_db = {"compression": expectation.time_bandwidth(config, sea), "pings": pings, "hydrophones": channels}
    unseen = next((index for index, echo in enumerate(budget.echoes) if not echo.seen), math.inf)
    if config.images():
        accuracy = _imaged(config)
    else:
        bounds = expectation.bounds(config, sea, parameters)
        accuracy = {
            name: {"value": float(parameters[index]), "sigma": bounds[name] if _medium(index) < unseen else None}
            for index, name in expectation.names(sea).items()
            if name in bounds
        }
    figures = {
        "version": VERSION,
        "snr_db": sea.levels.snr_db,
        "water_depth_m": float(parameters[sb.at(0, sb.THICKNESS)]),
        "gains_db": {name: 10 * math.log10(gain) for name, gain in gains_db.items()},
        "boundaries": [{key: _plain(value) for key, value in asdict(echo).items()} for echo in budget.echoes],
        "penetration_m": budget.penetration_m,
        "penetration_limit": budget.limit,
        "estimator": "waveform" if config.images() else "rays",
        "accuracy": accuracy,
    }
    return figures, budget


def _imaged(config: Config) -> dict[str, dict[str, float | None]]:
    """The units are those that the inversion finds, which need not be the sea's."""
    estimate = expectation.imaged(config)
    return {
        name: {"value": value, "sigma": estimate.sigma[name]}
        for name, value in (estimate.values.items() if estimate else ())
        if estimate and name.startswith(("water_depth", "layer", "resolved")) and name.endswith(PLANNED)
    }


def _medium(index: int) -> int:
    return (index - sb.RIG_SIZE) // sb.MEDIUM_SIZE


def _plain(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_text(figures: dict[str, Any], assumed: list[str]) -> str:
    gains = figures["gains_db"]
    lines = [
        f"In {figures['water_depth_m']:g} m of water, with an SNR of {figures['snr_db']:.1f} dB."
        + f" The config does not say, so set {' and '.join(assumed)} to yours." * bool(assumed),
        f"Gains over noise: {gains['compression']:.1f} dB from compression, {gains['pings']:.1f} dB from the pings, "
        f"{gains['hydrophones']:.1f} dB from the hydrophones.",
        "",
        f"{'':37}One compressed ping, dB over    Accumulated,",
        "Boundary       Below (m)  Time (ms)   noise   reverb.  other echoes  dB over the first two",
    ]
    for index, echo in enumerate(figures["boundaries"]):
        levels = [echo[key] for key in ("level_db", "over_reverberation_db", "over_others_db", "margin_db")]
        cells = "".join(
            f"{'-' if db is None else f'{db:.1f}':>{width}}" for db, width in zip(levels, (8, 10, 14, 16), strict=True)
        )
        verdict = "  outside the record" if not echo["recorded"] else "" if echo["seen"] else "  not seen"
        name = f"base of {index}" if index else "seabed"
        lines.append(f"{name:14}{echo['below_m']:10.1f}{1000 * echo['time_s']:11.1f}{cells}{verdict}")
    lines += [
        "",
        f"An echo is seen from {DETECTED_DB:g} dB. Penetration, for a boundary that reflects {TEST_REFLECTION:g}: "
        f"{figures['penetration_m']:.0f} m below the seabed, limited by {figures['penetration_limit']}.",
    ]
    if not figures["accuracy"]:
        why = "it needs several hydrophones, and an [inversion] with as many layers as the sea"
        return "\n".join([*lines, f"No accuracy is given: {why}."])
    heading = {
        "rays": "The least sigma to expect, from noise and the rig's priors; reverberation and uneven beds add to it:",
        "waveform": "What the waveform inversion gives on a short simulated line, with its sigma:",
    }
    lines += ["", heading[figures["estimator"]]]
    for name, found in figures["accuracy"].items():
        sigma = (
            "not resolved"
            if found["sigma"] is None
            else f"± {found['sigma']:.{max(1 - math.floor(math.log10(found['sigma'])), 0)}f}"
        )
        value = "" if found["value"] is None else f"{found['value']:.5g}"
        lines.append(f"  {name:38}{value:>10}  {sigma}")
    return "\n".join(lines)
