"""Writing pings as SEG-Y: big-endian IEEE floats, which every tool reads."""

from datetime import UTC, datetime
from fractions import Fraction
from functools import cache, lru_cache

import numpy as np

from daq.formats import segy_headers as segy
from streaming.messages import ENVELOPE, Ping, revised

VERSION = 1
MAX_PHASES = 500
SAMPLES_A_CYCLE = 3  # at the least, at the top of the band


@lru_cache(16)
def stored_sampling(rate_hz: float, samples: int, top_hz: float | None = None) -> tuple[int, int]:
    """Interval in µs and length. Most tools know only whole microseconds, so other rates are resampled upwards.

    Many also take the length as a signed or an unsigned 16-bit number. A longer trace is stored more coarsely, if
    nothing in it lies above `top_hz`.
    """
    exact_us = 1e6 / rate_hz
    interval_us = int(np.clip(np.floor(exact_us + 1e-6), 1, 32767))
    for most in (32767, 65535) if top_hz else ():
        needed_us = max(int(np.ceil(samples * exact_us / most)), interval_us)
        if needed_us == interval_us or needed_us * 1e-6 * SAMPLES_A_CYCLE * (top_hz or 0) <= 1:
            interval_us = needed_us
            break
    return interval_us, max(1, int(samples * exact_us / interval_us + 1e-6))


def file_header(
    title: str,
    rate_hz: float,
    shape: tuple[int, int],
    input_text: str = "",
    top_hz: float | None = None,
    feet: bool = False,
) -> bytes:
    """`feet` is for trace headers that carry over from an input in feet."""
    interval_us, samples = stored_sampling(rate_hz, shape[1], top_hz)
    ours = [
        f"towline section, format version {VERSION}: {title}",
        "Ping by ping, hydrophone by hydrophone. Times are two-way from emission.",
        f"Processed at {rate_hz:.10g} Hz, stored at {interval_us} us.",
    ]
    return _file_header(ours, input_text, shape[0], interval_us, samples, feet)


def column_header(lines: list[str], interval: int, samples: int, input_text: str = "", feet: bool = False) -> bytes:
    """Of a section with one trace a ping. `lines` give its title, and say in what unit `interval` is."""
    ours = [
        f"towline section, format version {VERSION}: {lines[0]}",
        "One trace a ping, vertical under the source.",
        *lines[1:],
    ]
    return _file_header(ours, input_text, 1, interval, samples, feet)


def column_record(ping: Ping, trace: np.ndarray, number: int, interval: int, delay: int) -> bytes:
    """The ping's nearest trace gives the header, as if its hydrophone had been at the source."""
    nearest = int(np.abs(ping.offsets_m).argmin())
    raw = np.zeros((1, segy.TRACE_HEADER_BYTES), np.uint8) if ping.headers is None else ping.headers[[nearest]]
    header = np.frombuffer(raw.data, segy.TRACE)
    if ping.headers is None:
        _describe(revised(ping, offsets_m=np.zeros(1)), header, number)
    if ping.receivers_deg is not None and ping.position_deg:
        _position(header, np.array(ping.position_deg), np.array([ping.position_deg]))
    header["line_sequence"] = header["file_sequence"] = number + 1
    header["receiver_x"], header["receiver_y"] = header["source_x"], header["source_y"]
    header["channel"], header["offset"], header["identification"] = 1, 0, segy.SEISMIC if trace.any() else segy.DEAD
    header["samples"], header["interval_us"], header["delay_ms"], header["time_scalar"] = len(trace), interval, delay, 0
    return raw.tobytes() + trace.astype(">f4").tobytes()


def _file_header(ours: list[str], input_text: str, ensemble: int, interval_us: int, samples: int, feet: bool) -> bytes:
    theirs = [line for i in range(0, len(input_text), 80) if (line := input_text[i + 3 : i + 80].strip())]
    return text_header([*ours, *(["From the input:", *theirs] if theirs else [])], ensemble, interval_us, samples, feet)


def text_header(lines: list[str], ensemble: int, interval_us: int, samples: int, feet: bool) -> bytes:
    """The textual header, with the first 38 of these lines, and the binary header."""
    lines = lines[:38]
    lines += [""] * (38 - len(lines)) + ["SEG Y REV1" if samples <= 65535 else "SEG-Y_REV2.0", "END TEXTUAL HEADER"]
    text = "".join(f"C{i + 1:2d} {line[:76]}".ljust(80) for i, line in enumerate(lines))
    binary = np.zeros(1, segy.BINARY)
    binary["ensemble_traces"], binary["interval_us"], binary["format"] = min(ensemble, 32767), interval_us, 5
    binary["measurement_system"], binary["fixed_length"], binary["revision"] = 1 + feet, 1, 0x100
    if samples <= 65535:
        binary["samples"] = samples
    else:
        binary["revision"], binary["long_samples"], binary["byte_order"] = 0x200, samples, 0x01020304
    return text.encode("cp037", "replace") + binary.tobytes()


def ping_records(ping: Ping, traces: np.ndarray, first_trace: int, top_hz: float | None = None) -> bytes:
    """Header and samples of each hydrophone's trace. Headers from the input carry over."""
    interval_us, samples = stored_sampling(ping.rate_hz, traces.shape[1], top_hz)
    records = np.zeros((len(traces), segy.TRACE_HEADER_BYTES + 4 * samples), np.uint8)
    raw = np.zeros((len(traces), segy.TRACE_HEADER_BYTES), np.uint8) if ping.headers is None else ping.headers.copy()
    headers = np.frombuffer(raw.data, segy.TRACE)
    if ping.headers is None:
        _describe(ping, headers, first_trace)
    if ping.receivers_deg is not None and ping.position_deg:
        _position(headers, np.array(ping.position_deg), ping.receivers_deg)
    headers["samples"], headers["interval_us"] = samples if samples <= 65535 else 0, interval_us
    delay_ms = 1000 * ping.delay_s
    scalar: float = next((s for s in (1, 10, 100, 1000) if abs(delay_ms * s - round(delay_ms * s)) < 1e-6), 1000)
    while abs(delay_ms) * scalar > 32767:
        scalar /= 10
    headers["delay_ms"] = round(delay_ms * scalar)
    headers["time_scalar"] = 0 if scalar == 1 else round(-scalar if scalar > 1 else 1 / scalar)
    if dead := range(len(traces)) if "skipped" in ping.flags else ping.dead:
        headers["identification"][list(dead)] = segy.DEAD
    records[:, : segy.TRACE_HEADER_BYTES] = raw
    records[:, segy.TRACE_HEADER_BYTES :].view(">f4")[:] = _resampled(traces, ping, interval_us, samples)
    return records.tobytes()


def _describe(ping: Ping, headers: np.ndarray, first_trace: int) -> None:
    headers["line_sequence"] = headers["file_sequence"] = first_trace + 1 + np.arange(len(headers))
    headers["record"], headers["channel"] = ping.number + 1, 1 + np.arange(len(headers))
    headers["identification"], headers["offset"] = segy.SEISMIC, np.rint(ping.offsets_m)
    # Without navigation x is the distance along the track. The offset field has no scalar; these keep the centimetres.
    headers["coordinate_scalar"], headers["coordinate_units"] = -100, segy.LENGTH
    along_m = (ping.along_track_m or 0.0) % 2e7
    headers["source_x"], headers["receiver_x"] = round(100 * along_m), np.rint(100 * (along_m - ping.offsets_m))
    depth_m = ping.estimate and ping.estimate.values.get("water_depth_m")
    headers["elevation_scalar"], headers["water_depth"] = -100, round(100 * (depth_m or 0))
    if ping.utc_s is not None:
        set_time(headers, ping.utc_s)


def set_time(headers: np.ndarray, utc_s: float) -> None:
    time = datetime.fromtimestamp(utc_s, UTC)
    headers["year"], headers["day"], headers["time_basis"] = time.year, time.timetuple().tm_yday, segy.UTC_BASIS
    headers["hour"], headers["minute"], headers["second"] = time.hour, time.minute, time.second


def _position(headers: np.ndarray, source_deg: np.ndarray, receivers_deg: np.ndarray) -> None:
    segy.set_source_position(headers, source_deg)
    headers["receiver_y"], headers["receiver_x"] = np.rint(3600 * -segy.ARC_SECOND_SCALAR * receivers_deg).T


def _resampled(traces: np.ndarray, ping: Ping, interval_us: int, samples: int) -> np.ndarray:
    step = interval_us * 1e-6 * ping.rate_hz
    if abs(step - 1) < 1e-9:
        return traces
    index = np.arange(traces.shape[1])
    if ping.kind == ENVELOPE:  # linearly, so that it stays positive
        return np.array([np.interp(np.arange(samples) * step, index, trace) for trace in traces])
    ratio = _ratio(step)
    if abs(ratio - step) * samples > 0.01:
        from scipy.interpolate import CubicSpline

        return CubicSpline(index, traces, axis=1)(np.minimum(np.arange(samples) * step, index[-1]))
    up, down = ratio.denominator, ratio.numerator
    if down > MAX_PHASES:
        return _polyphase(traces, up, down)[:, :samples]
    weights = _weights(up, down)
    reach = (len(weights) - down) // 2
    padded = np.pad(traces.astype(np.float32, copy=False), ((0, 0), (reach, reach + down)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, len(weights), axis=1)[:, ::down]
    return (windows.reshape(-1, len(weights)) @ weights).reshape(len(traces), -1)[:, :samples]


@lru_cache(16)
def _ratio(step: float) -> Fraction:
    return Fraction(step).limit_denominator(2000)


def _polyphase(traces: np.ndarray, up: int, down: int) -> np.ndarray:
    from scipy.signal import resample_poly

    return resample_poly(traces, up, down, axis=1, window=_low_pass(max(up, down)))


@cache
def _low_pass(ratio: int) -> np.ndarray:
    """As `resample_poly` would design it anew for every ping."""
    from scipy.signal import firwin

    return firwin(20 * ratio + 1, 1 / ratio, window=("kaiser", 8))


@cache
def _weights(up: int, down: int) -> np.ndarray:
    """The same filter as a matrix, from `down` samples and their neighbours to `up`: several times quicker."""
    blocks = 10 * max(up, down) // (up * down) + 1
    unheard = max(blocks * down - 10 * max(up, down) // up - 1, 0)  # samples at each end, beyond the filter's reach
    impulses = np.eye((2 * blocks + 1) * down)
    return _polyphase(impulses[unheard : len(impulses) - unheard], up, down)[:, blocks * up :][:, :up].astype(
        np.float32
    )
