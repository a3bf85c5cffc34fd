"""Long-range cases for the tests and the benchmarks: a preset, changed, with a random seabed within its intervals."""

import time
import tomllib

import numpy as np

import configs
from geoacoustics.waveguide.full_field import FullField
from geoacoustics.waveguide.matched_field import Matcher, measure_tones
from towline.config.loading import parse
from towline.long_range import result as results
from towline.long_range.case import Case
from towline.long_range.problem import names, problem_of
from towline.long_range.simulation import simulated_takes, truth_of


def written(name, **changes):
    """A table in `changes` is merged into the preset's, and None removes a key."""
    return _merged(tomllib.loads(configs.preset(name).read_text(encoding="utf-8")), changes)


def _merged(base, changes):
    both = {**base, **changes}
    tables = {key for key in changes if isinstance(base.get(key), dict) and isinstance(changes[key], dict)}
    return {k: _merged(base[k], v) if k in tables else v for k, v in both.items() if v is not None}


def drawn(case, seed):
    """The same case, simulating a seabed from anywhere in its intervals."""
    random, inversion, simulation = np.random.default_rng([seed, 6]), case["inversion"], case["simulation"]

    def one(table):
        return {key: float(random.uniform(*v)) if isinstance(v, list) else v for key, v in table.items()}

    layers = zip(simulation.get("layer", []), inversion.get("layer", []), strict=True)
    sea = {f"water_{key}": value for key, value in one(inversion["water"]).items()} | {
        "seed": seed,
        "layer": [true | one(searched) for true, searched in layers],
        "halfspace": simulation["halfspace"] | one(inversion.get("halfspace", {})),
    }
    return _merged(case, {"simulation": sea})


def prepared(case):
    """The checked case, its problem, its simulated recordings, and the true values by name."""
    case = parse(Case, case, "the case")
    problem, truth = problem_of(case), truth_of(case)
    places = {
        name: index if index < problem.guide.size else index - problem.guide.size + truth.guide.size
        for name, index in names(case, problem).items()
    }
    true = {name: truth.prior.mean[index] for name, index in places.items() if index < len(truth.prior.mean)}
    return case, problem, simulated_takes(case), true


def solved(case, spoil=lambda take: take):
    case, problem, takes, true = prepared(case)
    return results.report(case, problem, results.find(case, problem, [spoil(take) for take in takes])), true


def errors(result, true):
    """Of what was fitted, each with its sigma."""
    return {name: (result["values"][name] - true[name], sigma) for name, sigma in result["sigma"].items() if sigma}


def cramer_rao(problem, truth, snr_db):
    """Of the free parameters, for tones whose level and phase are unknown at each range. It uses differences of the
    field and the stated noise, and nothing of the inversion's own."""

    def field(parameters):
        return FullField(problem.guide, parameters, np.array(problem.frequency_hz)).pressure[0]

    steps = 1e-5 * np.diag(problem.prior.sigma)[problem.prior.free]
    slopes = np.stack([(field(truth + step) - field(truth - step)) / (2 * step.sum()) for step in steps], -1)
    information = 0
    for pressure, slope in zip(field(truth), slopes, strict=True):
        slope = slope - np.outer(pressure, pressure.conj() @ slope) / np.vdot(pressure, pressure)
        information += 2 * (slope.conj().T @ slope).real * 10 ** (snr_db / 10) / np.mean(np.abs(pressure) ** 2)
    return np.sqrt(np.diag(np.linalg.inv(information)))


def case_d(seed, search="fast", least_angle_deg=0.0):
    """One noise seed and random start. Errors are over the Cramér–Rao bound: where the search ends, and polished."""
    case, problem, takes, _ = prepared(written("matched-field", simulation={"seed": seed}, inversion={"seed": seed}))
    truth, free = truth_of(case).prior.mean, problem.prior.free
    matcher, began_s = (
        Matcher(problem, measure_tones(takes, problem.frequency_hz), least_angle_deg),
        time.process_time(),
    )
    searched = matcher.annealed() if search == "annealing" else None
    best = matcher.fast()[0] if searched is None else matcher.polish.fit(searched)
    spent_s, bound = time.process_time() - began_s, cramer_rao(problem, truth, 30.0)
    return {
        "searched": None if searched is None else (searched - truth)[free] / bound,
        "polished": (best.parameters - truth)[free] / bound,
        "models": matcher.effort["models"],
        "improving": matcher.effort["improving_steps"],
        "cpu_s": spent_s,
    }
