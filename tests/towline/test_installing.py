"""Names that are not UTF-8, and kernels that an upgrade has outdated."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import geoacoustics
import towline as api
from tests.support import called, rows, saved, small, towline

CALLEE = "from geoacoustics.dsp.compiling import compiled\n@compiled()\ndef inner(): return %d\n"
CALLER = "from geoacoustics.callee import compiled, inner\n@compiled()\ndef outer(): return inner()\n"


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
def test_files_and_folders_may_have_names_in_latin_1(tmp_path):
    (folder := tmp_path / os.fsdecode(b"campa\xf1a")).mkdir()
    name, config = os.fsdecode(b"l\xednea"), saved(small(8, inversion=None), folder / "a.toml")
    assert called("simulate", config, "--pings", 8, "--out", folder)[0] == 0
    wav, live, line = (folder / "recording.wav").rename(folder / f"{name}.wav"), folder / "live", folder / f"{name}.sgy"
    for command in (
        ["run", config, "--no-monitor", "--out", live],
        ["replay", wav, "--config", config, "--out", folder / "a"],
    ):
        assert (done := towline(*command, errors="replace")).returncode == 0, done.stderr
    shutil.copy(live / "matched.sgy", line)
    assert (done := towline("replay", line, "--out", folder / name, errors="replace")).returncode == 0, done.stderr
    assert (len(rows(folder / name)), len(api.read(line).data), len(api.read(wav).data)) == (8, 48, 7)
    for command in (
        ["info", line],
        ["init", wav, "--out", folder / "b.toml"],
        ["report", folder / name],
        ["export", folder / name],
    ):
        assert (done := towline(*command, errors="replace")).returncode == 0, done.stderr


def test_an_upgrade_renews_a_kernel_whose_own_file_is_unchanged(tmp_path):
    package = shutil.copytree(
        Path(geoacoustics.__file__).parent, tmp_path / "geoacoustics", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "caller.py").write_text(CALLER)
    clean = {name: value for name, value in os.environ.items() if name not in ("TOWLINE_KERNELS", "NUMBA_CACHE_DIR")}
    for release in (1, 22):
        (package / "callee.py").write_text(CALLEE % release)
        command = [sys.executable, "-c", "from geoacoustics.caller import outer; print(outer())"]
        assert subprocess.check_output(command, cwd=tmp_path, env=clean, text=True) == f"{release}\n"
        assert len(list(package.glob("__pycache__/kernels-*/*/caller*.nbi"))) == 1
