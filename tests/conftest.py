import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as in the stages' own processes

import pytest
from hypothesis import settings

from tests.support import SHARED

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="run the endurance tests at their full length")
    parser.addoption("--no-skips", action="store_true", help="fail any test that would skip for want of data or a tool")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if (
        report.skipped
        and item.config.getoption("--no-skips")
        and (SHARED.is_dir() or "shared" not in str(report.longrepr))
    ):
        report.outcome, report.longrepr = "failed", f"skipped, under --no-skips: {report.longrepr}"
    return report


@pytest.fixture
def long(request):
    return request.config.getoption("--long")


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the shared test data are not beside the checkout")
    return SHARED
