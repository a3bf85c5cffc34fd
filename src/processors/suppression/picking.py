"""Picks on one ping, labelled seabed, primary or multiple."""

import numpy as np

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.moments import sliding_moments
from geoacoustics.dsp.peaks import local_maxima
from processors.ctn.beam import Beam
from processors.frames import frame_of, pulse_samples
from processors.suppression import incoherent
from processors.suppression.echoes import direct_ghost_level, find_echoes
from processors.survey import Survey
from streaming.messages import MULTIPLE, PRIMARY, SEABED, Demultiple, Echo, Pick, Ping

KURTOSIS_WINDOW_PULSES = 3.4
CLEAR_SNR, CLEAR_SHARE = 7.0, 0.05  # of the seabed's amplitude: kurtosis vetoes no echo that is over both
LEAST_RINGING_PULSES = 0.45  # an airgun array's echo measures 0.7, and a compressed chirp's under 0.05


def signed_picks(ping: Ping, demultiple: Demultiple, beam: Beam, survey: Survey) -> list[Pick]:
    """Boundaries are maxima of spectral kurtosis, gated by amplitude and coherence and timed by the envelope."""
    frame = frame_of(ping)
    if demultiple.seabed_s is None:
        return []
    pulse_s = 1 / frame.bandwidth_hz
    echoes = find_echoes(frame, beam, demultiple.seabed_s - pulse_s, ping.echo_window.whole_s)
    if not echoes or echoes[0].time_s > demultiple.seabed_s + pulse_s:
        return []
    boundaries_s = _kurtosis_maxima_s(frame, beam.baseband)
    offset_m = float(ping.offsets_m[ping.live[0]])
    direct_ghost = direct_ghost_level(ping, beam.baseband, echoes[0].time_s, survey)
    primaries, multiples = echoes[:1], list(demultiple.multiples)
    for echo in echoes[1:]:
        doubt = demultiple.doubt[round(frame.index(echo.time_s))]
        if abs(echo.amplitude) * (1 - 2 / echo.snr) < doubt:
            continue
        clear = echo.snr > CLEAR_SNR and abs(echo.amplitude) > CLEAR_SHARE * abs(echoes[0].amplitude)
        if not clear and np.abs(boundaries_s - echo.time_s).min(initial=np.inf) > 0.75 * pulse_s:
            continue
        if abs(echo.amplitude) < direct_ghost[round(frame.index(echo.time_s))] or _is_ghost(
            echo, primaries[1:], np.array(demultiple.ghost_delays_s), survey, offset_m, pulse_s
        ):
            if all(abs(echo.time_s - other.time_s) > pulse_s for other in multiples):
                multiples.append(echo)
        else:
            primaries.append(echo)
    # A ghost that the pulse does not resolve merges with its echo, and the pick may lie anywhere between them.
    blur_s = 0.1 * pulse_s + sum(delay_s for delay_s in survey.ghost_delays_s if delay_s < 2.5 * pulse_s)
    early_s = ringing_s(ping, demultiple, beam)
    blur_s += early_s / 2
    kinds = [SEABED] + [PRIMARY] * (len(primaries) - 1) + [MULTIPLE] * len(multiples)
    phase = np.exp(-1j * np.angle(primaries[0].amplitude)) * np.sign(primaries[0].amplitude.real or 1)
    return [
        Pick(
            0,
            kind,
            e.time_s - early_s,
            float(np.hypot(blur_s, 0.7 * pulse_s / e.snr)),
            _signed(e.amplitude * phase),
            e.slope_s_per_ping,
        )
        for kind, e in zip(kinds, primaries + multiples, strict=True)
    ]


def ringing_s(ping: Ping, demultiple: Demultiple, beam: Beam) -> float:
    """How much later the seabed's echo peaks than a zero-phase wavelet that starts with it would.

    An airgun or a boomer begins at the echo's time and peaks after it; a compressed pulse peaks on it.
    """
    if not ping.shot.phase_unknown or demultiple.seabed_s is None:
        return 0.0
    frame = frame_of(ping)
    reach, index = round(5 * frame.rate_hz / frame.bandwidth_hz), frame.index(demultiple.seabed_s)
    peak = round(index)
    heard = np.abs(beam.baseband[max(peak - reach, 0) : peak + 1])
    ideal = np.abs(np.fft.ifft(frame.wavelet))[reach::-1]
    late_s = float(_lead(heard) + index - peak - _lead(ideal)) / frame.rate_hz
    return late_s if late_s * frame.bandwidth_hz > LEAST_RINGING_PULSES else 0.0


def _lead(rise: np.ndarray) -> float:
    """Samples from where it first reaches 0.3 of its height to its end. Whole ones would be half a pulse coarse."""
    level = 0.3 * rise.max()
    above = int(np.argmax(rise >= level))
    part = (rise[above] - level) / (rise[above] - rise[above - 1]) if above else 0.0
    return len(rise) - 1 - above + float(part)


def envelope_picks(ping: Ping, demultiple: Demultiple, beam: Beam) -> list[Pick]:
    """Boundaries are leading edges, since an envelope's peak is late and often clipped."""
    if demultiple.seabed_s is None:
        return []
    frame, trace, width = frame_of(ping), ping.traces["primaries"][ping.live[0]], pulse_samples(ping)
    seabed = round((demultiple.seabed_s - ping.delay_s) * ping.rate_hz)
    found = [(SEABED, demultiple.seabed_s, trace[seabed : seabed + 2 * width].max())]
    edges = incoherent.buried_edges(ping, demultiple.seabed_s, demultiple, beam.significant)
    found += [(PRIMARY, *edge) for edge in edges]
    found += [(MULTIPLE, echo.time_s, echo.amplitude.real) for echo in demultiple.multiples]
    return [
        Pick(
            0,
            kind,
            float(time_s),
            0.5 * width / ping.rate_hz,
            float(height),
            float(beam.slope_s_per_ping[round(frame.index(time_s))]),
        )
        for kind, time_s, height in found
    ]


def _signed(amplitude: complex) -> float:
    return float(np.copysign(abs(amplitude), amplitude.real))


def _kurtosis_maxima_s(frame: Baseband, baseband: np.ndarray) -> np.ndarray:
    """The beam is first moved to a quarter of twice its baseband rate, where a real trace needs fewest samples."""
    spectrum = np.fft.fftshift(np.fft.fft(baseband))
    trace, rate_hz = np.fft.irfft(spectrum, 2 * frame.size), 2 * frame.rate_hz
    half = max(3, round(KURTOSIS_WINDOW_PULSES / 2 * rate_hz / frame.bandwidth_hz))
    kurtosis = sliding_moments(trace[None], np.hanning(2 * half + 3)[1:-1]).kurtosis[0]
    return frame.start_s + local_maxima(kurtosis) / rate_hz


def _is_ghost(
    echo: Echo, primaries: list[Echo], delays_s: np.ndarray, survey: Survey, offset_m: float, pulse_s: float
) -> bool:
    """A primary too faint to measure on one ping keeps its ghosts, so they are known by their times."""
    vertical_s = survey.vertical_s(echo.time_s, offset_m)
    return any(
        abs(echo.amplitude) < 1.5 * abs(primary.amplitude)
        and np.any(np.abs(vertical_s - survey.vertical_s(primary.time_s, offset_m) - delays_s) < pulse_s)
        for primary in primaries
    )
