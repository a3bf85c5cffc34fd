"""Lines over the ground that surveyors meet, made by another program, through the whole chain and its scorer."""

import subprocess
import sys

import pytest

from tests.towline.test_open_sea import assert_holds, replayed

# Each is a site or a real log, a rig and a seed. None played a part in choosing the settings.
TWELVE = (
    ("sand", "sparker", 901),
    ("mud", "chirp", 902),
    ("harbour", "boomer", 903),
    ("rock", "boomer", 904),
    ("gas", "chirp", 905),
    ("shelf", "sparker", 906),
    ("iodp-1326a", "sparker", 907),
    ("iodp-1517a", "chirp", 908),
    ("borssele-wfs1-2", "boomer", 909),
    ("sand", "chirp", 910),
    ("mud", "boomer", 911),
    ("gas", "sparker", 912),
)


def line_and_results(shared, folder, site, rig, seed):
    log, line = shared / f"real/logs/{site}.csv", folder / f"{site}-{rig}-{seed}"
    ground = log if log.exists() else site
    subprocess.run([sys.executable, shared / "tools/sites.py", ground, rig, str(seed), line], check=True)
    return line, replayed(line, line / "results")


def test_a_site_scores(shared, tmp_path):
    assert_holds(shared / "score-site", *line_and_results(shared, tmp_path, *TWELVE[2]))


@pytest.mark.long
@pytest.mark.timeout(3000)
@pytest.mark.xfail(strict=True, reason="two lines fall short, as docs/results.md gives")
def test_twelve_sites_score_together(shared, tmp_path):
    assert_holds(
        shared / "score-site", *(path for each in TWELVE for path in line_and_results(shared, tmp_path, *each))
    )
