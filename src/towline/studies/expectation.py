"""What a rig can tell of a simulated sea: the matched filter's gain, the ray fit's bound, and a trial line."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from geoacoustics.earth import parameters as sb
from geoacoustics.inversion.appraisal.cramer_rao import cramer_rao, expected_aperture
from geoacoustics.inversion.ray_fit.observed import Observed
from processors.inversion import appraisal
from processors.inversion.prior import under_water
from processors.matched_filter.wavelet import of_pulse
from sim_hardware.sea import Sea
from streaming.messages import Estimate, Ping
from streaming.stage import run_stages
from towline.config.loading import as_written, parse_config
from towline.config.schema import STAGES, Config
from towline.wiring import devices, settings
from towline.wiring.chain import build_stage

LINE_STREAMERS, LINE_PINGS = 1.6, (32, 240)  # the length of a trial line, and its limits


def time_bandwidth(config: Config, sea: Sea) -> float:
    """The gain of compression. SNR is that of the pulse's mean power, so a taper costs nothing here. An
    impulse is as short as its band allows, and gains nothing."""
    drive = settings.drive_at(config, sea.rate_hz)
    return 1.0 if drive is None else len(drive) / sea.rate_hz * (sea.band_hz[1] - sea.band_hz[0])


def aperture(config: Config, sea: Sea, parameters: np.ndarray) -> Observed:
    source, drive = config.source, settings.drive_at(config, sea.rate_hz)
    assert source and source.interval_s
    if drive is None:
        drive = np.roll(sea.transducer.mean_response(), sea.frame.margin)
    samples, pings = round(source.window_s() * sea.rate_hz), config.ctn.pings
    frame = of_pulse(drive).frame(sea.rate_hz, samples, source.delay_s)
    distance_m = (np.arange(pings) - pings // 2) * sea.speed_m_s * source.interval_s
    energy_ratio = 10 ** (sea.levels.snr_db / 10) * time_bandwidth(config, sea)
    return expected_aperture(frame, sea.geology.layout, parameters, distance_m, energy_ratio)


def bounds(config: Config, sea: Sea, parameters: np.ndarray) -> dict[str, float]:
    """For what `config` leaves unknown of this seabed, by key. Nothing if it describes another number of layers."""
    observed, stated = aperture(config, sea, parameters), config.inversion
    layers = len(sb.media(parameters)) - 2
    if not stated or len(config.offsets_m()) < 2 or (not stated.layers and len(stated.layer) != layers):
        return {}
    if stated.layers:
        stated = stated.model_copy(update={"layers": None, "layer": [settings.ANY_SEDIMENT] * layers})
    prior, layout = settings.prior_of(config.model_copy(update={"inversion": stated}))
    prior = under_water(prior, parameters[sb.at(0, sb.THICKNESS)], 0.0)
    searched = settings.searched(prior)
    sb.media(searched)[1:-1, [sb.THICKNESS, sb.VP, sb.DENSITY]] |= stated is not config.inversion
    covariance = cramer_rao(observed, prior, parameters, searched)
    keys = appraisal.names(layout.loss_units, prior.sigma > 0)  # a loss in another unit than the sea's has another key
    return {
        name: float(np.sqrt(covariance[index, index]))
        for index, name in names(sea).items()
        if prior.sigma[index] > 0 and keys.get(index) == name
    }


def imaged(config: Config) -> Estimate | None:
    """The waveform inversion's, on a simulated line that is just long enough to cover one ping's ground fully."""
    assert config.source and config.source.interval_s
    written: dict[str, Any] = as_written(config) | {"stage": [], "navigation": {}}
    step_m = (config.tow.speed_m_s or np.inf) * config.source.interval_s
    pings = int(np.clip(LINE_STREAMERS * max(config.offsets_m()) / step_m, *LINE_PINGS))
    written["simulation"] = written.get("simulation", {}) | {"pings": pings, "pace": 0.0}
    written["device"]["kind"] = "simulator"
    if written["simulation"].get("model") != "kirchhoff":
        written["array"].pop("tail_depth_m", None)
    line = parse_config(written | {"streamer": []}, "the plan")
    found = simulated_pings(line, devices.open_device(line), STAGES)
    return found[len(found) // 3].estimate if found else None


def simulated_pings(config: Config, device: Any, names: Sequence[str]) -> list[Ping]:
    """All that the device gives, through the stages of these names."""
    stages = [build_stage(name, config, devices.live_stream(config, simulated=True)) for name in names]
    blocks = (block for messages in iter(device.read, None) for block in messages)
    return [message for message in run_stages(stages, blocks) if isinstance(message, Ping)]


def names(sea: Sea) -> dict[int, str]:
    """The keys of the water's depth and the layers' properties, by their place among the parameters."""
    every = appraisal.names(sea.geology.layout.loss_units, np.ones(len(sea.geology.parameters), bool)).items()
    return {i: name for i, name in every if name.startswith(("layer", "water_depth")) and not name.endswith("_deg")}
