"""Reading a case's recordings."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import fft

from geoacoustics.waveguide.problem import Record
from streaming.errors import BadInput
from towline.long_range.case import DISPERSION, MATCHED_FIELD, SHIP_NOISE, Case, Recording
from towline.wiring import inputs, reading

MOST_VALUES = 100_000_000  # of one recording, at 8 bytes each
LEAST_CYCLES = 4  # of the lowest frequency
LEAST_SHIP_S = 10.0
DEAD_DB = -50.0  # against the median hydrophone


def check_input(case: Case, name: str, rate_hz: float, channels: int, duration_s: float) -> None:
    """That this case can describe this file or stream."""
    needed, top_hz = case.array.inputs_needed(), max(case.frequency_hz)
    least_s = LEAST_SHIP_S if case.method == SHIP_NOISE else LEAST_CYCLES / min(case.frequency_hz)
    least_s *= 5 if case.method == MATCHED_FIELD else 1  # the noise is measured beside the tone
    if channels < needed:
        raise BadInput(f"{name}: has {channels} channels, but [array] needs {needed}. Correct channels, or the file.")
    if not top_hz < rate_hz / 2:
        raise BadInput(
            f"{name}: is sampled at {rate_hz:g} Hz, too slowly for the {top_hz:g} Hz under [source]. Lower that to "
            "under half the rate."
        )
    if duration_s < least_s:
        raise BadInput(
            f"{name}: gives {duration_s:.3g} s, and {case.method} needs {least_s:.3g} s or more. Use a longer stretch."
        )
    if duration_s * rate_hz * channels > MOST_VALUES:
        raise BadInput(f"{name}: is over {MOST_VALUES:,} samples in all. Use a shorter stretch (start_s, duration_s).")


def take_of(case: Case, samples: np.ndarray, rate_hz: float, range_rate_m_s: float, signature: Record | None) -> Record:
    """From all the inputs (channel, sample) to calibrated hydrophones, with the dead ones at zero."""
    array = case.array
    heard = np.nan_to_num(samples[list(array.hydrophone_inputs())].astype(float), posinf=0, neginf=0)
    heard *= 10 ** (-np.add(array.sensitivity_db, array.gain_db) / 20)[:, None]
    heard -= heard.mean(1, keepdims=True)
    level = heard.std(1)
    heard[level <= max(10 ** (DEAD_DB / 20) * np.median(level), 1e-12 * level.max())] = 0
    heard /= level.max() or 1.0
    emitted = None
    if signature:
        emitted = _resampled(signature, rate_hz)
    elif array.reference_channel:
        emitted = np.nan_to_num(samples[array.reference_channel - 1].astype(float), posinf=0, neginf=0)
    return Record(heard, rate_hz, emitted, range_rate_m_s)


def signature_of(case: Case) -> Record | None:
    if case.method != DISPERSION or not case.source.file:
        return None
    found = reading.read(case.source.file)
    if not (
        max(case.frequency_hz) < found.sample_rate_hz / 2 and np.isfinite(found.data).all() and found.data[0].any()
    ):
        raise BadInput(f"{case.source.file}: is silent, damaged or too slowly sampled to be the source's signature.")
    return Record(found.data[:1].astype(float), found.sample_rate_hz)


def read_takes(case: Case, origin: str) -> tuple[list[Record], list[str]]:
    """The recordings, and warnings about them."""
    takes, warnings, signature = [], [], signature_of(case)
    for number, recording in enumerate(case.recording, start=1):
        if recording.file is None:
            raise BadInput(f"{origin}: recording[{number}].file is missing. Add it.")
        samples, rate_hz, odd = _read(case, recording, Path(recording.file))
        takes.append(take_of(case, samples, rate_hz, recording.range_rate_m_s, signature))
        warnings += [*odd, *(f"{Path(recording.file).name}: {text}" for text in faults(case, samples, takes[-1]))]
    return takes, warnings


def faults(case: Case, samples: np.ndarray, take: Record) -> Iterator[str]:
    used = case.array.channels + bool(case.array.reference_channel)
    heard = np.abs(samples[list(case.array.hydrophone_inputs())])
    if len(samples) > used and not case.array.inputs:
        yield f"{len(samples) - used} of its channels are not in [array], and were not used."
    if not take.live.all():
        yield f"these hydrophones are silent, and were left out: {', '.join(map(str, np.flatnonzero(~take.live) + 1))}."
    if lost := int(np.sum(~np.isfinite(samples))):
        yield f"{lost} samples are NaN or infinite, and were set to 0."
    elif 0.99 < heard.max() <= 1 and (clipped := int(np.sum(heard >= heard.max()))) > 10:
        yield f"{clipped} samples are clipped."


def _read(case: Case, recording: Recording, path: Path) -> tuple[np.ndarray, float, list[str]]:
    def stretch(rate_hz: float, channels: int, length: int) -> tuple[int, int]:
        if not rate_hz > 0:
            raise BadInput(f"{path}: its headers give no sample interval. Export it as WAV.")
        first = min(round(recording.start_s * rate_hz), length)
        count = min(round((recording.duration_s or length) * rate_hz), length - first)
        check_input(case, str(path), rate_hz, channels, count / rate_hz)
        return first, count

    if inputs.identify(path)[0] != inputs.AUDIO:
        whole = reading.read(path)
        first, count = stretch(whole.sample_rate_hz, *whole.data.shape)
        return whole.data[:, first : first + count], whole.sample_rate_hz, list(whole.warnings)
    files = inputs.audio_files(path)
    try:
        return files.read(*stretch(files.rate_hz, files.channels, files.samples)), files.rate_hz, files.warnings
    finally:
        files.close()


def _resampled(signature: Record, rate_hz: float) -> np.ndarray:
    size = 2 * signature.samples.shape[1]
    return fft.irfft(fft.rfft(signature.samples[0], size), max(round(size * rate_hz / signature.rate_hz), 2))
