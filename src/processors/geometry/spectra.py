"""A ping's traces as spectra over the source's band, on which the estimator for a real sea works."""

import numpy as np
from scipy import fft

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.imaging.arrivals import shift
from geoacoustics.imaging.passband import Passband
from processors.frames import baseband_of, frame_of
from streaming.messages import Ping

BAND_FLOOR = 0.06  # of the wavelet's peak amplitude, where the band ends


def passband_of(ping: Ping) -> Passband:
    frame = frame_of(ping)
    held_hz = frame.frequency_hz[frame.wavelet > BAND_FLOOR * frame.wavelet.max()]
    duration_s = frame.real_size / frame.real_rate_hz
    return Passband(float(held_hz.min()), float(held_hz.max()) + 0.5 / duration_s, frame.start_s, duration_s)


def window_s(ping: Ping) -> tuple[float, float]:
    """The times between which echoes were recorded whole. A passband's window has margins beyond them."""
    frame = frame_of(ping)
    return frame.delay_s, min(frame.end_s, ping.echo_window.whole_s)


def spectra_of(ping: Ping, band: Passband) -> np.ndarray:
    """Of the matched traces, (hydrophone, frequency)."""
    frame = frame_of(ping)
    spectra = fft.fft(baseband_of(ping))[:, band.bins - frame.centre_bin] * np.float32(band.duration_s / frame.size / 2)
    return moved_to(band, spectra, frame.start_s)


def moved_to(band: Passband, spectra: np.ndarray, start_s: float) -> np.ndarray:
    """Spectra of a window that opened at `start_s`, in the window of `band`. What lies outside it is left out."""
    if start_s == band.start_s:
        return spectra
    shared = (band.time_s >= start_s) & (band.time_s < start_s + band.duration_s)
    return band.windowed(spectra * shift(band.hz, np.array(start_s - band.start_s)), shared)


def baseband_from(frame: Baseband, band: Passband, spectra: np.ndarray) -> np.ndarray:
    """The reverse of `spectra_of`."""
    whole = np.zeros((len(spectra), frame.size), np.complex64)
    whole[:, band.bins - frame.centre_bin] = spectra * np.float32(2 * frame.size / band.duration_s)
    return fft.ifft(whole, overwrite_x=True)
