import json

import pytest

from tests.support import preset
from towline.config.loading import parse_config
from towline.wiring.simulated_recording import save_truth_until


@pytest.mark.parametrize("name", ["case-b", "demo"])
def test_a_recording_with_no_samples_left_has_a_truth_of_no_pings(tmp_path, name):
    save_truth_until(parse_config(preset(name), name), 0, tmp_path)
    truth = json.loads((tmp_path / "truth.json").read_text())
    assert (truth["pings"], truth["truth"]["water_depth_m"]) == (0, [])
