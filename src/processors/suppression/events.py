"""Echoes as hyperbolae across the array, and the ghosts and multiples that follow from them."""

from dataclasses import dataclass

import numpy as np

MOST_MULTIPLES = 80
SAME_TILT_S_M = 1e-6
ROUGH_SPEED_M_S = 1500  # for a correction of the second order
VERTICAL, SLOPE, TILT, FAST, STRENGTH = range(5)
COLUMNS = 5


@dataclass(frozen=True)
class Spread:
    """An event is a row: its VERTICAL time under the source, that time's SLOPE in s/m, TILT, FAST and STRENGTH.

    STRENGTH is amplitude × path time. TILT is the slope that shows across the array, as if all the event's bounces
    were at the midpoint.

    FAST is Σ (v²/c² − 1)·t over its legs, so its rms speed is c·√(1 + FAST/t), as in Dix's formula.
    """

    offsets_m: np.ndarray
    water_speed_m_s: float
    source_lower_s: float = 0.0  # than the array, which moves a primary's bounce from the midpoint towards it

    def arrivals(self, events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Times and amplitudes, as (hydrophone, event)."""
        offsets_m = self.offsets_m[:, None]
        under_s, _, tilt_s_m, fast_s = events[:, :STRENGTH].real.T
        faster = np.clip(1 + fast_s / np.maximum(under_s, 1e-6), 0.8, 4)
        vertical_s = under_s - tilt_s_m * offsets_m / 2
        time_s = np.sqrt(vertical_s**2 + (offsets_m / self.water_speed_m_s) ** 2 / faster)
        return time_s, events[:, STRENGTH] / np.maximum(time_s * faster, 1e-6)


def combine(first: np.ndarray, second: np.ndarray, slides: bool = True) -> np.ndarray:
    """Every event of `first` followed by every event of `second`."""
    pairs = first[:, None] + second
    pairs[..., STRENGTH] = first[:, None, STRENGTH] * second[:, STRENGTH]
    share = first[:, None, VERTICAL].real / np.maximum(pairs[..., VERTICAL].real, 1e-9)  # of the offset
    pairs[..., TILT] = share * (first[:, None, TILT] + 2 * second[:, SLOPE]) + (1 - share) * second[:, TILT]
    # Over a dip the point between the two slides uphill, to where the time is least, unless the beam is too narrow.
    lean_s_m = first[:, None, TILT] / 2 + second[:, SLOPE] - second[:, TILT] / 2
    one_s, other_s = (np.maximum((e[:, VERTICAL] + e[:, FAST]).real, 1e-12) for e in (first, second))
    pairs[..., VERTICAL] -= slides * (lean_s_m * ROUGH_SPEED_M_S) ** 2 / (2 / one_s[:, None] + 2 / other_s)
    return pairs.reshape(-1, COLUMNS)


def delayed(delays_s: list[float], strengths: list[complex]) -> np.ndarray:
    """Detours through water alone, as events to `combine` with."""
    events = np.zeros((len(delays_s), COLUMNS), complex)
    events[:, VERTICAL], events[:, STRENGTH] = delays_s, strengths
    return events


def surface_multiples(
    primaries: np.ndarray, bounce: np.ndarray, slides: bool, latest_s: float, least: float
) -> np.ndarray:
    """The series p∗p + p∗p∗p + …, with `bounce` for the trip to the sea surface between each two echoes."""
    order, found = primaries, []
    for _ in range(12):
        order = _strongest(_merged(combine(combine(order, bounce, slides), primaries, slides)), latest_s, least)
        if not len(order):
            break
        found.append(order)
    return _strongest(np.concatenate([np.zeros((0, COLUMNS), complex), *found]), latest_s, least)


def internal_multiples(primaries: np.ndarray, gain: complex, latest_s: float, least: float) -> np.ndarray:
    """Up from one boundary, down from a shallower one, and up again. `gain`·strength is a reflection coefficient."""
    found = [np.zeros((0, COLUMNS), complex)]
    for i, roof in enumerate(primaries[:-1]):
        turn = -roof
        turn[STRENGTH] = -np.conj(gain * roof[STRENGTH]) * gain
        found.append(_merged(combine(combine(primaries[i + 1 :], turn[None], False), primaries[i + 1 :], False)))
    return _strongest(np.concatenate(found), latest_s, least)


def _merged(events: np.ndarray) -> np.ndarray:
    """The same echoes in another order arrive together, unless their boundaries dip apart."""
    keys = events[:, VERTICAL].real.round(9) + 1j * (events[:, TILT].real / SAME_TILT_S_M).round()
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    merged = events[first]
    merged[:, STRENGTH] = 0
    np.add.at(merged[:, STRENGTH], group, events[:, STRENGTH])
    return merged


def _strongest(events: np.ndarray, latest_s: float, least: float) -> np.ndarray:
    amplitude = np.abs(events[:, STRENGTH]) / events[:, VERTICAL].real
    kept = np.flatnonzero((events[:, VERTICAL].real < latest_s) & (amplitude > least))
    return events[kept[np.argsort(-amplitude[kept], kind="stable")[:MOST_MULTIPLES]]]
