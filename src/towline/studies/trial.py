"""One trial: one aperture simulated, taken through the product's stages, and inverted from a cold start."""

from typing import Any

import numpy as np

from geoacoustics.earth import parameters as sb
from processors.frames import frame_of
from processors.inversion import RunningInversion
from streaming.messages import Ping
from towline.config.inversion import LOSS_KEYS
from towline.config.loading import parse_config
from towline.config.schema import STAGES, Config
from towline.studies import design as designs
from towline.studies import expectation
from towline.studies.design import Design, Written
from towline.wiring import devices, settings
from towline.wiring.inversion import inversion_settings

VERSION = 1
WRONG_CYCLES = 0.25  # of error in a boundary's time: half a cycle off, with the other polarity, is wrong too


def configs_of(design: Design, stated: Written, origin: str) -> list[Config]:
    """One for each objective."""
    unaided = {"layers": "auto", "layer": []} if design.layers == "auto" else {}
    tables = (stated["inversion"] | unaided | keys for keys in design.objectives().values())
    return [parse_config(stated | {"inversion": table}, origin) for table in tables]


def run_trial(design: Design, survey: Written, snr_db: float, pings: int, number: int) -> dict[str, Any]:
    """It depends on these arguments alone. Every objective gets the same data."""
    random = np.random.default_rng([design.seed, round(1000 * (snr_db + 100)), pings, number])
    stated = designs.told(design, survey, pings)
    device = devices.open_device(parse_config(designs.true(design, stated, snr_db, random), "the survey"))
    configs = configs_of(design, stated, "the study")
    raw_hz = sorted({hz for each in configs for hz in settings.survey_of(each).raw_hz})
    wanted = {"objective": "music", "covariance": "raw", "frequencies_hz": raw_hz} if raw_hz else {}
    shared = parse_config(stated | {"inversion": stated["inversion"] | wanted}, "the study")
    config = configs[0] if configs[0].images() else shared
    aperture = expectation.simulated_pings(config, device, STAGES if config.images() else STAGES[:-1])

    truth = device.sea.under_source(device.emission_s(pings // 2))
    bound = expectation.bounds(parse_config(stated, "the study"), device.sea, truth)
    every = expectation.names(device.sea).items()
    names = {i: name for i, name in every if name in bound or not (bound or name.endswith(LOSS_KEYS))}
    record: dict[str, Any] = {"version": VERSION, "snr_db": snr_db, "pings": pings, "trial": number}
    record["truth"] = {name: float(truth[index]) for index, name in names.items()}
    record["bound"] = bound
    record["estimates"] = {}
    if len(aperture) != pings:  # the pings themselves were not all found in the noise
        return record | {"wrong_cycle": False}
    if config.images():  # which has one objective
        middle = aperture[pings // 2]
        found, found_s = [middle] * len(configs), _boundaries_s(middle)
    else:
        found, found_s = _ray_fits(configs, config, aperture)
    for label, ping in zip(design.objectives(), found, strict=True):
        assert ping.estimate
        record["estimates"][label] = {
            "values": {name: ping.estimate.values.get(name) for name in names.values()},
            "sigma": {name: ping.estimate.sigma.get(name) for name in names.values()},
            "flags": list(ping.flags),
        }
    layers = sb.media(truth)[1:-1]
    true_s = np.cumsum(2 * layers[:, sb.THICKNESS] / layers[:, sb.VP])
    off_s = np.abs(found_s[:, None] - true_s).min(1, initial=np.inf)
    record["layers_seen"] = len(found_s)
    return record | {"wrong_cycle": bool(np.any(off_s * frame_of(aperture[pings // 2]).mean_hz > WRONG_CYCLES))}


def _ray_fits(configs: list[Config], config: Config, aperture: list[Ping]) -> tuple[list[Ping], np.ndarray]:
    """The middle ping under each config's objective, and the times below the seabed of the boundaries seen."""
    inversions = [RunningInversion(inversion_settings(each), settings.survey_of(config)) for each in configs]
    gathers = inversions[0].gathers(aperture, len(aperture) // 2)
    solution = inversions[0].solve(gathers)
    times_s = (
        solution.model.two_way_times_s[: max(solution.quality.boundaries_seen - 1, 0)] if solution else np.zeros(0)
    )
    return [each.described(gathers, solution) for each in inversions], np.cumsum(times_s)


def _boundaries_s(ping: Ping) -> np.ndarray:
    """A layer that ends only where the data do has none."""
    assert ping.estimate
    values, doubts = ping.estimate.values, ping.estimate.doubts
    names = [key.removesuffix("_two_way_time_s") for key in values if key.endswith("_two_way_time_s")]
    return np.cumsum([values[f"{name}_two_way_time_s"] or 0 for name in names if f"{name}_thickness_m" not in doubts])
