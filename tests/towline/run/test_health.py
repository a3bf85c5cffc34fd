from types import SimpleNamespace

import pytest

from towline.run.health import Health


def alarms(free_bytes, shed_at):
    """The recording takes 100 bytes a second, and the sections 900 more."""
    statuses = {"free_bytes": free_bytes, "bytes_s": 100}, {"ping_bytes": 900, "shed_at": shed_at}
    lines = [SimpleNamespace(members=[SimpleNamespace(beat={"status": each}, done=None)]) for each in statuses]
    return Health(lines, 5000.0, interval_s=1.0, warn_s=60.0).alarms()


@pytest.mark.parametrize(("shed_at", "left_s"), [(None, 10), (20, 100)])
def test_a_low_disk_is_told_first_even_if_the_sections_have_already_stopped(shed_at, left_s):
    code, text = next(iter(alarms(10_000, shed_at).items()))
    assert (code, f"only {left_s} more seconds" in text) == ("low_disk", True)


def test_freeing_space_ends_the_low_disk_alarm():
    assert list(alarms(61_000, 20)) == ["sections_stopped"]
