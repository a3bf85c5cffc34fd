import numpy as np
import pytest
from scipy import signal

from geoacoustics.earth.pulses import chirp
from sim_hardware.geology import Relief
from sim_hardware.loop import Convolver
from tests.processors.inversion.test_inversion import layer
from tests.support import assert_finds_the_seabed, case_b, merged, of_pings, preset, simulate, small, survey
from towline.config.loading import parse_config
from towline.wiring import simulation


def samples(table):
    return np.concatenate([block.samples for block in simulate(table)[0]], axis=1)


def test_a_seed_fixes_every_sample_whatever_the_blocks():
    table = small(3, simulation={"wind_m_s": 10, "seabed_rms_slope_deg": 20, "faults": {"spikes_per_s": 3}})
    assert np.array_equal(samples(table), samples(merged(table, {"simulation": {"pace": 1000}})))
    assert not np.array_equal(samples(table), samples(merged(table, {"simulation": {"seed": 1}})))


def test_snr_is_the_seabeds_power_over_the_noise_in_the_band():
    quiet, noisy = (samples(case_b(3, simulation={"snr_db": snr_db}))[0] for snr_db in (100, -5))
    pulse = chirp(200, 1000, 1, 0.1, 5000)
    direct = [
        np.abs(signal.hilbert(signal.correlate(trace, pulse, "valid"))).max() / np.sum(pulse**2)
        for trace in (quiet, noisy)
    ]
    noise = noisy - quiet * direct[1] / direct[0]
    reflection = 0.308  # of case B's seabed at 7.6°
    echo = direct[1] * np.hypot(10, 5) / np.hypot(10, 75) * reflection
    assert 10 * np.log10(echo**2 * np.mean(pulse**2) / (noise.var() * 800 / 2500)) == pytest.approx(-5, abs=0.3)


def test_relief_is_smooth_between_points_level_beyond_and_steps_at_a_fault():
    relief = Relief([(0, 10), (50, 20), (50, 5), (100, 0)])
    np.testing.assert_allclose(relief.at(np.array([-5, 25, 49.999, 50.001, 200]))[0], [10, 15, 20, 5, 0], atol=1e-3)


def test_a_layer_that_has_pinched_out_is_not_heard():
    quiet = {"snr_db": 100}
    gone = samples(small(1, simulation=quiet | {"layer": [layer(0.0, 1600.0, 0.0, 1300.0), layer()]}))
    never = samples(small(1, simulation=quiet | {"layer": [layer()]}))
    np.testing.assert_allclose(gone[0] / np.abs(gone[0]).max(), never[0] / np.abs(never[0]).max(), atol=2e-3)


def test_the_loop_convolves_whatever_is_really_emitted():
    sea = simulation.build_sea(parse_config(small(), "test"), 5000.0)
    drive = np.zeros(4000, np.float32)
    drive[700:1000] = np.random.default_rng(0).uniform(-0.5, 0.5, 300)
    convolver = Convolver(sea, 200, 0.25)
    heard = np.concatenate([convolver.hear(first, drive[first : first + 200]) for first in range(0, 4000, 200)], axis=1)
    np.testing.assert_allclose(
        heard[:-1], signal.fftconvolve(sea.response(0, 0), drive[None], axes=1)[:, :4000], atol=1e-5
    )
    assert np.array_equal(heard[-1], np.roll(drive, sea.frame.margin))


FAULTS = {
    "dead and reversed": (
        {"dead_channels": [1, 2], "reversed_channels": [3, 9]},
        {"dead_channel_1", "dead_channel_2", "reversed_channel_3", "reversed_channel_9"},
    ),
    "hum": ({"hum_hz": [50, 350, 650], "hum_db": 20}, {"hum", "hum_in_band"}),
    "spikes": ({"spikes_per_s": 2}, {"spikes"}),
    "clipping": ({"overdrive_db": 12}, {"clipping"}),
    "dropouts": ({"dropouts_s": [[4.5, 0.05], [9.3, 0.4]]}, {"gap"}),
    "clock drift": ({"clock_drift_ppm": 150}, {"clock_drift"}),
    "none": ({}, set()),
}


@pytest.mark.parametrize("reference", [16, None], ids=["reference", "direct"])
@pytest.mark.parametrize("name", FAULTS)
def test_the_chain_finds_reports_and_survives_each_fault(name, reference):
    faults, codes = FAULTS[name]
    pings, notes, truth = survey(
        case_b(array={"reference_channel": reference}, simulation={"faults": faults, "heave_m": 0.25})
    )
    assert set(notes) == codes
    assert len(pings) == 12
    assert_finds_the_seabed(of_pings(pings), truth, tolerance=1.5)
    assert not any("poor_fit" in ping.flags for ping in pings)


def test_reverberation_buries_nothing_in_case_b():
    rough = {"wind_m_s": 6, "seabed_rms_slope_deg": 20, "seabed_scattered_share": 0.1}
    pings, _, truth = survey(case_b(simulation=rough))
    assert_finds_the_seabed(of_pings(pings), truth, tolerance=4)


def test_a_soft_start_does_not_disturb_the_estimates():
    pings, _, truth = survey(case_b(16, device={"soft_start_s": 15}, simulation={"snr_db": 20}))
    assert np.abs(pings[0].traces["matched"]).max() < 0.05 * np.abs(pings[-1].traces["matched"]).max()
    assert_finds_the_seabed(of_pings(pings[3:]), truth)


def test_case_a_shows_its_seabed_through_reverberation():
    pings, _, truth = survey(preset("case-a", simulation={"pings": 14, "pace": 0}))
    depths = [(ping.estimate.values["water_depth_m"], ping.estimate.sigma["water_depth_m"]) for ping in pings]
    assert len(pings) == truth["pings"]
    # A band of 50 Hz cannot part the seabed's echo from its ghosts, and the sigma must say so.
    assert all(abs(depth_m - 200) < 2 * sigma_m < 80 for depth_m, sigma_m in depths)
