"""A grid of simulated streamer lines through the whole chain, over a ground that varies both ways."""

import numpy as np
import pytest

from tests.support import preset, saved, towline
from tests.towline.products.maps.test_map import cells, mapped
from tests.towline.products.sites import degrees

PINGS, PLACES_M = 130, (15, 60, 105)


def thickness_m(east_m, north_m):
    return 4.5 + 0.008 * north_m + 0.5 * np.sin(east_m / 45)


def speed_m_s(east_m, north_m):
    return 1540 + 0 * east_m


def density_kg_m3(east_m, north_m):
    return 1550 + 0 * east_m


@pytest.mark.long
def test_the_maps_lie_within_two_sigma_of_the_ground(tmp_path):
    along_m = np.arange(-80.0, 220, 10)
    for seed, (course_deg, across_m) in enumerate((course, across) for course in (90, 0) for across in PLACES_M):
        order = slice(None, None, 1 if course_deg else -1)
        east_m, north_m = np.broadcast_arrays(*(along_m, across_m)[order])
        start = [float(each) for each in degrees(*(0.0, float(across_m))[order])][::-1]
        table = preset("demo", navigation={"simulated_start_deg": start, "simulated_course_deg": course_deg})
        sea = table["simulation"]
        sea |= {"pings": PINGS, "pace": 0, "seed": seed, "water_depth_m": np.c_[along_m, 20 + 0.006 * east_m].tolist()}
        sea["layer"][0] |= {"thickness_m": np.c_[along_m, thickness_m(east_m, north_m)].tolist(), "vp_m_s": 1540}
        sea["layer"][1]["thickness_m"] = 6.0
        config = saved(table, tmp_path / "survey.toml")
        done = towline("run", config, "--out", tmp_path / f"site/line{seed}", "--no-monitor")
        assert done.returncode == 0, done.stderr
    mapped(tmp_path / "site")
    for key, truth in {"thickness_m": thickness_m, "vp_m_s": speed_m_s, "density_kg_m3": density_kg_m3}.items():
        east_m, north_m, value, sigma = cells(tmp_path / f"site/map/layer1_{key}.tif")
        within = np.mean(np.abs(value - truth(east_m, north_m)) < 2 * sigma)
        print(f"{key}: {within:.1%} of {len(value)} cells; median sigma {np.median(sigma):.3g}")
        assert within >= 0.9
