"""What is shelved comes back the same, from its file or from a saved state."""

import tempfile

import numpy as np
import pytest

from streaming import shelf, wire
from streaming.snapshots import frames_of, set_aside
from streaming.traces import Band

pytestmark = pytest.mark.quick


def body(seed):
    values = np.random.default_rng(seed).standard_normal((96, 2000)).astype(np.float32).view(np.complex64)
    return {"ctn": Band(values, 5, 4000, 10, 3000), "nothing": None}


@pytest.mark.parametrize("in_a_file", [True, False])
def test_it_comes_back_from_the_shelf_and_from_a_snapshot(tmp_path, monkeypatch, in_a_file):
    monkeypatch.setattr(shelf, "FILE_BYTES", 2_000_000)
    put = shelf.Shelf(1000).put
    state = {seed: put(body(seed)) for seed in range(14)}
    assert len({id(each.file) for each in state.values()}) == 5
    snapshot = set_aside(wire.encode("state", state, state=True), str(tmp_path) if in_a_file else None)
    assert len(list(tmp_path.iterdir())) == in_a_file
    restored = wire.decode(frames_of(snapshot), state=True)[1]["body"]
    for seed in (13, 0, 7):
        for back in map(shelf.taken, (state[seed], restored[seed])):
            np.testing.assert_array_equal(back["ctn"].values, body(seed)["ctn"].values)
            assert (back["ctn"].centre_bin, back["nothing"]) == (5, None)


def test_what_is_small_or_finds_no_room_stays_in_memory(tmp_path, monkeypatch):
    assert shelf.Shelf(1000).put(np.zeros(100)) is None
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    assert shelf.Shelf(1000).put(body(0)) is None
