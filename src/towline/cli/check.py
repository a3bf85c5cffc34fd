"""`towline check`: a few pings, and what they say about the rig."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from scipy import fft

from daq.formats.audio import native_name
from geoacoustics.dsp.interpolation import analytic_at
from geoacoustics.dsp.peaks import noise_rms, refine
from geoacoustics.dsp.windows import tukey
from processors.frames import baseband_of, frame_of
from streaming.errors import BadInput, Failure
from streaming.messages import Block, Note, Ping
from streaming.stage import run_stages
from towline.config.loading import load_config
from towline.config.schema import Config
from towline.wiring import devices, settings
from towline.wiring.chain import build_stage, check_stream

PINGS = 6
MIN_SNR_DB = 30  # of the direct arrival after compression; the seabed's echo is some 30 dB under it
HOT_DBFS = -1.0
NOISY_DB = 10
REPORTED = ("gap", "hum", "hum_in_band", "spikes", "missed_pings", "irregular_interval")


@dataclass(frozen=True)
class Hydrophone:
    input: int
    peak_dbfs: float
    noise_dbfs: float  # in the pulse's band
    snr_db: float
    polarity: int
    dead: bool
    clipped: bool


def check(config_path: Path, signature: Path | None) -> int:
    config = load_config(config_path)
    check_stream(config, devices.live_stream(config), str(config_path))
    if signature and signature.exists():
        raise BadInput(f"{signature}: already exists. Choose another name for the signature.")
    assert config.source and config.source.interval_s
    if config.device.soft_start_s:
        raise BadInput(
            f"{config_path}: the check pings at full level at once, which soft_start_s forbids. "
            "Run it with a config that has no soft start, at an output_level that is allowed."
        )
    duration_s = devices.LEAD_S + PINGS * config.source.interval_s + config.source.delay_s + 1
    config = config.model_copy(
        update={
            "streamer": [],
            "simulation": config.simulation and config.simulation.model_copy(update={"pings": None}),
        }
    )
    device = devices.open_device(config, duration_s=duration_s)
    try:
        blocks = [block for messages in iter(device.read, None) for block in messages]
        status = _report(config, device, blocks, signature)
    except Failure as failure:
        print(f"towline: {failure}", file=sys.stderr)
        status = failure.status
    return devices.release(device, status)


def _report(config: Config, device: Any, blocks: list[Block], signature: Path | None) -> int:
    assert config.array
    samples, stream = np.concatenate([block.samples for block in blocks], axis=1), devices.live_stream(config)
    try:
        messages = list(run_stages([build_stage("matched_filter", config, stream)], blocks))
    except BadInput:
        levels = ", ".join(f"{i + 1}: {_decibels(peak):.0f}" for i, peak in enumerate(np.abs(samples).max(1)))
        print(f"Peak level on each input, in dBFS: {levels}")
        print(
            "FIX: no ping was heard. Check the amplifier, the cable to reference_channel, and output_channel under "
            "[device]."
        )
        return 1
    pings = [message for message in messages if isinstance(message, Ping)]
    fixes = list(
        {note.code: note.text for note in messages if isinstance(note, Note) and note.code in REPORTED}.values()
    )
    print(f"{len(pings)} pings at {stream.rate_hz:g} Hz on {stream.name}.")
    if device.emitter:
        late = (
            np.array([ping.shot.emission_sample for ping in pings]) - device.emitter.lead + 1
        ) % device.emitter.interval - 1
        how = "by the direct arrival and the config's offsets" if pings[0].shot.timed_by_direct else "on the reference"
        print(
            f"Loop-back latency: {1000 * np.median(late) / stream.rate_hz:.3f} ms ({np.median(late):.2f} samples) "
            f"{how}; jitter {late.std():.3f} samples."
        )
    if config.array.reference_channel and np.abs(samples[config.array.reference_channel - 1]).max() >= 10 ** (
        HOT_DBFS / 20
    ):
        fixes.append(f"The reference on input {config.array.reference_channel} is at full scale. Attenuate it.")
    hydrophones = _measure(config, pings, samples)
    print("hydrophone  input  peak dBFS  noise dBFS  direct/noise dB  polarity")
    for number, each in enumerate(hydrophones, start=1):
        polarity = "dead" if each.dead else "+" if each.polarity > 0 else "-"
        print(
            f"{number:10d} {each.input:6d} {each.peak_dbfs:10.1f} {each.noise_dbfs:11.1f} {each.snr_db:16.1f}  "
            f"{polarity}"
        )
    fixes += _fixes(hydrophones)
    if signature:
        _save_signature(config, pings, hydrophones, signature)
    print("\n".join(f"FIX: {fix}" for fix in fixes) or "Nothing to fix.")
    return 1 if fixes else 0


def _decibels(amplitude: float) -> float:
    return float(20 * np.log10(max(amplitude, 1e-10)))


def _direct(ping: Ping, channel: int) -> tuple[float, complex]:
    """The first strong arrival: its time, and its value as wired."""
    frame, baseband = frame_of(ping), baseband_of(ping)[channel : channel + 1]
    envelope = np.abs(baseband[0])
    first = int(np.argmax(envelope >= 0.6 * envelope.max()))
    time_s = frame.start_s + refine(envelope, first + int(envelope[first : first + 3].argmax())) / frame.rate_hz
    return time_s, complex(analytic_at(frame, baseband, np.array([[time_s]]))[0, 0]) * (
        -1 if channel in ping.reversed else 1
    )


def _measure(config: Config, pings: list[Ping], samples: np.ndarray) -> list[Hydrophone]:
    assert config.array
    ping, frame = pings[-1], frame_of(pings[-1])
    pulse, gains = settings.pulse_at(config, ping.rate_hz), settings.hydrophone_gains(config)
    # Compression leaves 1/Σpulse² of white noise's power, of which the band holds 2·bandwidth/rate.
    to_raw = np.sqrt(np.sum(pulse**2) * 2 * frame.bandwidth_hz / ping.rate_hz) if pulse is not None else 1.0
    sign = 1 if sum(_direct(ping, c)[1].real * (-1 if c in ping.reversed else 1) for c in ping.live[:3]) >= 0 else -1
    found = []
    for channel, wire in enumerate(config.array.hydrophone_inputs()):
        traces = np.array([each.traces["matched"][channel] for each in pings])
        # What changes from ping to ping is noise; the echoes and their sidelobes do not.
        changes = np.diff(traces, axis=0) / np.sqrt(2) if len(traces) > 1 else traces
        noise = float(np.median(noise_rms(2 * np.abs(fft.ifft(fft.rfft(changes), changes.shape[1]))))) / np.sqrt(2)
        found.append(
            Hydrophone(
                input=wire + 1,
                peak_dbfs=_decibels(np.abs(samples[wire]).max()),
                noise_dbfs=_decibels(noise * to_raw * gains[channel]),
                snr_db=_decibels(np.abs(traces).max(1).mean()) - _decibels(noise),
                polarity=-sign if channel in ping.reversed else sign,
                dead=channel in ping.dead,
                clipped=any(channel in each.shot.clipped for each in pings),
            )
        )
    return found


def _fixes(hydrophones: list[Hydrophone]) -> list[str]:
    alive = [each for each in hydrophones if not each.dead]
    usual_dbfs, all_reversed = np.median([each.noise_dbfs for each in alive]), all(each.polarity < 0 for each in alive)
    fixes = [
        "Every hydrophone is opposite in sign to the drive. Swap the source's leads, if files must have the usual "
        "polarity."
    ] * all_reversed
    for number, each in enumerate(hydrophones, start=1):
        name = f"Hydrophone {number} (input {each.input})"
        if each.dead:
            fixes.append(f"{name} is dead. Check its connector and preamplifier.")
        elif each.clipped:
            fixes.append(f"{name} clips. Lower its gain, or device.output_level.")
        elif each.noise_dbfs > usual_dbfs + NOISY_DB:
            fixes.append(
                f"{name} is {each.noise_dbfs - usual_dbfs:.0f} dB noisier than the rest. Check its shield and its "
                "gain_db."
            )
        elif each.snr_db < MIN_SNR_DB:
            fixes.append(
                f"{name} hears the source only {each.snr_db:.0f} dB over the noise. Raise the level, or quieten the "
                "tow."
            )
        if each.polarity < 0 and not each.dead and not all_reversed:
            fixes.append(f"{name} is reversed. Swap its leads; until then the chain turns it round.")
    return fixes


def _save_signature(config: Config, pings: list[Ping], hydrophones: list[Hydrophone], path: Path) -> None:
    """The drive through the transducer's response, which is the direct arrival with everything later cut away."""
    survey, frame, rate_hz = settings.survey_of(config), frame_of(pings[0]), pings[0].rate_hz
    drive, pulse = settings.drive_at(config, rate_hz), settings.pulse_at(config, rate_hz)
    usable = [channel for channel, each in enumerate(hydrophones) if not (each.dead or each.clipped)]
    if drive is None or pulse is None or not usable:
        raise Failure(
            "No signature was saved: it needs a pulse under [source], and a hydrophone that is alive and does not clip."
        )
    offset_m = pings[0].offsets_m[usable[:1]]
    ghosts = survey.source_ghost and survey.array_ghost
    clear_s = float((survey.direct_ghost_s(offset_m) - survey.direct_s(offset_m))[0]) if ghosts else np.inf
    if clear_s * frame.bandwidth_hz < 6:
        raise Failure(
            "No signature was saved: the surface ghost follows the direct arrival too closely. Lower the source and "
            "the array."
        )
    half_s, response = min(0.7 * clear_s, 16 / frame.bandwidth_hz), np.zeros(frame.size, complex)
    for ping in pings:
        time_s, _ = _direct(ping, usable[0])
        window = np.interp(frame.time_s - time_s, np.linspace(-half_s, half_s, 65), tukey(65, 0.6))
        # The same cut through the known pulse tells what the cut itself does to the edges of the band.
        ideal = fft.fft(fft.ifft(frame.wavelet * frame.delay(time_s - frame.start_s)) * window)
        heard = (
            fft.fft(baseband_of(ping)[usable[0]] * window)
            * hydrophones[usable[0]].polarity
            * (-1 if usable[0] in ping.reversed else 1)
        )
        late = frame.delay(time_s - survey.direct_s(offset_m)[0])  # the transducer's own delay stays in
        response += late * heard * np.conj(ideal) / (np.abs(ideal) ** 2 + 1e-3 * np.abs(ideal).max() ** 2)
    length = len(pulse) + round(half_s * rate_hz)
    order, frequency_hz = np.argsort(frame.frequency_hz), fft.rfftfreq(2 * length, 1 / rate_hz)
    measured = fft.irfft(
        fft.rfft(pulse, 2 * length) * np.interp(frequency_hz, frame.frequency_hz[order], response[order], 0, 0)
    )[:length]
    try:
        soundfile.write(
            native_name(path), 0.9 * measured / np.abs(measured).max(), round(rate_hz), "FLOAT", format="WAV"
        )
    except soundfile.SoundFileError:
        raise Failure(f"{path}: cannot be written. Check that its folder exists.") from None
    print(f'Saved the signature. To use it, set pulse = "file" and file = "{path.name}" under [source].')
