"""Running a case's method, and its finding as the plain data of a result."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from geoacoustics.earth import parameters as sb
from geoacoustics.waveguide.appraisal import ANSWERED, NO_FIT, NO_SIGNAL, PROFILE_ONLY, UNRESOLVED, Appraisal
from geoacoustics.waveguide.problem import Problem, Record
from towline.config.inversion import LOSS_KEYS
from towline.long_range.case import BORN, MATCHED_FIELD, SHIP_NOISE, Case
from towline.long_range.problem import names
from towline.output.summary import with_error

VERSION = 1
RESULT, FIGURE, WINDOWS = "result.json", "fit.png", "windows.jsonl"
RESOLVED = 0.8  # of the prior's sigma: above it, the value would be little but the middle of its interval


def find(case: Case, problem: Problem, takes: Sequence[Record]) -> Appraisal:
    if not all(take.live.any() for take in takes):
        return Appraisal(NO_SIGNAL, "Every hydrophone of a recording is silent. Check the cables and the inputs.")
    closing_m = min(takes[0].range_rate_m_s, 0) * takes[0].samples.shape[1] / takes[0].rate_hz
    nearest_m = problem.prior.high[-1] + closing_m if case.method == SHIP_NOISE else problem.prior.low[-1]
    if nearest_m < problem.prior.low[sb.at(0, sb.THICKNESS)] * (case.method != SHIP_NOISE):
        return Appraisal(NO_FIT, "By range_rate_m_s the source comes too near, or passes the array. Check its sign.")
    keys = {MATCHED_FIELD: ("search", "least_angle_deg"), BORN: ("slice_m", "smoothing_m")}.get(case.method, ())
    method = import_module(f"geoacoustics.waveguide.{case.method.replace('-', '_')}")
    finding: Appraisal = method.invert(problem, takes, **{key: getattr(case.inversion, key) for key in keys})
    if finding.sigma is None or PROFILE_ONLY in finding.flags:
        return finding
    if not np.any(_resolved(problem, finding.sigma)[problem.prior.free]):
        reason = "The data narrow none of the intervals. Use more hydrophones, recordings or bandwidth."
        return replace(finding, verdict=UNRESOLVED, reason=reason, parameters=None, sigma=None)
    return finding


def compile_kernels(problem: Problem) -> None:
    """Run each kernel once, so that none is compiled while samples wait."""
    from geoacoustics.waveguide import full_field, modes, ridges

    slabs = problem.guide.slabs(problem.prior.mean, 1.0)
    modes.solve_modes(slabs, np.ones(1), np.ones(1))
    full_field.FullField(problem.guide, problem.prior.mean, np.ones(1))
    ridges.compile_kernel()


def report(case: Case, problem: Problem, finding: Appraisal) -> dict[str, Any]:
    """A value that the case fixes has a sigma of 0. One that the data do not resolve is None."""
    values: dict[str, float | None] = {}
    sigma: dict[str, float | None] = {}
    for name, index in names(case, problem).items():
        value, spread = None, None
        if finding.parameters is not None and finding.sigma is not None and _resolved(problem, finding.sigma)[index]:
            value, spread = float(finding.parameters[index]), float(finding.sigma[index])
        values[name], sigma[name] = value, spread
        if (key := name.partition("_")[2]) in LOSS_KEYS and key != "attenuation_db_per_km_hz":
            usual = f"{name.partition('_')[0]}_attenuation_db_per_km_hz"
            values[usual], sigma[usual] = (None, None) if value is None else _per_km_hz(problem, finding, index)
    return {
        "version": VERSION,
        "method": case.method,
        "verdict": finding.verdict,
        "reason": finding.reason or None,
        "values": values,
        "sigma": sigma,
        "misfit": finding.misfit,
        "flags": list(finding.flags) if finding.verdict == ANSWERED else [],
        "details": plain(finding.details),
    }


def plain(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, float):
        return float(f"{value:.7g}") if np.isfinite(value) else None
    return value


def lines(result: dict[str, Any]) -> list[str]:
    """What was fitted, a value to a line, with no more digits than its sigma supports."""
    shown = []
    for name, value in result["values"].items():
        if value is None:
            shown.append(f"{name}: not resolved")
        elif sigma := result["sigma"][name]:
            shown.append(f"{name}: {with_error(value, sigma)}")
    return shown


def _resolved(problem: Problem, sigma: np.ndarray) -> np.ndarray:
    return sigma <= RESOLVED * problem.prior.sigma


def _per_km_hz(problem: Problem, finding: Appraisal, index: int) -> tuple[float, float]:
    """A loss in another unit, and its sigma, at the middle frequency."""
    assert finding.parameters is not None and finding.sigma is not None
    medium, middle_hz = (index - sb.RIG_SIZE) // sb.MEDIUM_SIZE, float(np.mean(problem.frequency_hz))
    scale = 1000 / sb.NEPER_PER_DB * np.array([1 / middle_hz, 1])
    loss, slope = (each[medium] @ scale for each in problem.guide.losses(finding.parameters))
    return float(loss), float(abs(slope) * finding.sigma[index])
