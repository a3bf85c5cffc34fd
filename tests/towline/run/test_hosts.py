"""A chain across two network namespaces, made here and joined only to each other."""

import json
import os
import shutil
import subprocess
import sys

import psutil
import pytest

from tests.support import finished, pids, rows, same_results, saved, small, started, towline, wait_until, warnings

SHIP, RACK = "10.77.0.1", "10.77.0.2"
LISTENER = """
import json, sys, zmq
from pathlib import Path
from streaming.sockets import Endpoint, Sockets
from streaming.taps import Subscriber
address, key = json.loads(Path(sys.argv[1]).read_text())["taps"]
taps = [Subscriber(Sockets(keys=keys or None), Endpoint(address, keys and key), [""]) for keys in sys.argv[2:]]
print([bool(tap.newest(2)) for tap in taps])
"""


@pytest.fixture
def hosts():
    if not shutil.which("ip") or os.geteuid():
        pytest.skip("network namespaces need root and iproute2")
    ship, rack = f"towline-ship-{os.getpid()}", f"towline-rack-{os.getpid()}"
    steps = [f"netns add {ship}", f"netns add {rack}", f"-n {ship} link add wire type veth peer name wire netns {rack}"]
    for name, address in ((ship, SHIP), (rack, RACK)):
        steps += [
            f"-n {name} addr add {address}/24 dev wire",
            f"-n {name} link set wire up",
            f"-n {name} link set lo up",
        ]
    try:
        for step in steps:
            subprocess.run(["ip", *step.split()], check=True)
        yield ("ip", "netns", "exec", ship), ("ip", "netns", "exec", rack)
    finally:
        for name in (ship, rack):
            subprocess.run(["ip", "netns", "delete", name])


def test_stages_run_on_another_host_and_only_listed_keys_get_in(hosts, tmp_path):
    on_ship, on_rack = hosts
    assert towline("keys", tmp_path / "keys", "ship", "rack").returncode == 0
    assert towline("keys", tmp_path / "other", "stranger").returncode == 0
    stranger = tmp_path / "other/stranger"
    shutil.copy(tmp_path / "keys/rack/supervisor.key", stranger)  # it knows the public key, and is on no list
    table = small(
        None,
        simulation={"pace": 1},
        network={"host": SHIP, "port": 5710, "keys": "keys/ship", "remote": ["daq", "ctn"]},
    )
    config, out = saved(table, tmp_path / "a.toml"), tmp_path / "out"
    impatient = saved(table | {"supervision": {"connect_s": 3}}, tmp_path / "b.toml")

    def node(stage, keys=tmp_path / "keys/rack", config=config):
        return started("node", config, "--stage", stage, "--host", RACK, "--keys", keys, prefix=on_rack)

    with started("run", config, "--out", out, prefix=on_ship) as run, node("daq") as daq, node("ctn") as ctn:
        wait_until(lambda: len(rows(out)) > 5)
        with node("ctn", stranger, impatient) as intruder:
            listening = [
                *on_rack,
                sys.executable,
                "-c",
                LISTENER,
                out / "run.json",
                tmp_path / "keys/rack",
                stranger,
                "",
            ]
            assert subprocess.run(listening, capture_output=True, text=True).stdout == "[True, False, False]\n"
            assert "an unlisted key gets no answer" in finished(intruder, status=1)
        victim, count = psutil.Process(pids(out)["ctn"]), len(rows(out))
        assert victim.ppid() == ctn.pid
        victim.kill()
        wait_until(lambda: len(rows(out)) > count + 20)
        assert json.loads((out / "run.json").read_text())["control"][0] == f"tcp://{SHIP}:5710"
        with started("control", out, "stop", prefix=on_ship) as control:
            finished(control)
        for process in (run, daq, ctn):
            finished(process)
    assert warnings(out)["restart"]["count"] == 1
    assert towline("replay", out, "--out", tmp_path / "again").returncode == 0
    assert same_results(out, tmp_path / "again")
