"""A ping's traces as spectra over the source's band, on which the estimator for a real sea works."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.fourier import to_bins, to_samples
from geoacoustics.dsp.passband import Passband
from geoacoustics.dsp.turns import shift
from processors.frames import baseband_of, frame_of
from streaming.messages import Ping

# Of the wavelet's peak amplitude. The band ends at the second. Impedance is told by the low frequencies, so it goes up
# to an octave further down, to the first.
BAND_FLOORS = (0.02, 0.06)
EDGE = 0.12  # of the band, tapered at each end
_passband = lru_cache(8)(Passband)


def passband_of(ping: Ping) -> Passband:
    """One object for all pings sampled alike, so that its tables are computed once."""
    frame = frame_of(ping)
    faint_hz, held_hz = (frame.frequency_hz[frame.wavelet > floor * frame.wavelet.max()] for floor in BAND_FLOORS)
    low_hz = max(faint_hz.min(), held_hz.min() / 2)
    duration_s = frame.real_size / frame.real_rate_hz
    return _passband(float(low_hz), float(held_hz.max()) + 0.5 / duration_s, frame.start_s, duration_s)


def window_s(ping: Ping) -> tuple[float, float]:
    """The times between which echoes were recorded whole. A passband's window has margins beyond them."""
    frame = frame_of(ping)
    return frame.delay_s, min(frame.end_s, ping.echo_window.whole_s)


def spectra_of(ping: Ping, band: Passband) -> np.ndarray:
    """Of the matched traces, (hydrophone, frequency), with no sidelobes."""
    frame = frame_of(ping)
    # An impulsive source's wavelet is only the record's own spectrum, whose ripples are the ghosts' notches.
    shaping = band.taper(EDGE) if ping.shot.phase_unknown else _mismatch_filter(frame, band)
    first, gain = band.first_bin - frame.centre_bin, band.duration_s / frame.size / 2 * shaping
    spectra = to_bins(baseband_of(ping), frame.size, first, len(band.bins), gain)
    return moved_to(band, spectra, frame.start_s)


@lru_cache(8)
def _mismatch_filter(frame: Baseband, band: Passband) -> np.ndarray:
    """It smooths the wavelet's ripples and its steep edges, which ring for longer than a measured signature lasts."""
    order = np.argsort(frame.frequency_hz)
    wavelet = np.interp(band.hz, frame.frequency_hz[order], frame.wavelet[order]).clip(
        BAND_FLOORS[0] * frame.wavelet.max()
    )
    return ndimage.gaussian_filter1d(wavelet, len(wavelet) / 24) * band.taper(EDGE) / wavelet


def moved_to(band: Passband, spectra: np.ndarray, start_s: float) -> np.ndarray:
    """Spectra of a window that opened at `start_s`, in the window of `band`. What lies outside it is left out."""
    if start_s == band.start_s:
        return spectra
    shared = (band.time_s >= start_s) & (band.time_s < start_s + band.duration_s)
    return band.windowed(spectra * shift(band.hz, np.array(start_s - band.start_s)), shared)


def baseband_from(frame: Baseband, band: Passband, spectra: np.ndarray) -> np.ndarray:
    """The reverse of `spectra_of`."""
    return to_samples(spectra, frame.size, band.first_bin - frame.centre_bin, gain=2 / band.duration_s)
