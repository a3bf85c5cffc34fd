"""An imaged line gives the same files on any number of threads, and through a kill; and it resumes."""

import os

from tests.support import finished, merged, pids, preset, rows, saved, started, towline, wait_until, warnings

FILES = ("estimates.jsonl", "geometry.jsonl", "primaries.sgy", "image.sgy", "impedance.sgy")


def test_threads_and_a_kill_change_no_result(tmp_path):
    array = {"channels": 40, "spacing_m": 1.0, "reference_channel": 41}  # so that states go by way of files
    table = preset("demo", array=array, simulation={"pings": 130, "pace": 0}, navigation=None)
    one, four = (
        saved(merged(table, {"supervision": {"threads": count, "checkpoint_s": 0.3}}), tmp_path / f"{count}.toml")
        for count in (1, 4)
    )
    calm, rough = tmp_path / "calm", tmp_path / "rough"
    assert towline("run", one, "--out", calm, "--no-monitor").returncode == 0
    environment = os.environ | {"TMPDIR": str(scratch := tmp_path / "t")}
    scratch.mkdir()
    with started("replay", calm, "--config", four, "--out", rough, "--speed", 3, env=environment) as run:
        wait_until(lambda: rows(rough) and list(scratch.glob("*/state-*")), timeout=300)
        os.kill(pids(rough)["inversion"], 9)
        finished(run, timeout=300)
    assert "restart" in warnings(rough)
    assert [name for name in FILES if (calm / name).read_bytes() != (rough / name).read_bytes()] == []
    assert not list(scratch.iterdir())
    assert towline("run", one, "--out", calm, "--resume", "--duration", 2, "--no-monitor").returncode == 0
    assert (len(rows(calm)) > 130, "from_the_start" in warnings(calm)) == (True, False)
