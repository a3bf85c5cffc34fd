"""The inversion of case B: from a cold start against differential evolution, and warm against the ping interval."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import differential_evolution

import configs
from benchmarks.harness import Race, Row, agree, cpu_s, duration
from geoacoustics.earth import parameters as sb
from geoacoustics.inversion.ray_fit.least_squares import Problem, fit
from geoacoustics.inversion.ray_fit.observed import power
from processors.inversion import RunningInversion
from processors.inversion.solution import Solution
from streaming.messages import Ping
from streaming.stage import run_stages
from towline.config.loading import as_written, load_config, parse_config
from towline.config.schema import STAGES, Config
from towline.studies import design as designs
from towline.wiring import devices, settings
from towline.wiring.chain import build_stage
from towline.wiring.inversion import inversion_settings

SEABEDS = 5
SAME_CHI_SQUARE = 5.0  # one for each unknown, which is how far the truth lies from the minimum
PATIENCE_S = 30
DEPTH_REACH_M = 0.5  # the peer is given the pick of the seabed too
UNKNOWNS = [sb.at(0, sb.THICKNESS), *(sb.at(1, quantity) for quantity in (sb.THICKNESS, sb.VP, sb.VS, sb.DENSITY))]


def _pings(true: Config, told: Config) -> list[Ping]:
    device, stream = devices.open_device(true), devices.live_stream(true)
    blocks = (block for messages in iter(device.read, None) for block in messages)
    out = run_stages([build_stage(name, told, stream) for name in STAGES[:-1]], blocks)
    return [message for message in out if isinstance(message, Ping)]


def _stage(config: Config) -> RunningInversion:
    return RunningInversion(inversion_settings(config), settings.survey_of(config))


class _Cold:
    """One aperture over a random seabed, with an exact rig, which leaves the peer five unknowns."""

    def __init__(self, survey: designs.Written, seed: int) -> None:
        design = designs.Design(survey="case-b", snr_db=[0.0])
        stated = designs.told(design, survey, 10)
        self.config = parse_config(stated, "case B")
        true = designs.true(design, stated, 0.0, np.random.default_rng(seed))
        self.pings = _pings(parse_config(true, "case B"), self.config)
        self.solution = self.ours()
        observed = _stage(self.config).gathers(self.pings, 5).filled(self.solution.observed)
        # The peer is spared the converted waves, whose minimum in vS is a needle, and each ping's own level.
        prior = replace(self.solution.prior, per_ping_sigma=0 * self.solution.prior.per_ping_sigma)
        model = replace(self.solution.model, per_ping=0 * self.solution.model.per_ping, shear_layers=())
        self.model = fit(observed, prior, model).model
        self.problem = Problem(observed, self.solution.prior, self.model)
        self.weight = (2 * observed.trace_weight[0, :, None] * observed.bin_weight).astype(np.float32)
        self.reached = self.misfit(self.model.parameters[UNKNOWNS])

    def ours(self) -> Solution:
        stage = _stage(self.config)
        solution = stage.solve(stage.gathers(self.pings, 5))
        assert solution
        return solution

    def misfit(self, values: np.ndarray) -> float:
        """Our forward model, with the gain in closed form so that the peer need not search for it."""
        parameters = self.model.parameters.copy()
        parameters[UNKNOWNS] = values
        model, forward, measured = self.model.changed(parameters), self.problem.forward, self.problem.target
        modelled = forward.spectra(model, forward.arrivals(model))
        weighted = modelled * self.weight
        gain = np.vdot(weighted, measured).real / np.vdot(weighted, modelled).real
        return float(np.sum(power(measured - gain * modelled) * self.weight, dtype=float))

    def theirs(self, seed: int, **options: int) -> tuple[float, float]:
        """CPU seconds, and the misfit. It is stopped the moment it arrives, and restarted if it ends elsewhere."""
        prior, depth_m = self.solution.prior, self.model.parameters[UNKNOWNS[0]]
        bounds = [
            (depth_m - 0.7 * DEPTH_REACH_M, depth_m + 1.3 * DEPTH_REACH_M),
            *((prior.low[i], prior.high[i]) for i in UNKNOWNS[1:]),
        ]
        began_s, random = time.process_time(), np.random.default_rng(seed)

        def cost(values: np.ndarray) -> float:
            misfit = self.misfit(values)
            if misfit <= self.reached + SAME_CHI_SQUARE or time.process_time() > began_s + PATIENCE_S:
                raise _Ended(misfit)
            return misfit

        try:
            while True:
                # Its default tolerance, 1 % of the misfit, would stop it hundreds of χ² short.
                differential_evolution(cost, bounds, seed=random, polish=False, tol=0, atol=1, **options)
        except _Ended as ending:
            return time.process_time() - began_s, ending.args[0]


class _Ended(Exception):
    pass


def rows() -> Iterator[Row]:
    survey = as_written(load_config(configs.preset("case-b")))
    colds = [_Cold(survey, seed) for seed in range(SEABEDS)]
    for peer, options, target in (("defaults", {}, 30), ("`popsize=5`", {"popsize": 5}, 15)):
        ours_s, theirs_s, excess = [], [], []
        for seed, cold in enumerate(colds):
            ours_s.append(cpu_s(cold.ours))
            spent_s, misfit = cold.theirs(seed, **options)
            theirs_s.append(spent_s)
            excess.append(abs(misfit - cold.reached))
        race, check = Race(ours_s, theirs_s), agree(max(excess), SAME_CHI_SQUARE, "χ² differs by")
        yield Row(
            "Cold inversion of case B", f"`differential_evolution`, {peer}", race.ratios, target, race.detail, check
        )

    config = parse_config(designs.merged(survey, {"simulation": {"pings": 70, "pace": 0.0}}), "case B")
    assert config.source and config.source.interval_s
    pings, each_s = _pings(config, config), []
    for _ in range(SEABEDS):
        stage = _stage(config)
        out = [estimated for ping in pings[:20] for estimated in stage.process(ping)]
        began_s = time.process_time()
        out = [estimated for ping in pings[20:] for estimated in stage.process(ping)]
        each_s.append((time.process_time() - began_s) / len(out))
    errors = [(ping.estimate.values["layer1_vp_m_s"] - 1800) / ping.estimate.sigma["layer1_vp_m_s"] for ping in out]
    shares = [100 * spent_s / config.source.interval_s for spent_s in each_s]
    detail, check = (
        f"{duration(float(np.median(each_s)))} a ping",
        agree(max(map(abs, errors)), 4, "vP's error in sigmas"),
    )
    yield Row("Warm inversion of case B", "The ping interval", shares, 2, detail, check, unit=" %", at_most=True)
