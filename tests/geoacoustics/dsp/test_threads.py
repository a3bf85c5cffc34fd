"""Shared work gives the same on any number of threads, and keeps to its budget."""

import threading
import time

import numpy as np
import pytest

from geoacoustics.dsp import fourier, slant, threads
from streaming.cores import Cores, make_table
from tests.support import wait_until

pytestmark = pytest.mark.quick


@pytest.fixture(autouse=True)
def alone_again():
    yield
    threads.share_under(None)


def running(budget, *table):
    (cores := Cores(budget, *table)).claim(1)
    threads.share_under(cores)
    return cores


def test_helpers_join_up_to_the_budget_and_give_their_cores_back():
    cores, meeting = running(3), threading.Barrier(3, timeout=30)

    def work(part):
        if part < 3:
            meeting.wait()  # which takes three threads at once
        return part, cores.spare(), threads.shared(abs, [-part, 1])

    parts, spare, within = zip(*threads.shared(work, range(9)), strict=True)
    assert (parts, min(spare), within) == (tuple(range(9)), 0, tuple([part, 1] for part in range(9)))
    wait_until(lambda: cores.spare() == 2)


def test_another_process_takes_from_the_same_budget_until_it_waits(tmp_path):
    table = make_table(tmp_path)
    cores, other = running(2, table, 0), Cores(2, table, 1)
    other.claim(1)
    assert set(threads.shared(lambda _: threading.get_ident(), range(50))) == {threading.get_ident()}
    with other.claimed(-1):
        assert cores.spare() == 1
    assert cores.spare() == 0
    Cores(2, table, 1)  # it was killed, and has been started again
    assert cores.spare() == 1


def test_a_helpers_error_reaches_the_caller():
    cores, meeting, caller = running(2), threading.Barrier(2, timeout=30), threading.get_ident()

    def work(_):
        meeting.wait()
        if threading.get_ident() != caller:
            raise ArithmeticError

    with pytest.raises(ArithmeticError):
        threads.shared(work, range(2))
    assert threads.shared(abs, [-1, -2]) == [1, 2]
    wait_until(lambda: cores.spare() == 1)


def test_items_overlap_and_still_come_out_in_order(monkeypatch):
    monkeypatch.setattr(threads, "MIN_OVERLAP_S", 0.0)
    cores, second_done = running(2), threading.Event()

    def work(item):
        assert item or second_done.wait(30)  # the first ends only after the second
        second_done.set()
        return 10 * item

    overlap = threads.Overlap(work)
    assert list(overlap([0], waits=False)) == []
    assert [*overlap(range(1, 9), waits=False), *overlap([], waits=True)] == list(range(0, 90, 10))
    wait_until(lambda: cores.spare() == 1)


@pytest.mark.parametrize("cores", [1, 4])
def test_with_a_lag_an_item_is_made_only_after_that_earlier_result(monkeypatch, cores):
    monkeypatch.setattr(threads, "MIN_OVERLAP_S", 0.0)
    running(cores)
    overlap, results = threads.Overlap(lambda item: time.sleep(0.002) or item, lag=3), []
    for waits in (False, False, True):
        for known in overlap((len(results) for _ in range(10)), waits):
            results.append(known)
    assert len(results) == 30
    assert all(known >= index - 2 for index, known in enumerate(results))


def test_with_no_idle_core_each_item_is_done_at_once(monkeypatch):
    monkeypatch.setattr(threads, "MIN_OVERLAP_S", 0.0)
    running(1)
    overlap = threads.Overlap(lambda item: (item, threading.get_ident()))
    assert [list(overlap([item], waits=False)) for item in range(3)] == [[(n, threading.get_ident())] for n in range(3)]


def test_an_overlapped_error_comes_after_the_results_before_it(monkeypatch):
    monkeypatch.setattr(threads, "MIN_OVERLAP_S", 0.0)
    running(3)
    results = threads.Overlap(lambda item: 6 // item)([3, 2, 0, 1], waits=True)
    assert [next(results), next(results)] == [2, 3]
    with pytest.raises(ZeroDivisionError):
        next(results)


def test_a_stack_and_a_transform_are_the_same_on_four_threads_and_for_each_channel_alone():
    random = np.random.default_rng(0)
    rows = (random.standard_normal((8, 23, 1800, 2)) @ [0.2, 0.2j]).astype(np.complex64)
    for q, row in enumerate(rows):  # two events that cross, and one at each end
        for at in (900 + q, 908 - q, q, 1799 - q):
            row[:, at] += 9
    settings = np.outer(np.linspace(-2, 2, 41), np.arange(8) - 4), 0.0, 2.0, 20
    noise, many = np.full(23, 0.3), np.tile(rows[0], (20, 1))
    alone = [slant.adaptive_stack(rows[:, [c]], *settings, noise[:1]).traces[0] for c in range(23)]
    spectra = fourier.to_bins(many, 1800)
    running(4)
    np.testing.assert_array_equal(slant.adaptive_stack(rows, *settings, noise).traces, alone)
    np.testing.assert_array_equal(fourier.to_bins(many, 1800), spectra)
