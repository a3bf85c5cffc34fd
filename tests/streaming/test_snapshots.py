"""A large saved state goes through a file, and no file outlives its use."""

import numpy as np

from streaming import snapshots, wire
from streaming.pipeline import Pipeline, StageSpec

STATE = {"window": np.arange(snapshots.LARGE_BYTES // 8 + 1), "none": np.zeros((0, 3)), "name": "a"}


def stored(folder):
    return snapshots.set_aside(wire.encode("state", STATE, state=True), str(folder))


def test_it_comes_back_whole_from_its_file_or_with_no_room_for_one(tmp_path):
    for folder, files in ((tmp_path, 1), (tmp_path / "gone", 0)):
        snapshot = stored(folder)
        assert (snapshots.path_of(snapshot) is not None) == files
        np.testing.assert_equal(wire.decode(snapshots.frames_of(snapshot), state=True)[1]["body"], STATE)


def test_only_the_last_whole_checkpoint_keeps_its_files(tmp_path):
    line = Pipeline([StageSpec("one", ""), StageSpec("other", "")])
    for number, name in ((1, "one"), (1, "other"), (2, "one"), (2, "other"), (3, "one")):
        line.save(number, name, stored(tmp_path))
    line.begin_epoch()
    assert set(tmp_path.iterdir()) == {snapshots.path_of(each) for each in line.saved.values()}
    assert len(line.saved) == 2
