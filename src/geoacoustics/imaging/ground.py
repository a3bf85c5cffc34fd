"""A stretch of ground from its traces: the image, the impedance, and the units with their properties."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from geoacoustics.dsp.compiling import compiled
from geoacoustics.imaging import impedance
from geoacoustics.imaging.gathers import Gathers, Traces, vertical_times
from geoacoustics.imaging.properties import PRIOR, Contacts, Properties, fit_properties
from geoacoustics.imaging.structure import Structure
from geoacoustics.imaging.units import Units
from geoacoustics.imaging.velocity import Speeds, along

LOSS_ROUNDS = 3
STEEP_SHARE = 0.7  # of the steepest dip in the aperture, at which 1 / e of a reflection is left
MIN_VISIBILITY = 0.2
TUNED_WAVELENGTHS = 4  # along the line


@dataclass(frozen=True)
class Ground:
    """Sections are (x, depth) on the units' grid, and all depths follow from `speeds`."""

    units: Units
    speeds: Speeds
    properties: Properties
    slowness: np.ndarray
    image: np.ndarray
    impedance_kg_m2_s: np.ndarray
    bed_sigma: float  # of ln Z within the units
    misfit: float


def invert_ground(traces: Traces, structure: Structure, water_kg_m3: float, gain_sigma: float) -> Ground:
    """`gain_sigma` is the relative error of the traces' scale."""
    grid, speeds, water_m_s = structure.units.grid, structure.speeds, traces.water_m_s
    seabed_s = 2 * grid.seabed_m[:, None] / water_m_s
    imaged_s, boundary_s = structure.times_s(water_m_s)
    time_s, columns = impedance.time_axis_s(traces, float(imaged_s.max())), np.arange(len(grid.x_m))
    samples = np.array([np.interp(time_s, row, np.arange(len(row)), -9, -9) for row in imaged_s])
    near, noise, tangent2, fold = _near_stack(structure.gathers)
    angles = np.average([np.interp(time_s, *each) for each in zip(imaged_s, tangent2, strict=True)], 0, fold)
    wavelets = impedance.Wavelets(traces, time_s, 1 / np.sqrt(1 + ndimage.uniform_filter1d(angles, 8)))
    steep = traces.offset_m <= max(0.8 * np.median(traces.seabed_m), np.quantile(traces.offset_m, 0.2))
    seabed = traces.at_seabed(traces.seabed_reflection, grid.x_m, steep & (traces.seabed_reflection != 0), 3)[:, None]
    buried = _resampled(near, samples)
    near = (buried + seabed * wavelets.at(np.zeros(1), 0.0)[0]).astype(np.float32)
    noise = np.sqrt(ndimage.uniform_filter1d(np.average(_resampled(noise, samples) ** 2, 0, fold), 24).clip(0))

    boundary = (structure.units.edges_m[:, :-1] - grid.depth_m[0]) / grid.step_z_m
    contacts = Contacts.of(structure.units, boundary_s)
    # Where a unit pinches out, its two boundaries tune into one echo that is neither's.
    changes = np.flatnonzero(np.diff(structure.units.present.sum(1)))
    tuned_m = TUNED_WAVELENGTHS * traces.wavelength_m
    fold *= np.clip(np.abs(grid.x_m[:, None] - grid.x_m[changes]).min(1, initial=np.inf) / tuned_m, 0.3, 1) ** 4
    present, folds = contacts.index >= 0, np.broadcast_to(fold[:, None], boundary.shape)
    tangent2 = np.bincount(
        contacts.index[present], (along(tangent2, columns, boundary) * folds)[present]
    ) / np.bincount(contacts.index[present], folds[present])
    cells = np.take_along_axis(structure.units.unit, (np.sum(time_s >= boundary_s[..., None], 1) - 1).clip(0), 1)
    seen = _visibility(structure.units, traces)
    loss, bed_sigma = np.full(structure.units.count, PRIOR.loss), impedance.SETTINGS.bed_sigma[1]
    for _ in range(LOSS_ROUNDS):
        t_star_s = contacts.unit_s @ loss, np.cumsum(loss[cells].mean(0) * (time_s > 0)) * wavelets.step_s
        steps = impedance.fit_steps(wavelets, near, noise, fold, boundary_s, contacts.index, seen, t_star_s, bed_sigma)
        found = fit_properties(
            contacts,
            steps,
            speeds,
            tangent2 * (contacts.upper >= 0),
            t_star_s[0],
            wavelets.mean_hz,
            (water_m_s, water_kg_m3),
            gain_sigma,
        )
        loss, bed_sigma = np.clip(found.loss, 0, 0.1), steps.bed_sigma

    units = structure.in_depth(water_m_s)
    slowness = units.slowness(speeds.speed_m_s, water_m_s)
    final_s = vertical_times(grid, slowness, water_m_s) - seabed_s
    final = (final_s - time_s[0]) / wavelets.step_s
    image = wavelets.balanced(buried, np.minimum(t_star_s[1], t_star_s[0].max())) + seabed * wavelets.clean_pulse()
    image = _resampled(image, final) / found.gain
    blocky = units.blocky(found.impedance_kg_m2_s, water_m_s * water_kg_m3)
    section = blocky * np.exp(_resampled(steps.beds, final) * (units.cells >= 0) / found.gain)
    return Ground(
        units, speeds, found, slowness, image, section * (final_s + seabed_s < traces.end_s), bed_sigma, steps.misfit
    )


def _near_stack(gathers: Gathers) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The stack of the near angles, its noise from the difference of alternate classes, its mean tan²θ, and each
    column's share of the fullest fold."""
    weights = gathers.weight * gathers.near
    fold = np.sum(weights[: max(len(weights) // 3, 1)], (0, 2)) + 1e-9
    weights /= weights.sum(0) + np.float32(1e-9)
    stack = np.sum(weights * gathers.reflection, 0)
    signs = ((-1) ** np.arange(len(weights))).astype(np.float32)[:, None, None]
    sine2 = np.minimum(gathers.sine, 0.9) ** 2
    return (
        stack,
        np.sum(signs * weights * (gathers.reflection - stack), 0),
        np.sum(weights * sine2 / (1 - sine2), 0),
        (fold / fold.max()) ** 2 + 1e-4,
    )


def _visibility(units: Units, traces: Traces) -> np.ndarray:
    """The share of each boundary's reflection that the image holds: the aperture loses steep ones."""
    steepest = STEEP_SHARE * traces.aperture_dip() if len(units.top_m) > 1 else 1.0
    seen = np.exp(-((np.nan_to_num(units.slopes(1), nan=steepest * (len(units.top_m) > 1)) / max(steepest, 0.1)) ** 2))
    seen = np.maximum(seen, MIN_VISIBILITY)
    seen[:, 0] = 1
    return seen


def _resampled(section: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Each column at its own fractional samples, by cubic splines; 0 outside."""
    out = np.zeros(samples.shape)
    _fill_from_splines(ndimage.spline_filter1d(section, mode="mirror"), np.ascontiguousarray(samples, float), out)
    return out


@compiled(fastmath=True, _nrt=False)
def _fill_from_splines(coefficients: np.ndarray, samples: np.ndarray, out: np.ndarray) -> None:
    """As `ndimage.map_coordinates` on each column, whose calls would cost more than their work."""
    last = coefficients.shape[1] - 1
    for x in range(len(out)):
        for n in range(out.shape[1]):
            if 0 <= samples[x, n] <= last:
                i = min(int(samples[x, n]), last - 1)
                t, own = samples[x, n] - i, coefficients[x]
                u, before, after = 1 - t, own[abs(i - 1)], own[last - abs(last - i - 2)]
                inner = (4 - 3 * t * t * (1 + u)) * own[i] + (4 - 3 * u * u * (1 + t)) * own[i + 1]
                out[x, n] = (u * u * u * before + inner + t * t * t * after) / 6
