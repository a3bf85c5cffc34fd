from dataclasses import replace

import msgpack
import numpy as np
import pytest

import towline
from streaming import wire
from streaming.errors import Failure
from tests import support
from tests.support import process, saved, simulate, small

MODULE = "tests.towline.wiring.test_own_stage"


class Silences:
    def __init__(self, name="matched", in_place=False):
        self.name, self.in_place = name, in_place

    def process(self, ping):
        if self.in_place:
            ping.traces[self.name][:] = 0
        yield ping if self.in_place else ping.with_traces(self.name, np.zeros(ping.shape))


class Looks:
    """Holds each ping back by one, and uses some of the interface's words for its own ends."""

    reads = 0

    def __init__(self):
        self.state = []

    def start(self, at):
        raise AssertionError

    def process(self, ping):
        yield from self.finish()
        self.state = [replace(ping, traces={name: traces * 1 for name, traces in ping.traces.items()})]

    def finish(self):
        held, self.state = self.state, []
        return held


class Misbehaves:
    def __init__(self, how):
        self.how, self.held = how, []

    def process(self, ping):
        if ping.number == 3:
            self.held = [ping] * (self.how == "reorder")
            if self.how == "shorten":
                yield ping.with_traces("matched", ping.traces["matched"][:, 1:])
        else:
            yield from [ping, *self.held]
            self.held = []


class Declares:
    def __init__(self, reads):
        self.reads = reads

    def process(self, ping):
        yield ping


@pytest.fixture(scope="module")
def line():
    return simulate(small(8))[:2]


def with_stage(kind, after, **options):
    stage = {"name": "mine", "factory": f"{MODULE}:{kind}", "after": after, "options": options}
    return small(8, stage=[stage], inversion=None)


def depths_m(pings):
    return [ping.estimate.values["water_depth_m"] for ping in pings]


@pytest.mark.parametrize(("after", "name", "in_place"), [("matched_filter", "matched", True), ("ctn", "ctn", False)])
def test_later_stages_read_what_a_stage_changes(line, after, name, in_place):
    assert depths_m(process(with_stage("Silences", after, name=name, in_place=in_place), *line)[0]) == [None] * 8


def test_a_run_whose_matched_traces_are_zeroed_ends_well_and_finds_no_depth(tmp_path):
    table = with_stage("Silences", "matched_filter") | {"inversion": small()["inversion"]}
    table["stage"][0]["factory"] = "mine:Silences"
    (tmp_path / "mine.py").write_text(
        "class Silences:\n    def process(self, ping):\n"
        "        yield ping.with_traces('matched', 0 * ping.traces['matched'])\n"
    )
    done = support.towline("run", saved(table, tmp_path / "a.toml"), "--out", tmp_path / "out", "--no-monitor")
    assert done.returncode == 0, done.stderr
    assert [row["values"]["water_depth_m"] for row in support.rows(tmp_path / "out")] == [None] * 8


def test_a_stage_that_only_looks_changes_no_result(line):
    plain = depths_m(process(small(8, inversion=None), *line)[0])
    pings, notes = process(with_stage("Looks", "matched_filter"), *line)
    assert all(plain)
    assert (depths_m(pings), list(notes)) == (plain, ["times_only"])


@pytest.mark.parametrize(
    ("how", "code", "words"),
    [("drop", "dropped_by_mine", "mine stage dropped ping 3"), ("reorder", "reordered_by_mine", "ping 3 after ping 4")],
)
def test_a_stage_that_drops_or_reorders_pings_is_named(line, how, code, words):
    notes = process(with_stage("Misbehaves", "matched_filter", how=how), *line)[1]
    assert words in notes[code].text
    assert [each for each in notes if "_by_" in each] == [code]


def test_a_stage_that_spoils_what_others_read_is_named(line):
    with pytest.raises(Failure, match="mine stage spoilt the matched traces of ping 3"):
        process(with_stage("Misbehaves", "ctn", how="shorten"), *line)


@pytest.mark.parametrize(
    ("reads", "words"),
    [("primaries", "mine stage reads primaries, which suppression adds only later"), ("macthed", "reads macthed")],
)
def test_a_chain_is_checked_before_it_starts(line, reads, words):
    with pytest.raises(towline.BadInput, match=words):
        towline.process(line[0][0].samples, with_stage("Declares", "ctn", reads=[reads]), sample_rate_hz=5000)


def test_a_public_ping_has_only_the_documented_keys_on_the_wire(line):
    ping = process(small(8, inversion=None), *line)[0][0].public()
    body = msgpack.unpackb(wire.encode("inversion", replace(ping, traces=dict(ping.traces)))[1])["body"]
    documented = "number line utc_s along_track_m position_deg rate_hz delay_s kind offsets_m traces headers dead"
    documented += " line_name fix_quality heave_m window_shift_s"
    assert set(body) == {"$", *documented.split(), "reversed", "flags", "events", "picks", "estimate"}
