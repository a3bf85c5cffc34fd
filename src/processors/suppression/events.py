"""Echoes as hyperbolae across the array, and the ghosts and multiples that follow from them."""

from dataclasses import dataclass

import numpy as np

from geoacoustics.dsp.compiling import compiled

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
        return _arrivals(
            np.ascontiguousarray(events), np.ascontiguousarray(self.offsets_m, float), float(self.water_speed_m_s)
        )


@compiled(nogil=False, error_model="numpy")
def _arrivals(events: np.ndarray, offsets_m: np.ndarray, speed_m_s: float) -> tuple[np.ndarray, np.ndarray]:
    time_s, amplitude = np.empty((len(offsets_m), len(events))), np.empty((len(offsets_m), len(events)), np.complex128)
    for i in range(len(events)):
        under_s, tilt_s_m = events[i, VERTICAL].real, events[i, TILT].real
        faster = min(max(1 + events[i, FAST].real / max(under_s, 1e-6), 0.8), 4)
        squared_slowness = 1 / (speed_m_s * speed_m_s * faster)
        for c in range(len(offsets_m)):
            vertical_s = under_s - tilt_s_m * offsets_m[c] / 2
            time_s[c, i] = np.sqrt(vertical_s * vertical_s + offsets_m[c] * offsets_m[c] * squared_slowness)
            amplitude[c, i] = events[i, STRENGTH] * (1 / max(time_s[c, i] * faster, 1e-6))
    return time_s, amplitude


@compiled(nogil=False, error_model="numpy")
def _combine(first: np.ndarray, second: np.ndarray, slides: bool) -> np.ndarray:
    pairs = np.empty((len(first) * len(second), COLUMNS), np.complex128)
    for i in range(len(first)):
        for j in range(len(second)):
            one, other, pair = first[i], second[j], pairs[i * len(second) + j]
            for column in range(COLUMNS):
                pair[column] = one[column] + other[column]
            pair[STRENGTH] = one[STRENGTH] * other[STRENGTH]
            share = one[VERTICAL].real / max(pair[VERTICAL].real, 1e-9)  # of the offset
            pair[TILT] = share * (one[TILT] + 2 * other[SLOPE]) + (1 - share) * other[TILT]
            # Over a dip the point between the two slides uphill, to where the time is least, unless the beam is narrow.
            if slides:
                lean = (one[TILT].real / 2 + other[SLOPE].real - other[TILT].real / 2) * ROUGH_SPEED_M_S
                one_s, other_s = (one[VERTICAL] + one[FAST]).real, (other[VERTICAL] + other[FAST]).real
                pair[VERTICAL] -= lean * lean / (2 / max(one_s, 1e-12) + 2 / max(other_s, 1e-12))
    return pairs


def combine(first: np.ndarray, second: np.ndarray, slides: bool = True) -> np.ndarray:
    """Every event of `first` followed by every event of `second`."""
    return _combine(np.ascontiguousarray(first), np.ascontiguousarray(second), bool(slides))


def delayed(delays_s: list[float] | np.ndarray, strengths: list[complex]) -> np.ndarray:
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
    if len(events) < 2:
        return events
    keys = np.rint(events[:, VERTICAL].real * 1e9) + 1j * np.rint(events[:, TILT].real / SAME_TILT_S_M)
    order = keys.argsort(kind="stable")
    firsts = np.concatenate([[True], keys[order[1:]] != keys[order[:-1]]]).nonzero()[0]
    merged = events[order[firsts]]
    merged[:, STRENGTH] = np.add.reduceat(events[order, STRENGTH], firsts)
    return merged


def _strongest(events: np.ndarray, latest_s: float, least: float) -> np.ndarray:
    amplitude = np.abs(events[:, STRENGTH]) / events[:, VERTICAL].real
    kept = np.flatnonzero((events[:, VERTICAL].real < latest_s) & (amplitude > least))
    return events[kept[np.argsort(-amplitude[kept], kind="stable")[:MOST_MULTIPLES]]]
