"""The simulated source and sea that a case's [simulation] table calls for."""

import numpy as np

from geoacoustics.earth import parameters as sb
from geoacoustics.earth.pulses import chirp
from geoacoustics.waveguide.problem import Problem, Record
from sim_hardware import afar
from sim_hardware.listener import Listener
from streaming.errors import BadInput
from towline.config.values import Quantity
from towline.long_range.case import BORN, DISPERSION, MATCHED_FIELD, SHIP_NOISE, Case
from towline.long_range.problem import build, impossible
from towline.long_range.takes import check_input, take_of

RATES_HZ = (160, 250, 500, 1000, 2000, 4000, 8000, 16_000, 48_000, 96_000, 192_000, 384_000)
SHIP_S, TONE_CYCLES = 70.0, 200


def truth_of(case: Case, origin: str = "the case") -> Problem:
    """Its prior's mean is the simulated waveguide."""
    table = case.simulation
    if table is None:
        raise BadInput(f"{origin}: has no [simulation] table to say what sea to simulate. Add one.")
    stated = {
        sb.at(0, sb.THICKNESS): table.water_depth_m,
        sb.at(0, sb.VP): table.water_speed_m_s,
        sb.SOURCE_DEPTH: table.source_depth_m,
    }
    first_range = sb.at(len(table.layer) + 2, 0)
    stated |= {first_range + index: Quantity(range_m) for index, range_m in enumerate(table.range_m or ())}
    truth = build(case, [*table.layer, table.halfspace], {index: value for index, value in stated.items() if value})
    truth.prior.low[:] = truth.prior.high[:] = truth.prior.mean
    if not truth.prior.mean[[sb.SOURCE_DEPTH, sb.ARRAY_DEPTH]].all():
        raise BadInput(f"{origin}: the simulator needs depth_m under both [source] and [array]. Add them.")
    if fault := impossible(case, truth):
        raise BadInput(f"{origin}: in [simulation], {fault}")
    return truth


def rate_of(case: Case) -> float:
    return case.device.sample_rate_hz or float(next(rate for rate in RATES_HZ if rate >= 2.8 * max(case.frequency_hz)))


def listener(case: Case, truth: Problem, index: int, window_s: float, step_s: float | None = None) -> Listener:
    """For one recording. A pulse comes once in each step, or else in each window."""
    assert case.simulation
    seed, rate_hz, guide, array = case.simulation.seed, rate_of(case), truth.guide, case.array
    parameters = np.r_[truth.prior.mean[: guide.size], truth.prior.mean[guide.size + index]]
    path = afar.Path(guide, parameters, rate_hz, case.recording[index].range_rate_m_s)
    window, band_hz, snr = round(window_s * rate_hz), case.frequency_hz, 10 ** (case.simulation.snr_db / 10)
    interval = round((step_s or window_s) * rate_hz)
    sound: afar.Sound
    if case.method == MATCHED_FIELD:
        sound, snr = afar.Tones(path, np.array(band_hz), seed + index), snr * 2 * len(band_hz) / window
    elif case.method == SHIP_NOISE:
        sound = afar.Ship(path, band_hz, seed)
    elif case.method == BORN:
        pulse = chirp(0.6 * band_hz[0], band_hz[1] + 0.4 * band_hz[0], 0.4 * window_s, 0.05, rate_hz)
        sound = afar.Shots(path, pulse, band_hz, window // 10, interval)
    else:
        travel = round(parameters[-1] / parameters[sb.at(0, sb.VP)] * rate_hz)
        sound = afar.Shots(path, afar.airgun(rate_hz, band_hz[0]), band_hz, window // 5 - travel, interval)
    wiring = (*array.hydrophone_inputs(), *([array.reference_channel - 1] if array.reference_channel else ()))
    return Listener(sound, rate_hz, wiring, snr, window, (seed, 2, index))


def simulated_takes(case: Case, origin: str = "the case") -> list[Record]:
    truth, rate_hz, takes = truth_of(case, origin), rate_of(case), []
    for index, recording in enumerate(case.recording):
        travel_s, cycle_s = truth.prior.mean[truth.guide.size + index] / 1500, 1 / min(case.frequency_hz)
        usual_s = {
            MATCHED_FIELD: TONE_CYCLES * cycle_s,
            DISPERSION: 1.6 * travel_s + 30 * cycle_s,
            SHIP_NOISE: SHIP_S,
            BORN: 4 * travel_s + 50 * cycle_s,
        }
        duration_s = recording.duration_s or usual_s[case.method]
        check_input(case, f"{origin}: the simulator", rate_hz, case.array.inputs_needed(), duration_s)
        samples = listener(case, truth, index, duration_s).samples(0, round(duration_s * rate_hz))
        takes.append(take_of(case, samples, rate_hz, recording.range_rate_m_s, None))
    return takes
