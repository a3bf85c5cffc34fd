"""Long-range cases for the tests and the benchmarks: a preset, changed, with a random seabed within its intervals."""

import tomllib

import numpy as np

import configs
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
