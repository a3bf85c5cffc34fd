"""What one place's posterior supports: profiles with their sigmas, how deep they hold, and the units."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from geoacoustics.inversion.waveform import errors, partition
from geoacoustics.inversion.waveform.fit import Solution
from geoacoustics.inversion.waveform.rig_errors import RigErrors
from geoacoustics.inversion.waveform.unknowns import Unknowns


@dataclass(frozen=True)
class AppraisalSettings:
    """Sigmas are relative."""

    window_cells: int = 15  # about two wavelengths
    max_speed_sigma: float = 0.025  # less than a step in impedance alone can tell
    max_gain_sigma: float = 0.15  # beyond it, a density would be little but its trend with speed
    max_misfit: float = 0.7  # at which the residual has half the energy of the echoes
    gas_ratio: float = 0.88  # of vP to the water's: no sediment without gas is so slow
    bed_sigma: float = 0.045  # of one cell's ln Z about its unit's, were the cells independent
    unit_sigma: float = 0.15  # of a unit's ln Z
    sharp_weight: float = 2.0  # of the prior's belief in a sharp step, against the levels on its two sides
    lens: tuple[float, float] = (0.05, 0.2)  # in speed and density, of the share by which a bed thins on both sides
    speed_error: float = 0.006  # of a window's mean, by the beds' own speeds, which the prior smooths away
    multiple_error: float = 0.007  # for each window of multiples as strong as the primaries, which read as slow ground
    min_masking: float = 0.1  # from which they can give the gain
    max_masking: float = 30  # of their energy over the primaries'
    trend_error: float = 0.15  # of the density's trend, against which a speed must hold if the data are to have told it
    coda_error: float = 0.0025  # in speed, for each time that the steps above are larger than those which tell it
    edge_cells: float = 0.35  # the least sigma of a boundary


SETTINGS = AppraisalSettings()
SPEED, DENSITY, IMPEDANCE, LOSS, SHEAR = range(5)


@dataclass(frozen=True)
class Place:
    x_m: float
    at: Unknowns
    vector: np.ndarray
    pooled: np.ndarray  # the covariance that is handed on
    sigma: np.ndarray  # (SPEED | DENSITY, cell), of the logarithms' means over a window
    resolved: int  # cells, from the top
    seen: int  # and those in which boundaries were sought
    gas: bool  # whether gas is what ends them,
    poor: bool  # or a poor fit
    calibrated: bool
    misfit: float
    depth_sigma_m: float
    edges: np.ndarray  # of the units, in cells, from 0. The last is where the data end.
    edge_sigma: np.ndarray
    unit_sigma: np.ndarray  # (SPEED … SHEAR, unit), of the logarithms' means
    unit_correlation: np.ndarray  # between all their speeds and then all their densities
    offset_m: np.ndarray  # (class)
    after_s: np.ndarray  # (sample), after the seabed's echo
    gathers: np.ndarray  # (observed | predicted, class, sample), without multiples, and 0 where nothing was fitted

    @property
    def deeper_m(self) -> float:
        """The seabed, than the geometry had it. The worse the fit, the less it may overrule that."""
        return float(self.vector[self.at["depth"]][0]) * max(1 - (self.misfit / SETTINGS.max_misfit) ** 2, 0)


def appraised(x_m: float, solution: Solution, rig: RigErrors, max_layers: int, beside: np.ndarray) -> Place:
    """`beside` (pair, side, cell) is how thick each stratum is at places on both sides, against its thickness here."""
    at, vector, covariance, window = solution.at, solution.vector, solution.covariance, SETTINGS.window_cells
    cells = np.arange(at.cells)
    windows = np.abs(cells[:, None] - cells) <= window // 2
    misfit, by_depth, masked = _misfits(solution)
    sigma, coda = _sigmas(solution, windows, masked), _coda(vector[at["impedance"]])
    slow = ndimage.uniform_filter1d(vector[at["speed"]], 7) < np.log(SETTINGS.gas_ratio * solution.gather.rig.water_m_s)
    vague, gas, poor = (
        int(np.argmax(np.r_[each, True]))
        for each in (
            ndimage.median_filter(sigma[SPEED], 2 * window + 1) > SETTINGS.max_speed_sigma,
            slow,
            by_depth > SETTINGS.max_misfit,
        )
    )
    gassy = gas < min(vague + window, poor + window, at.cells)
    resolved = min(vague, max(gas - 1, 0), poor) if not gassy else min(gas, vague + window)
    seen = at.cells if not resolved else min(resolved + window, at.cells) if not gassy else resolved
    impedance = vector[at["impedance"]][None, :seen]
    costs = partition.unit_costs(impedance, np.full(impedance.shape, SETTINGS.bed_sigma**-2), SETTINGS.unit_sigma)
    steps = solution.prior.steps
    sharp = -np.expm1(-0.003 - np.bincount(np.round(steps.edge).astype(int), steps.rate, at.cells + 1)[1:seen])
    edges, spread = partition.best_edges(
        costs + np.r_[0, -SETTINGS.sharp_weight * np.log(sharp), 0], max_layers + (not gassy)
    )
    edges[-1] = max(resolved, edges[-2])
    inside = (cells >= edges[:-1, None]) & (cells < np.maximum(edges[1:], edges[:-1] + 1)[:, None])
    gain, depth, gather = at["level"].start, at["depth"].start, solution.gather
    return Place(
        x_m,
        at,
        vector,
        solution.pooled,
        np.hypot(sigma, _model_errors(rig, beside, coda, windows))[:2],
        resolved,
        seen,
        gassy,
        poor == resolved < at.cells,
        bool(
            covariance[gain, gain] < SETTINGS.max_gain_sigma**2 and (rig.direct or masked.max() > SETTINGS.min_masking)
        ),
        misfit,
        float(np.sqrt(covariance[depth, depth])),
        edges,
        np.hypot(spread, SETTINGS.edge_cells) * (edges > 0),
        np.hypot(_sigmas(solution, inside, masked), _model_errors(rig, beside, coda, inside)),
        _correlation(solution, inside),
        gather.rig.offset_m,
        gather.after_s,
        (np.array([gather.samples - solution.multiples, solution.primaries]) * solution.used).astype(np.float32),
    )


def _sigmas(solution: Solution, inside: np.ndarray, masked: np.ndarray) -> np.ndarray:
    """(SPEED … SHEAR, span), of the means over spans of cells (span, cell)."""
    at, means = solution.at, inside / inside.sum(1, keepdims=True)

    def between(one: str, other: str, weights: np.ndarray = means) -> np.ndarray:
        return np.vecdot(weights @ solution.covariance[at[one], at[other]], weights)

    speed, impedance = between("speed", "speed"), between("impedance", "impedance")
    leak = SETTINGS.multiple_error**2 * means @ np.cumsum(masked) / SETTINGS.window_cells
    dipping = means @ _dip_errors(solution)
    trend = solution.covariance[at["speed"]] @ solution.prior.precision[:, at["impedance"]].sum(1)
    by_shear = (means * at.derivatives(solution.vector).shear_by_measure) @ at.tents
    return np.sqrt(
        [
            speed + leak + dipping**2 + (SETTINGS.trend_error * means @ trend) ** 2,
            speed + impedance - 2 * between("speed", "impedance") + leak,
            impedance + 4 * leak,
            between("loss", "loss", means @ at.tents),
            between("shear", "shear", by_shear) + speed,
        ]
    )


def _correlation(solution: Solution, inside: np.ndarray) -> np.ndarray:
    rows, ground = np.kron([[0, 1], [1, -1]], inside), slice(solution.at["speed"].stop)
    covariance = rows @ solution.covariance[ground, ground] @ rows.T
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def _dip_errors(solution: Solution) -> np.ndarray:
    """In ln vP: the false moveout of the dipping echoes from under each cell, over what the ground gives them."""
    gather, used, at = solution.gather, solution.used, solution.at
    time_s, weight = gather.vertical_s[used].clip(0), gather.change[used] ** 2 / solution.variance
    cell, tangent = (
        (time_s / at.cell_s).astype(int).clip(0, at.cells - 1),
        np.tan(np.arcsin(gather.sine[used].clip(0, 0.9))),
    )
    false_s, true_s = (
        np.cumsum(np.bincount(cell, weight * each, at.cells)[::-1])[::-1]
        for each in (np.abs(gather.tilt_s[used]), time_s * tangent**2)
    )
    return false_s / (true_s + 1e-30)


def _coda(log_impedance: np.ndarray) -> np.ndarray:
    """The largest step above each cell over the largest under it. Faint echoes may be only the strong ones' coda."""
    size = np.abs(ndimage.convolve1d(np.diff(log_impedance), [0.5, 1, 0.5], mode="constant")) + 1e-3
    size, clear = np.r_[size[0], size], 2  # cells, over which a step is spread
    under = np.maximum.accumulate(np.pad(size[clear:], (0, clear), "edge")[::-1])[::-1]
    return np.minimum(np.maximum.accumulate(size) / under, SETTINGS.max_masking)


def _model_errors(rig: RigErrors, beside: np.ndarray, coda: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """As `_sigmas`: what no residual shows. All values scale with the water's, and the ground is taken as level."""
    count = inside.sum(1)
    lens = np.sqrt(np.mean(np.log(beside @ inside.T / count).clip(-1, 1).mean(1) ** 2, 0))
    speed = (
        rig.speed_sigma**2 + (SETTINGS.lens[0] * lens) ** 2 + SETTINGS.speed_error**2 * SETTINGS.window_cells / count
    )
    speed += (SETTINGS.coda_error * inside @ coda / count) ** 2
    density = rig.density_sigma**2 + (SETTINGS.lens[1] * lens) ** 2
    return np.sqrt([speed, density, speed + density, 0 * lens, speed])


def _misfits(solution: Solution) -> tuple[float, np.ndarray, np.ndarray]:
    """The residual beyond noise and migration, over the primaries, in amplitude: in all, and about each cell. And
    the multiples' energy over the primaries' about each cell."""
    gather, used, cells = solution.gather, solution.used, solution.at.cells
    primaries = (gather.samples - solution.multiples)[used]
    left = (primaries - solution.primaries[used]) ** 2 - (gather.noise[:, None] * used)[used] ** 2
    left -= (gather.unseen[used] * primaries) ** 2 + (errors.SETTINGS.change_share * gather.change[used]) ** 2
    cell = (gather.vertical_s[used] / solution.at.cell_s).astype(int).clip(0, cells - 1)
    left, heard, multiples = (
        ndimage.uniform_filter1d(np.bincount(cell, each / solution.variance, cells), 2 * SETTINGS.window_cells)
        for each in (left, primaries**2, solution.multiples[used] ** 2)
    )
    whole = np.sqrt(max(left.sum(), 0) / heard.sum())
    return (
        float(whole),
        np.sqrt(left.clip(0) / (heard + multiples).clip(1e-30)),
        multiples.clip(0) / (heard + SETTINGS.max_masking**-1 * multiples).clip(1e-30),
    )
