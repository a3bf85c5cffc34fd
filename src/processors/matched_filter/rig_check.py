"""The config against the first pings of a line. A mistake is named by its key, with the value that the data suggest."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from geoacoustics.dsp.peaks import local_maxima, noise_rms, refine
from processors.frames import frame_of, to_baseband
from processors.survey import Survey
from streaming.messages import ENVELOPE, Note, Ping, revised
from streaming.stage import Stage

MISMATCH = "config_mismatch"


@dataclass(frozen=True)
class CheckSettings:
    pings: int = 4  # whose powers are averaged
    max_hydrophones: int = 24
    min_snr: float = 3.6
    first_share: float = 0.3  # of a trace's strongest arrival, from which an earlier one is its first
    agreeing: float = 0.7  # of the hydrophones, for a pattern across them to count
    pulses: float = 3.0  # by which an arrival may miss its time besides what the rig's sigmas allow
    sigmas: float = 4.0
    min_stretch: float = 0.12  # of the spacing: less may be feathering
    min_moveout_stretch: float = 0.3  # by an echo's moveout, which dip and relief also change
    repeat_share: float = 0.7  # of the direct arrival, from which a later arrival like it is the next ping's
    early_share: float = 0.25  # of the window's strongest echo, from which one before the window is the seabed
    multiple_share: tuple[float, float] = (0.015, 0.45)  # of its primary, that a multiple may have


SETTINGS = CheckSettings()


@dataclass(frozen=True)
class Gather:
    """Envelopes (hydrophone, sample) of working hydrophones, nearest first."""

    level: np.ndarray
    start_s: float
    rate_hz: float
    pulse_s: float
    offsets_m: np.ndarray  # astern, as stated

    def index(self, time_s: float) -> int:
        return int(np.clip(round((time_s - self.start_s) * self.rate_hz), 0, self.level.shape[1]))

    def height(self, row: int, time_s: float, slack_s: float) -> float:
        return float(self.level[row, self.index(time_s - slack_s) : self.index(time_s + slack_s) + 1].max(initial=0))

    def arrivals(self, row: int, after_s: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The times and heights of the distinct peaks that stand out of the noise."""
        level, apart = self.level[row], max(1, round(2 * self.pulse_s * self.rate_hz))
        peaks = local_maxima(level)
        peaks = peaks[(level[peaks] > SETTINGS.min_snr * noise_rms(level)) & (peaks > self.index(after_s))]
        peaks = peaks[[level[peak] >= level[max(peak - apart + 1, 0) : peak + apart].max() for peak in peaks]]
        return self.start_s + np.array([refine(level, peak) for peak in peaks]) / self.rate_hz, level[peaks]

    def first_s(self, row: int, after_s: float = 0.0) -> float:
        times_s, heights = self.arrivals(row, after_s)
        return float(times_s[np.argmax(heights >= SETTINGS.first_share * heights.max())]) if len(heights) else np.nan


@dataclass
class CheckState:
    held: list[Ping] = field(default_factory=list)
    flags: tuple[str, ...] | None = None  # once the pings have been judged


class RigCheck(Stage):
    """`inputs` are the hydrophones' inputs, from 1, if they come from a card. Every ping gets the first ones' flags."""

    reads = ("matched", "sampling", "shot", "lead_in")

    def __init__(self, survey: Survey, inputs: tuple[int, ...] | None) -> None:
        self.survey, self.inputs, self.state = survey, inputs, CheckState()

    def process(self, ping: Ping) -> Iterator[Ping | Note]:
        self.state.held.append(ping)
        if self.state.flags is not None or len(self.state.held) == SETTINGS.pings:
            yield from self.finish()

    def finish(self) -> Iterator[Ping | Note]:
        held, self.state.held = self.state.held, []
        if held and self.state.flags is None:
            notes = list(self._findings(held)) if held[0].kind != ENVELOPE and len(held[0].live) else []
            self.state.flags = tuple(dict.fromkeys(note.detail["flag"] for note in notes))
            yield from notes
        flags = self.state.flags or ()
        yield from (revised(ping, lead_in=None).with_flags(*flags) if flags or ping.lead_in else ping for ping in held)

    def _findings(self, pings: list[Ping]) -> Iterator[Note]:
        gather, survey, first = _gather_of(pings), self.survey.at(pings[0]), pings[0]
        heard = self._hears_direct(gather, survey)
        found = [None if heard else self._by_first_arrivals(gather, survey, first)]
        found += [_next_ping(gather, survey, first)] if heard else []
        found += [_seabed_before_window(gather, survey, first)] if first.lead_in and not found[0] else []
        stated = survey.source_depth_stated and survey.array_depth_stated
        if heard and stated and not any(found):
            found.append(_by_direct_ghost(gather, survey, first) or _by_multiples(gather, survey, first))
        return filter(None, found)

    def _hears_direct(self, gather: Gather, survey: Survey) -> bool:
        """Where the config has it, as the first arrival of most hydrophones."""
        first_s = np.array([gather.first_s(row) for row in range(len(gather.level))])
        slack_s = _slack_s(gather, survey)
        misses_s = np.abs(first_s - [survey.direct_s(gather.offsets_m), survey.direct_ghost_s(gather.offsets_m)])
        agree = (misses_s[0] < slack_s - SETTINGS.pulses / 2 * gather.pulse_s) | (misses_s[1] < gather.pulse_s)
        return bool(agree.mean() >= SETTINGS.agreeing)

    def _by_first_arrivals(self, gather: Gather, survey: Survey, ping: Ping) -> Note | None:
        """They lie on a line if they are the direct arrival, and on a hyperbola if they are the seabed's echo."""
        first_s = np.array([gather.first_s(row) for row in range(len(gather.level))])
        seen, speed_m_s = np.isfinite(first_s), survey.water_speed_m_s
        if seen.sum() < max(4, SETTINGS.agreeing * len(seen)) or not np.ptp(gather.offsets_m[seen]):
            return None
        first_s, stated_m, heights = first_s[seen], gather.offsets_m[seen], gather.level[seen].max(1)
        aside_m = np.hypot(survey.lateral_offset_m, survey.source_depth_m - survey.array_depth_m)
        astern_m = np.sqrt(np.maximum((speed_m_s * first_s) ** 2 - aside_m**2, 0))
        stretch, start_m = _median_line(stated_m - stated_m[0], astern_m)
        misses_m = np.abs(astern_m - start_m - stretch * (stated_m - stated_m[0]))
        straight = np.mean(misses_m < 0.5 * speed_m_s * gather.pulse_s) >= SETTINGS.agreeing
        # A direct arrival fades as 1 / range or faster, and an echo hardly at all.
        spreads = (
            astern_m.max() > 1.5 * astern_m.min() and heights[astern_m.argmin()] > 1.3 * heights[astern_m.argmax()]
        )
        if straight and spreads:
            return self._misplaced(gather, survey, ping, float(stretch), float(start_m), "direct arrival")
        quiet_s = float(survey.direct_ghost_s(gather.offsets_m).max() + _slack_s(gather, survey).max())
        echo_s = np.array([gather.first_s(row, quiet_s) for row in np.flatnonzero(seen).tolist()])
        return self._by_moveout(gather, survey, ping, stated_m[np.isfinite(echo_s)], echo_s[np.isfinite(echo_s)])

    def _by_moveout(
        self, gather: Gather, survey: Survey, ping: Ping, stated_m: np.ndarray, first_s: np.ndarray
    ) -> Note | None:
        """(c t)² = a + b x + (s x)², in which a dip changes only b. s is the true spacing over the stated one."""
        squares = (survey.water_speed_m_s * first_s) ** 2
        if len(stated_m) < 6:
            return None
        fit, covariance = np.polyfit(stated_m, squares, 2, cov=True)
        misses_s = np.abs(np.sqrt(np.abs(np.polyval(fit, stated_m))) / survey.water_speed_m_s - first_s)
        if np.quantile(misses_s, 0.8) > 0.3 * gather.pulse_s or fit[0] < 2 * SETTINGS.sigmas * np.sqrt(
            covariance[0, 0]
        ):
            return None
        stretch, apex_m = float(np.sqrt(fit[0])), -fit[1] / (2 * fit[0])
        mirrored_m, slant_m = stated_m[0] + stated_m[-1], np.sqrt(squares.min()) / stretch
        if apex_m > stated_m[-1] and abs(apex_m - mirrored_m) < 0.05 * slant_m < 0.25 * mirrored_m:
            stretch = -stretch
        elif abs(np.log(stretch)) < SETTINGS.min_moveout_stretch or np.ptp(first_s) < 3 * gather.pulse_s:
            return None
        return self._misplaced(gather, survey, ping, stretch, None, "seabed's moveout")

    def _misplaced(
        self, gather: Gather, survey: Survey, ping: Ping, stretch: float, start_m: float | None, by: str
    ) -> Note | None:
        """`start_m` is the true offset of the first working hydrophone."""
        stated_m, fixes = np.abs(ping.offsets_m), []
        if stretch < 0:
            fix = f"array.inputs = {list(self.inputs[::-1])}" if self.inputs else "list the offsets from the other end"
            fixes.append(f"the hydrophones are wired from the tail: set {fix}")
        if abs(abs(stretch) - 1) > SETTINGS.min_stretch:
            spacing_m = float(np.ptp(stated_m)) / (len(stated_m) - 1)
            fixes.append(f"array.spacing_m is about {abs(stretch) * spacing_m:.2g}, not {spacing_m:.3g}")
        if start_m is not None and not ping.shot.timed_by_direct:
            nearest_m = float((start_m + stretch * (stated_m - gather.offsets_m[0])).min())
            if abs(nearest_m - stated_m.min()) > _slack_s(gather, survey)[
                0
            ] * survey.water_speed_m_s + 2 * survey.array_depth_m * (nearest_m > stated_m.min()):
                fixes.append(
                    f"array.first_offset_m is about {nearest_m:.3g}, not {stated_m.min():.3g}, or time zero is wrong"
                )
        return _mismatch("array", f"By the {by}, {'; and '.join(fixes)}.") if fixes else None


def _gather_of(pings: list[Ping]) -> Gather:
    """With what the first ping heard before its window, if that was kept."""
    first, frame = pings[0], frame_of(pings[0])
    rows = first.live[:: -(-len(first.live) // SETTINGS.max_hydrophones)]
    alike = [ping for ping in pings if frame_of(ping) is frame]
    basebands = (
        to_baseband(frame, ping.stored["matched"][rows], compiled=False) * ~np.isin(rows, ping.dead)[:, None]
        for ping in alike
    )
    power = np.mean([np.abs(frame.filtered(baseband, frame.hann)) ** 2 for baseband in basebands], 0)
    level, start_s = np.sqrt(power[:, frame.recorded]), float(frame.time_s[frame.recorded][0])
    if lead := first.lead_in:
        time_s = start_s - np.arange(int((start_s - lead.start_s) * frame.rate_hz), 0, -1) / frame.rate_hz
        own_s = lead.start_s + np.arange(lead.level.shape[1]) / lead.rate_hz
        level = np.hstack([[np.interp(time_s, own_s, lead.level[row]) for row in rows], level])
        start_s -= len(time_s) / frame.rate_hz
    return Gather(level, start_s, frame.rate_hz, 1 / frame.bandwidth_hz, np.abs(first.offsets_m[rows]))


def _median_line(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Theil and Sen's slope and intercept. SciPy's would cost this process 40 MB."""
    runs = x[:, None] - x
    slope = float(np.median((y[:, None] - y)[runs > 0] / runs[runs > 0]))
    return slope, float(np.median(y - slope * x))


def _slack_s(gather: Gather, survey: Survey) -> np.ndarray:
    sigma_m = np.hypot(survey.first_offset_sigma_m, survey.spacing_sigma * (gather.offsets_m - gather.offsets_m[0]))
    return SETTINGS.pulses * gather.pulse_s + SETTINGS.sigmas * sigma_m / survey.water_speed_m_s


def _next_ping(gather: Gather, survey: Survey, ping: Ping) -> Note | None:
    """The direct arrival comes again, as strong and with the same moveout."""
    direct_s = np.array([gather.first_s(row) for row in range(len(gather.level))])
    rows = np.flatnonzero(np.isfinite(direct_s)).tolist()
    heights = np.array([gather.height(row, direct_s[row], gather.pulse_s) for row in rows])
    if not (len(rows) and heights[0] > SETTINGS.repeat_share * gather.level[rows[0]].max()):
        return None
    times_s, later = gather.arrivals(rows[0], max(ping.echo_window.quiet_s, 8 * direct_s[rows[0]], ping.delay_s))
    for lag_s in times_s[later > SETTINGS.repeat_share * heights[0]] - direct_s[rows[0]]:
        again = np.array([gather.height(row, direct_s[row] + lag_s, gather.pulse_s) for row in rows]) / heights
        if np.mean(np.abs(np.log(again + 1e-9)) < -np.log(SETTINGS.repeat_share)) >= SETTINGS.agreeing:
            return Note(
                "several_pings",
                f"The direct arrival comes again after {lag_s:.3g} s, so each window holds several pings. Set "
                f"source.interval_s = {lag_s:.3g}, and source.record_s to less than that.",
                {"flag": "several_pings"},
            )
    return None


def _seabed_before_window(gather: Gather, survey: Survey, ping: Ping) -> Note | None:
    rows, found_s = range(min(len(gather.level), 5)), []
    for row in rows:
        offsets_m = gather.offsets_m[row : row + 1]
        quiet_s = float(survey.direct_ghost_s(offsets_m)[0] + _slack_s(gather, survey)[row])
        times_s, heights = gather.arrivals(row, quiet_s)
        direct = gather.level[row, : gather.index(quiet_s)].max(initial=0)
        apart = np.minimum(np.rint((times_s - quiet_s) * gather.rate_hz).astype(int), frame_of(ping).size // 2 - 1)
        clear = heights > 3 * direct * frame_of(ping).hann_sidelobes[apart]
        strong = heights * times_s > SETTINGS.early_share * (heights * times_s)[times_s >= ping.delay_s].max(initial=0)
        early_s = times_s[clear & strong & (times_s < ping.delay_s)]
        found_s += [float(survey.vertical_s(early_s[0], offsets_m[0]))] if len(early_s) else []
    if len(found_s) < SETTINGS.agreeing * len(rows) or np.ptp(found_s) > 0.05 * min(found_s) + 2 * gather.pulse_s:
        return None
    return _mismatch(
        "window",
        f"An echo at {np.median(found_s):.3g} s comes before the window opens, and is likely the seabed's. Set "
        f"source.delay_s to {0.8 * np.median(found_s):.2g} or less, not {ping.delay_s:g}.",
    )


def _by_direct_ghost(gather: Gather, survey: Survey, ping: Ping) -> Note | None:
    """What would be taken for the seabed reflects all, as only the surface does, and has no multiple."""
    sums_m = []
    for row, offset_m in enumerate(gather.offsets_m):
        later_s = (offset_m - gather.offsets_m[0]) / survey.water_speed_m_s
        direct_s, echo_s = gather.first_s(row), gather.first_s(row, ping.echo_window.quiet_s + later_s)
        if np.isfinite(direct_s + echo_s) and gather.index(2.3 * echo_s) < gather.level.shape[1]:
            direct, echo = (gather.height(row, each, gather.pulse_s) * each for each in (direct_s, echo_s))
            after = gather.height(row, 2 * echo_s, 0.15 * echo_s) * 2 * echo_s if row == 0 else 0.0
            if after > 0.1 * echo:
                return None
            sums_m += [survey.water_speed_m_s * float(survey.vertical_s(echo_s, offset_m))] * bool(
                0.8 < echo / direct < 1.2
            )
    if len(sums_m) < SETTINGS.agreeing * len(gather.offsets_m):
        return None
    return _wrong_depths("direct arrival's ghost", float(np.median(sums_m)), survey)


def _wrong_depths(by: str, sum_m: float, survey: Survey) -> Note:
    stated_m = survey.source_depth_m + survey.array_depth_m
    return _mismatch(
        "depths", f"By the {by}, source.depth_m and array.depth_m add up to about {sum_m:.2g} m, not {stated_m:g}."
    )


def _by_multiples(gather: Gather, survey: Survey, ping: Ping) -> Note | None:
    """Multiples follow one another by the whole water's time, which exceeds the seabed's by that of the tow depths."""
    offset_m, speed_m_s = gather.offsets_m[0], survey.water_speed_m_s
    times_s, heights = gather.arrivals(0, ping.echo_window.quiet_s)
    if not len(heights):
        return None
    seabed = int(np.argmax(heights * times_s >= SETTINGS.first_share * (heights * times_s).max()))
    vertical_s, (low, high) = survey.vertical_s(times_s, offset_m), SETTINGS.multiple_share
    first_s, slack_s = vertical_s[seabed], 2 * gather.pulse_s + 2 * SETTINGS.sigmas * survey.depth_sigma_m / speed_m_s

    def arrives(time_s: float, within_s: float) -> bool:
        return bool(np.any(np.abs(vertical_s - time_s) < within_s + 0.01 * first_s))

    if arrives(2 * first_s + survey.surface_delay_s, slack_s):
        return None
    ratios, trips_s = heights / heights[seabed], vertical_s - 2 * first_s
    for trip_s in trips_s[(ratios > low) & (ratios < high) & (trips_s > -slack_s) & (trips_s < first_s)]:
        confirmed = arrives(3 * first_s + 2 * trip_s, gather.pulse_s) or (
            survey.source_ghost
            and survey.array_ghost
            and arrives(first_s + 2 * trip_s, gather.pulse_s)
            and arrives(2 * first_s + 3 * trip_s, gather.pulse_s)
        )
        if confirmed and trip_s < survey.surface_delay_s + first_s / 2:
            return _wrong_depths("seabed's multiples", max(trip_s, 0) * speed_m_s, survey)
    return None


def _mismatch(what: str, text: str) -> Note:
    return Note(
        f"wrong_{what}", f"The config does not fit the data, so no depth can be trusted. {text}", {"flag": MISMATCH}
    )
