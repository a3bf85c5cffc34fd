"""What can be known without moveout: depth, two-way times and, once multiples give the gain, impedances."""

from collections.abc import Iterator

import numpy as np

from processors.frames import frame_of
from processors.inversion.tuning import SOUNDING
from processors.survey import Survey
from streaming.messages import ENVELOPE, PRIMARY, SEABED, Estimate, Note, Pick, Ping, revised
from streaming.stage import Stage

UNKNOWABLE = ("thickness_m", "vp_m_s", "vs_m_s", "density_kg_m3")


class Sounding(Stage):
    """Reports those, and lists thickness, speeds and density as unresolved. `why` says what the inversion lacks."""

    reads = ("picks", "slopes", "calibration", "sampling")
    adds = ("estimate",)

    def __init__(self, survey: Survey, why: str) -> None:
        self.survey, self.why = survey, why
        self.state = False  # whether that has been said

    def process(self, ping: Ping) -> Iterator[Ping | Note]:
        if not self.state:
            self.state = True
            known = "depth and two-way times" if ping.kind == ENVELOPE else "depth, two-way times and impedances"
            why = "The record is an envelope" if ping.kind == ENVELOPE else self.why
            yield Note("times_only", f"{why}, so only {known} are estimated: not thickness, sound speed or density.")
        ping = self.sound(ping)
        assert ping.estimate is not None
        depth_m, stated_m = ping.estimate.values["water_depth_m"], ping.header_depth_m
        low, high = SOUNDING.header_depth_ratios
        if depth_m and stated_m and not low < depth_m / stated_m < high:
            text = (
                f"At ping {ping.number} the depth is {depth_m:.1f} m, but the file's header says {stated_m:.1f} m. "
                "If that holds along the line, the header's sample interval is wrong and so are all times and depths."
            )
            yield Note("header_depth_differs", text)
            ping = ping.with_flags("header_depth_differs")
        yield ping

    def sound(self, ping: Ping) -> Ping:
        picks = [pick for pick in ping.picks if pick.kind in (SEABED, PRIMARY)]
        found: dict[str, tuple[float, float] | None] = {"water_depth_m": None, "seabed_time_s": None}
        ping = ping.with_flags("times_only")
        if picks and picks[0].kind == SEABED:
            found |= self._times(ping, picks) | self._impedances(ping, picks)
        else:
            ping = ping.with_flags("no_seabed")
        found |= {f"layer1_{name}": None for name in UNKNOWABLE}
        values = {name: pair and float(pair[0]) for name, pair in found.items()}
        return revised(ping, estimate=Estimate(values, {name: pair and float(pair[1]) for name, pair in found.items()}))

    def _times(self, ping: Ping, picks: list[Pick]) -> dict[str, tuple[float, float] | None]:
        survey, offset_m = self.survey.at(ping), float(ping.offsets_m[ping.live[0]])
        vertical_s = survey.vertical_s(np.array([pick.time_s for pick in picks]), offset_m)
        stretch = picks[0].time_s / max(vertical_s[0], 1e-9)
        depth_m = survey.water_speed_m_s * (vertical_s[0] + survey.surface_delay_s) / 2
        errors_m = [
            picks[0].sigma_s * stretch * survey.water_speed_m_s / 2,
            picks[0].time_s * stretch * survey.water_speed_sigma_m_s / 2,
            np.hypot(survey.depth_sigma_m, survey.heave_m) / np.sqrt(2),
        ]
        if ping.slopes and (spacing_m := ping.slopes.spacing_m):
            # The echo comes from midway to the hydrophone, along the normal: not from straight under the source.
            sine = picks[0].slope_s_per_ping / spacing_m * survey.water_speed_m_s / 2
            sine = np.clip(sine, -SOUNDING.max_dip_sine, SOUNDING.max_dip_sine)
            upright_m = (depth_m + sine * abs(offset_m) / 2) / np.sqrt(1 - sine**2)
            errors_m.append((upright_m - depth_m) / 2)
            depth_m = upright_m
        found: dict[str, tuple[float, float] | None] = {
            "water_depth_m": (depth_m, float(np.linalg.norm(errors_m))),
            "seabed_time_s": (picks[0].time_s, picks[0].sigma_s),
        }
        if ping.window_shift_s:
            found["window_shift_s"] = (ping.window_shift_s, 2 * picks[0].sigma_s)
        for layer in range(1, len(picks)):
            sigma_s = float(np.hypot(picks[layer].sigma_s, picks[layer - 1].sigma_s))
            found[f"layer{layer}_two_way_time_s"] = (vertical_s[layer] - vertical_s[layer - 1], sigma_s)
        return found

    def _impedances(self, ping: Ping, picks: list[Pick]) -> dict[str, tuple[float, float] | None]:
        """Layer stripping from the top, with the seabed taken to be harder than water.

        R = gain · amplitude · time / Π (1 − R²) of the boundaries above, and Z below = Z above · (1 + R) / (1 − R).
        """
        names = [f"layer{layer}_impedance_kg_m2_s" for layer in range(1, len(picks) + 1)]
        found: dict[str, tuple[float, float] | None] = dict.fromkeys(["seabed_reflection", *names])
        if ping.calibration is None:
            return found
        gain, gain_sigma = ping.calibration.gain, ping.calibration.sigma
        impedance = self.survey.water_speed_m_s * self.survey.water_density_kg_m3
        passed, common, variance = 1.0, 0.0, 0.0
        for name, pick in zip(names, picks, strict=True):
            reflection = gain * pick.amplitude * np.sign(picks[0].amplitude) * pick.time_s / passed
            if abs(reflection) >= SOUNDING.max_reflection:
                break
            cycles = (pick.time_s - picks[0].time_s) * frame_of(ping).mean_hz
            loss = np.log(10) / 20 * SOUNDING.loss_sigma_db_per_wavelength * cycles
            lever = 2 * reflection / (1 - reflection**2)
            common += lever * np.hypot(gain_sigma / gain, SOUNDING.amplitude_sigma / 2)
            variance += lever**2 * (SOUNDING.amplitude_sigma**2 / 4 + loss**2)
            impedance *= (1 + reflection) / (1 - reflection)
            passed *= 1 - reflection**2
            found[name] = (impedance, impedance * float(np.sqrt(common**2 + variance)))
            if pick is picks[0]:
                found["seabed_reflection"] = (
                    reflection,
                    reflection * float(np.hypot(gain_sigma / gain, SOUNDING.amplitude_sigma / np.sqrt(2))),
                )
        return found
