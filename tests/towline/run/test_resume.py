"""`towline run --resume` after an end, a kill and a power cut, with the log of events through them all."""

import os
import signal
import time

import numpy as np
import pytest

import towline as api
from tests.support import (
    called,
    finished,
    logged,
    merged,
    pids,
    refused,
    rows,
    same_results,
    saved,
    seconds,
    small,
    started,
    summary,
    towline,
    wait_until,
    warnings,
)
from tests.towline.run.test_terminal import on_a_terminal

TABLE = small(
    simulation={"pings": None, "pace": 1}, navigation={"simulated_start_deg": [60, 5]}, recording={"file_s": 3}
)
GROWING = ("estimates.jsonl", "horizons.csv", "ctn.sgy", "history.bin")


def power_cut(out):
    """Each file that was open loses its end, or ends in what was never written."""
    for name, lost in (("estimates.jsonl", 300), ("horizons.csv", 7), ("ctn.sgy", 5000), ("history.bin", 11)):
        os.truncate(out / name, (out / name).stat().st_size - lost)
    for name in ("events.csv", "recording/events.jsonl"):
        with (out / name).open("ab") as file:
            file.write(b'{"ver' + bytes(200))
    with max(out.glob("recording/*.wav")).open("r+b") as file:
        file.truncate(max(file.seek(0, os.SEEK_END) - 1001, 58))
        file.seek(54)
        file.write(bytes(4))


def test_a_run_goes_on_after_a_power_cut_and_after_its_end(tmp_path):
    with on_a_terminal(tmp_path, merged(TABLE, {"supervision": {"checkpoint_s": 0.5}})) as (run, out, *_):
        config = tmp_path / "survey.toml"
        assert "still going on" in refused("run", config, "--out", out, "--resume")
        assert called("control", out, "start-line", "7", "North", "1") == (0, "Done.\n")
        wait_until(lambda: rows(out)[-1]["line"] == 7)
        os.kill(pids(out)["inversion"], signal.SIGSTOP)  # so that pings are recorded and not processed
        time.sleep(2)
        assert called("control", out, "mute")[0] == 0
        time.sleep(1.5)
        assert called("control", out, "mark", "=whale, 2")[0] == 0
        wait_until(lambda: logged(out, "mark"), 2)
        for pid in (run.pid, *pids(out).values()):
            os.kill(pid, signal.SIGKILL)
        run.wait()
    power_cut(out)
    kept, delivered = {name: (out / name).read_bytes() for name in GROWING}, len(rows(out))

    with started("run", config, "--out", out, "--resume", "--no-monitor") as run:
        wait_until(lambda: logged(out, "gap"))
        time.sleep(1)
        assert "WARNING: this run has already used line 7" in called("control", out, "start-line", "7")[1]
        assert called("control", out, "unmute")[0] == 0
        wait_until(lambda: len(rows(out)) > delivered + 22)
        assert called("control", out, "stop")[0] == 0
        finished(run)
    assert all((out / name).read_bytes().startswith(content) for name, content in kept.items())
    kept, first = {name: (out / name).read_bytes() for name in GROWING}, summary(out)

    saved(merged(TABLE, {"ctn": {"pings": 4}}), config)
    assert towline("run", config, "--out", out, "--resume", "--duration", 3, "--no-monitor").returncode == 0
    assert all((out / name).read_bytes().startswith(content) for name, content in kept.items())
    lines, gaps = rows(out), summary(out)["gaps"]
    assert "from_the_start" not in warnings(out)
    assert [row["ping"] for row in lines] == list(range(first["pings"] + 11))
    assert [gap["cause"] for gap in gaps] == ["the run was stopped"] * 2
    assert abs(seconds(lines[-1]["utc"]) - time.time()) < 15

    kinds = ["start_line", "mute", "mark", "gap", "start_line", "unmute", "stop", "set", "gap"]
    assert [row["kind"] for row in logged(out, *kinds)] == kinds
    (mute,), (mark,), (unmute,) = (logged(out, kind) for kind in ("mute", "mark", "unmute"))
    last = max(row["ping"] for row in lines if row["utc"] <= mute["utc"])
    assert (last > delivered + 6, lines[last]["line_name"], lines[last + 1]["utc"] > unmute["utc"]) == (
        True,
        "North 1",
        True,
    )
    assert (mark["text"], mark["line"], int(mark["ping"])) == ("'=whale, 2", "7", last)
    sailed_m = (float(mark["latitude_deg"]) - lines[last]["latitude_deg"]) * 111_412
    since_s = seconds(mark["utc"]) - seconds(lines[last]["utc"])
    assert (since_s > 1.4, sailed_m) == (True, pytest.approx(TABLE["tow"]["speed_m_s"] * since_s, abs=0.2))
    resumed = gaps[0]["sample"] + gaps[0]["samples"]
    assert np.abs(api.read(out).data[6, resumed : resumed + 4000]).max() < 0.01

    assert towline("replay", out, "--out", tmp_path / "again").returncode == 0
    assert same_results(out, tmp_path / "again")
    assert called("export", tmp_path / "again")[0] == called("report", out)[0] == 0
    assert logged(tmp_path / "again/export", "mark") == [mark]
    assert "=whale, 2" in (out / "report.html").read_text()


@pytest.mark.xdist_group("sailed")
@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"array": {"spacing_m": 4.0}}, "array.spacing_m"),
        ({"source": {"stop_hz": 900}}, "source.stop_hz"),
        ({"device": {"sample_rate_hz": 8000}}, "device.sample_rate_hz"),
        ({"output": {"sections": []}}, "output.sections"),
    ],
)
def test_a_config_that_no_longer_fits_is_refused_by_its_key(results, tmp_path, change, key):
    before = {path: path.read_bytes() for path in results.rglob("*") if path.is_file()}
    config = saved(merged(small(24), change), tmp_path / "a.toml")
    assert f"a.toml: {key} is" in refused("run", config, "--out", results, "--resume")
    assert before == {path: path.read_bytes() for path in results.rglob("*") if path.is_file()}
    assert "no live run" in refused("run", config, "--out", tmp_path / "none", "--resume")


@pytest.mark.xdist_group("sailed")
def test_pings_whose_samples_were_lost_stay_delivered_and_keep_their_numbers(results, tmp_path):
    (wav,), before = results.glob("recording/*.wav"), rows(results)
    os.truncate(wav, wav.stat().st_size * 3 // 4)
    config = saved(small(8), tmp_path / "a.toml")
    assert towline("run", config, "--out", results, "--resume", "--no-monitor").returncode == 0
    assert (rows(results)[:24], [row["ping"] for row in rows(results)]) == (before, list(range(32)))
    assert api.read(results / "ctn.sgy").data.shape[0] == 32 * 6
