import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as in the stages' own processes

import shutil
import signal

import pytest
from hypothesis import settings

from tests.support import SHARED, saved, small, towline

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it, and so would our commands
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# What `pytest -m quick` runs, besides the tests that carry that mark themselves. It must stay under a minute.
QUICK = (
    "tests/daq/test_navigation.py",
    "tests/geoacoustics/inversion",
    "tests/geoacoustics/dsp/test_kernels.py",
    "tests/geoacoustics/forward",
    "tests/processors/ctn",
    "tests/processors/suppression",
    "tests/streaming/test_wire.py",
    "tests/towline/config/test_config.py",
)
# What only `pytest --slow` runs, as .ci/run does after the rest. The plain command must stay under 15 minutes.
SLOW = (
    "tests/docs/test_manual.py::test_its_commands_and_examples_work[survey]",
    "tests/towline/long_range/test_live.py",
    "tests/towline/monitor/test_live_screen.py",
    "tests/towline/run/test_hosts.py",
    "tests/towline/run/test_live.py::test_kills_and_pauses",
    "tests/towline/run/test_resume.py",
    "tests/towline/run/test_threads.py",
    "tests/towline/studies/test_studies.py",
    "tests/towline/products/maps/test_map.py::test_the_lake_survey_ties",
    "tests/towline/test_open_sea.py",
    "tests/towline/test_shared_data.py",
    "tests/towline/test_sites.py",
)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="run the slow tests, and no others")
    parser.addoption("--long", action="store_true", help="run the endurance tests at their full length")
    parser.addoption("--no-skips", action="store_true", help="fail any test that would skip for want of data or a tool")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if (
        report.skipped
        and not hasattr(report, "wasxfail")
        and item.config.getoption("--no-skips")
        and (SHARED.is_dir() or "shared" not in str(report.longrepr))
    ):
        report.outcome, report.longrepr = "failed", f"skipped, under --no-skips: {report.longrepr}"
    return report


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.nodeid.startswith(QUICK):
            item.add_marker("quick")
    if not config.getoption("--long"):
        items[:] = [item for item in items if not item.get_closest_marker("long")]
        if config.args_source != config.ArgsSource.ARGS or config.getoption("--slow"):  # a test that is named is run
            items[:] = [item for item in items if item.nodeid.startswith(SLOW) == config.getoption("--slow")]


@pytest.fixture
def long(request):
    return request.config.getoption("--long")


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the shared test data are not beside the checkout")
    return SHARED


@pytest.fixture(scope="session")
def sailed(tmp_path_factory):
    """A finished run with positions, for tests that only read it. They share the xdist group of this name."""
    folder = tmp_path_factory.mktemp("sailed")
    table = small(24, navigation={"simulated_start_deg": [-33.5, 179.9999], "simulated_course_deg": 90})
    done = towline("run", saved(table, folder / "survey.toml"), "--out", folder / "results", "--no-monitor")
    assert (done.returncode, "monitor" in done.stdout) == (0, False), done.stderr
    return folder / "results"


@pytest.fixture
def results(sailed, tmp_path):
    """A copy of it, to change."""
    return shutil.copytree(sailed, tmp_path / "results")


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
