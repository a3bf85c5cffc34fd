"""A midpoint gather as the unknowns predict it, and its Jacobian."""

import numpy as np
from scipy import fft

from geoacoustics.dsp.phasor import phasor
from geoacoustics.dsp.threads import shared
from geoacoustics.forward import level_gather as rows
from geoacoustics.forward.level_gather import LevelGather
from geoacoustics.imaging.midpoints import MidpointGather
from geoacoustics.inversion.waveform.unknowns import Unknowns, colours


class Prediction:
    """At the gather's samples that are `used`. No wave in the ground is faster than `max_m_s`."""

    def __init__(self, gather: MidpointGather, unknowns: Unknowns, used: np.ndarray, max_m_s: float) -> None:
        self.unknowns, self.used, rig = unknowns, used, gather.rig
        duration_s, latest_s = unknowns.cells * unknowns.cell_s, float(gather.time_s[used].max())
        self._model = LevelGather(rig, duration_s, latest_s, np.max(gather.sine * used, 1), max_m_s)
        self._synthesis = [self._model.synthesis(time_s[own]) for time_s, own in zip(gather.time_s, used, strict=True)]
        self._colours = colours(self._model.hz, gather.band_hz)
        self._multiples = _matched_multiples(gather, used)

    def __call__(self, vector: np.ndarray, jacobian: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gather and its first multiples, (class, sample); and any derivatives, (used sample, unknown)."""
        at, model = self.unknowns, self._model
        spectra = model.spectra(
            at.profile(vector), vector[at["depth"]][0], at.derivatives(vector) if jacobian else None
        )
        own = spectra[:, :, 0, : rows.OWN_ROWS] + 1j * spectra[:, :, 1, : rows.OWN_ROWS]
        own[..., rows.GATHER] += (
            own[..., [rows.BY_LAYBACK, rows.BY_SOURCE]] @ vector[at["layback"].start : at["source"].stop]
        )
        own[..., rows.GATHER] += own[..., rows.BY_ARRAY] * vector[at["array"], None].astype(np.float32)
        turns = self._colours @ vector[at["phase"]] - np.outer(vector[at["static"]], 2 * np.pi * model.hz)
        filters = phasor(turns) * np.exp(self._colours @ vector[at["level"]] + vector[at["gain"], None]).astype("f4")
        by_filter = np.c_[self._colours, 1j * self._colours, -2j * np.pi * model.hz].astype(np.complex64)
        gather, multiples = np.zeros((2, *self.used.shape))
        derivatives = np.zeros((self.used.sum() * jacobian, at.size), np.float32)
        ends = np.cumsum(self.used.sum(1))

        def fill(c: int) -> None:
            used = self.used[c]
            synthesis = self._synthesis[c] * filters[c]
            traces = (synthesis @ own[c]).real
            gather[c, used] = traces[:, rows.GATHER]
            if jacobian:
                block = derivatives[ends[c] - len(traces) : ends[c]]
                ground = spectra[c, ..., rows.OWN_ROWS :].reshape(2 * len(model.hz), -1)
                block[:, : at["depth"].start] = np.conj(synthesis).view(np.float32) @ ground
                block[:, at["depth"].start : at["source"].stop] = traces[:, rows.BY_DEPTH : rows.BY_ARRAY]
                block[:, at["array"].start + c] = traces[:, rows.BY_ARRAY]
                filtered = (synthesis @ (own[c, :, rows.GATHER, None] * by_filter)).real
                block[:, at["level"].start : at["phase"].stop] = filtered[:, :-1]
                block[:, at["gain"].start + c], block[:, at["static"].start + c] = filtered[:, 0], filtered[:, -1]

        shared(fill, range(len(self.used)), heavy=jacobian)
        # The prediction is of the second degree in the record, so too high a gain makes it too strong.
        factor = 1.05 * np.exp(-vector[at["level"]][0])
        multiples[self.used] = factor * (self._multiples[:, 0] + self._multiples[:, 1:] @ vector[at["multiples"]])
        if jacobian:
            derivatives[:, at["multiples"]] = factor * self._multiples[:, 1:]
            derivatives[:, at["level"].start] -= multiples[self.used]
        return gather, multiples, derivatives


def _matched_multiples(gather: MidpointGather, used: np.ndarray) -> np.ndarray:
    """(used sample, 1 + term): the predicted multiples, and then the terms of a short filter on them that changes
    with offset."""
    count, hz = gather.multiples.shape[1], gather.band_hz
    size = fft.next_fast_len(count + 16, real=True)
    across = np.interp(fft.rfftfreq(size, gather.time_s[0, 1] - gather.time_s[0, 0]), hz, (-1, 1))
    filters = np.array([across**0, 1j * across**0, across, 1j * across])[:, None]
    filtered = fft.irfft(fft.rfft(gather.multiples, size) * filters, size)[..., :count][:, used]
    far = np.nonzero(used)[0] / max(len(used) - 1, 1)
    return np.r_[filtered[:1], (filtered[:, None] * [1 - far, far]).reshape(-1, len(far))].T.astype(np.float32)
