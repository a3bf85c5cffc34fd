"""Configs, simulated lines and real runs for the tests."""

import contextlib
import copy
import csv
import io
import json
import subprocess
import sys
import time
import tomllib
from datetime import datetime
from pathlib import Path

import numpy as np
import psutil
import tomli_w

import configs
from streaming.messages import Note, Ping
from streaming.stage import run_stages
from towline.cli import main
from towline.config.loading import parse_config
from towline.wiring import devices, simulation
from towline.wiring.chain import build_stage

SHARED = Path(__file__).resolve().parents[2] / "shared"
TOWLINE = [sys.executable, "-m", "towline"]


def merged(base, changes):
    """Tables merge, anything else replaces, and None deletes."""
    out = copy.deepcopy(base)
    for key, value in changes.items():
        if value is None:
            out.pop(key, None)
        else:
            out[key] = merged(out[key], value) if isinstance(value, dict) and isinstance(out.get(key), dict) else value
    return out


def preset(name, **changes):
    return merged(tomllib.loads(configs.preset(name).read_text()), changes)


def case_b(pings=12, **changes):
    return merged(preset("case-b", simulation={"pings": pings, "pace": 0, "snr_db": 6}), changes)


def valley(pings, **changes):
    """The demo's mud and sand, without its peat and gas."""
    mud, *_, sand = preset("demo")["simulation"]["layer"]
    return merged(preset("demo", simulation={"pings": pings, "pace": 0, "layer": [mud, sand]}), changes)


def small(pings=30, **changes):
    """Case B with a short pulse and few hydrophones: four pings a second, each quick to process."""
    source = {"duration_s": 0.08, "taper": 0.3, "interval_s": 0.25, "record_s": 0.16}
    array = {"channels": 6, "spacing_m": 5.0, "reference_channel": 7}
    return merged(case_b(pings, source=source, array=array, ctn={"pings": 6}, simulation={"snr_db": 20}), changes)


def saved(table, path):
    path.write_text(tomli_w.dumps(table))
    return path


def simulate(table):
    """Blocks, their stream, and the truth."""
    config = parse_config(table, "test")
    device = devices.open_device(config)
    blocks = [block for messages in iter(device.read, None) for block in messages]
    emissions_s = [device.emission_s(number) for number in range(table["simulation"]["pings"])]
    return blocks, devices.live_stream(config), simulation.truth(config, device.sea, emissions_s)


def process(table, messages, stream=None, until="inversion"):
    """Pings, and notes by their code, from the stages in this process."""
    config = parse_config(table, "test")
    names = config.stage_names()[: config.stage_names().index(until) + 1]
    out = list(run_stages([build_stage(name, config, stream) for name in names], messages))
    return [m for m in out if isinstance(m, Ping)], {m.code: m for m in reversed(out) if isinstance(m, Note)}


def survey(table, told=None, until="inversion"):
    """Simulate `table`, and process it under `told` if that is another config."""
    blocks, stream, truth = simulate(table)
    return *process(told or table, blocks, stream, until), truth


def errors(estimates, truth, name):
    """Error and sigma of each (ping number, values, sigma)."""
    true = np.broadcast_to(truth["truth"][name], truth["pings"])
    return np.array([(values[name] - true[number], sigma[name]) for number, values, sigma in estimates]).T


def assert_finds_the_seabed(estimates, truth, tolerance=1.0):
    for name, most in (
        ("water_depth_m", 0.3),
        ("layer1_thickness_m", 0.3),
        ("layer1_vp_m_s", 22),
        ("layer1_density_kg_m3", 45),
    ):
        error, sigma = errors(estimates, truth, name)
        assert np.sqrt(np.mean(error**2)) < most * tolerance, name
        assert np.sqrt(np.mean((error / sigma) ** 2)) < 2.5, name
        assert np.median(sigma) < most * tolerance, name


def of_pings(pings):
    return [(ping.number, ping.estimate.values, ping.estimate.sigma) for ping in pings]


def of_rows(rows):
    return [(row["ping"], row["values"], row["sigma"]) for row in rows]


def towline(*arguments, **options):
    return subprocess.run([*TOWLINE, *map(str, arguments)], capture_output=True, text=True, timeout=400, **options)


def called(*arguments):
    """A command that starts no process, in this one: its status, and all that it printed."""
    with contextlib.redirect_stdout(printed := io.StringIO()), contextlib.redirect_stderr(printed):
        try:
            status = main.main([str(argument) for argument in arguments])
        except SystemExit as exit:
            status = exit.code
    return status, printed.getvalue()


def refused(*arguments):
    status, printed = called(*arguments)
    assert (status, len(printed.splitlines())) == (2, 1), printed
    return printed


@contextlib.contextmanager
def started(*arguments, prefix=(), program=TOWLINE, **options):
    """A running command; whatever is left of it is killed on the way out."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*prefix, *program, *map(str, arguments)], **pipes, **options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(psutil.Error):
                for child in psutil.Process(process.pid).children(recursive=True) if process.poll() is None else ():
                    child.kill()
            process.kill()


def address(process):
    """Of the monitor, which a command prints first."""
    line = process.stdout.readline()
    assert line.startswith("The monitor is at http://127.0.0.1:"), line or process.stderr.read()
    return line.split()[4]


def finished(process, status=0, timeout=120):
    out, err = process.communicate(timeout=timeout)
    assert process.returncode == status, err
    assert "Traceback" not in err
    return out + err


def wait_until(condition, timeout=120):
    deadline = time.monotonic() + timeout
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return found


def json_lines(path):
    text = path.read_text() if path.exists() else ""
    return [json.loads(line) for line in text[: text.rfind("\n") + 1].splitlines()]


def rows(folder):
    return json_lines(folder / "estimates.jsonl")


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def warnings(folder):
    return {warning["code"]: warning for warning in summary(folder)["warnings"]}


def pids(folder):
    return json.loads((folder / "processes.json").read_text())


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def same_results(one, other):
    names = ("estimates.jsonl", "horizons.csv", "matched.sgy", "ctn.sgy", "primaries.sgy", "history.bin")
    return [name for name in names if (one / name).read_bytes() != (other / name).read_bytes()] == []


def logged(folder, *kinds):
    with (folder / "events.csv").open(encoding="utf-8", newline="") as file:
        return [row for row in csv.DictReader(file) if not kinds or row["kind"] in kinds]


def seconds(utc):
    return datetime.fromisoformat(utc).timestamp()
