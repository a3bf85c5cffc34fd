"""What `towline plan` predicts, against the published bound and against what the simulator and the stages give."""

import numpy as np
import pytest

from geoacoustics.dsp.interpolation import analytic_at
from processors.ctn.beam import sum_hydrophones
from processors.frames import baseband_of, frame_of
from tests.support import case_b, merged, preset, saved, survey
from towline.cli.main import main
from towline.config.loading import as_written, parse_config
from towline.studies import design
from towline.studies.planning import plan
from towline.studies.trial import run_trial
from towline.wiring.settings import survey_of
from towline.wiring.simulation import build_sea


def decibels(power):
    return 10 * np.log10(power)


@pytest.mark.parametrize(
    ("snr_db", "published"), [(-15, [0.26, 22, 108, 24]), (0, [0.046, 3.9, 19, 4.2]), (15, [0.008, 0.70, 3.4, 0.76])]
)
def test_the_bound_is_that_of_an_independent_calculation(snr_db, published):
    stated = as_written(parse_config(case_b(simulation={"snr_db": snr_db}), "test"))
    exact = design.told(design.Design(survey="case-b", snr_db=[0.0]), stated, 10)
    ours = [each["sigma"] for each in plan(parse_config(exact, "test"))[0]["accuracy"].values()][1:]
    print(snr_db, np.round(ours, 4))
    np.testing.assert_allclose(ours, published, rtol=0.1)


def heard_at(table, times_s):
    """The compressed trace of each ping at these times, in units that are the same for any seabed."""
    pings = survey(table, until="matched_filter")[0]
    gain = build_sea(parse_config(table, "test"), table["device"]["sample_rate_hz"]).levels.gain
    return np.array([analytic_at(frame_of(p), baseband_of(p), np.array([times_s]))[0] for p in pings]) / gain


def test_case_a_is_heard_as_planned():
    table = preset("case-a", simulation={"pings": 200, "pace": 0})
    planned = plan(parse_config(table, "test"))[0]["boundaries"]
    times_s, sea = [echo["time_s"] for echo in planned], table["simulation"]
    calm = {"wind_m_s": 0, "seabed_rms_slope_deg": 0}
    noise = heard_at(merged(table, {"simulation": calm}), times_s).var(0).mean()
    reverberation = heard_at(merged(table, {"simulation": {"snr_db": 100}}), times_s).var(0)
    # A boundary's own echo is what the full-wave field gains when that boundary is added to the seabed.
    media, fields = [*sea["layer"], sea["halfspace"]], []
    for layers in range(6):
        bottom = {key: value for key, value in media[layers].items() if key != "thickness_m"}
        cut = calm | {"snr_db": 100, "pings": 2, "model": "full-wave", "layer": media[:layers], "halfspace": None}
        fields += heard_at(merged(merged(table, {"simulation": cut}), {"simulation": {"halfspace": bottom}}), times_s)[
            -1:
        ].tolist()
    echoes = np.abs(np.diag(np.diff(fields, axis=0, prepend=0))) ** 2
    for echo, power, scattered in zip(planned, echoes, reverberation, strict=True):
        ours, simulated = (
            (echo["level_db"], echo["over_reverberation_db"]),
            decibels(power / np.array([noise, scattered])),
        )
        print(f"{echo['below_m']:4.0f} m: planned {np.round(ours, 1)}, simulated {simulated.round(1)}")
        np.testing.assert_allclose(ours, simulated, atol=1.5)


def test_the_gain_budget_of_case_b():
    """Over a level seabed, noise is what differs from ping to ping."""
    noisy = case_b(70, simulation={"snr_db": 0})
    pings = survey(noisy, until="ctn")[0][5:-5]
    planned = plan(parse_config(noisy, "test"))[0]
    frame, at_s = frame_of(pings[0]), np.array([[planned["boundaries"][0]["time_s"]]])
    stacked = [frame.from_real(np.pad(ping.traces["ctn"][:1], ((0, 0), (frame.margin,) * 2))) for ping in pings]
    rig = survey_of(parse_config(noisy, "test"))
    beams = [sum_hydrophones(p, baseband_of(p, "ctn"), p.slopes, rig).baseband[None] for p in pings]
    quiet, gains_db = (frame.time_s > 0.225) & (frame.time_s < 0.245), []
    for traces in ([baseband_of(p)[:1] for p in pings], stacked, beams):
        echo = np.mean([analytic_at(frame, trace, at_s) for trace in traces])
        gains_db.append(decibels(abs(echo) ** 2 / np.var(np.array(traces)[:, 0, quiet], axis=0).mean()))
    print("Compression, pings, hydrophones:", np.diff(gains_db, prepend=0).round(1), planned["gains_db"])
    np.testing.assert_allclose(np.diff(gains_db, prepend=0), list(planned["gains_db"].values()), atol=1.5)


def test_levels_in_decibels_set_the_snr_and_a_plan_says_what_it_assumed(tmp_path, capsys):
    figures = plan(parse_config(case_b(simulation={"source_level_db": 170, "noise_level_db": 80}), "test"))[0]
    assert figures["snr_db"] == pytest.approx(170 + decibels((0.305 / 75.7) ** 2) - 80 - decibels(800), abs=0.2)
    assert main(["plan", str(saved(case_b(simulation=None), tmp_path / "survey.toml")), "--snr", "-40"]) == 0
    said = capsys.readouterr().out
    assert "set --depth to yours" in said
    assert "not seen" in said
    assert "not resolved" in said


def test_a_trial_with_no_stated_layers_is_a_waveform_inversion():
    plan_of = design.Design(survey="case-b", snr_db=[10.0], layers="auto", objective=["l2"], truth="simulation")
    long_enough = case_b(array={"spacing_m": 5.0})  # the preset's streamer resolves no speed on so short a line
    record = run_trial(plan_of, as_written(parse_config(long_enough, "test")), 10.0, 24, 0)
    found, key = record["estimates"]["l2"], "layer1_thickness_m"
    assert found["values"]["water_depth_m"] == pytest.approx(50, abs=0.2)
    assert abs(found["values"][key] - record["truth"][key]) < 3 * found["sigma"][key] < 0.15 * record["truth"][key]
    assert not record["wrong_cycle"]
