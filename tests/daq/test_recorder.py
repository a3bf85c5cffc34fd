import json

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile

import towline
from daq.emitter import Emitter
from daq.recorder import Recorder
from daq.recording_source import RecordingSource
from streaming.messages import Block, Event

SAMPLES = np.random.default_rng(0).uniform(-1, 1, (3, 2500)).astype(np.float32)


def record(folder, spans, finish=True, resumed=None, after_each=lambda end: None):
    recorder = Recorder(folder, 1.0, resumed)
    for first, end in spans:
        events = tuple(
            Event(sample, "mark", {"text": f"<{sample}>"}) for sample in (100, 1100, 2100) if first <= sample < end
        )
        list(
            recorder.process(Block("array", first, 1000.0, 1.7e9, SAMPLES[:, first % 2500 :][:, : end - first], events))
        )
        after_each(end)
    if finish:
        list(recorder.finish())
    recorder.close()
    return recorder


def events_in(folder):
    source = RecordingSource([folder])
    return [
        (event.sample, event.kind)
        for blocks in iter(source.read, None)
        for block in blocks
        for event in getattr(block, "events", ())
    ]


def test_files_roll_over_and_other_tools_open_them(tmp_path):
    record(tmp_path, [(0, 700), (700, 2500)])
    files = sorted(tmp_path.glob("*.wav"))
    assert [file.name for file in files] == [f"00000{i}_20231114T22132{i}Z.wav" for i in range(3)]
    for read in (lambda file: soundfile.read(file, dtype="float32")[0], lambda file: wavfile.read(file)[1]):
        np.testing.assert_array_equal(np.concatenate([read(file) for file in files]).T, SAMPLES)
    np.testing.assert_array_equal(towline.read(tmp_path).data, SAMPLES)


def test_after_a_crash_it_carries_on_without_repeating_or_losing_anything(tmp_path):
    record(tmp_path, [(0, 1200)], finish=False)
    last = max(tmp_path.glob("*.wav"))
    last.write_bytes(last.read_bytes()[: 58 + 12 * 50 + 5])  # torn in the middle of a frame, before the second mark
    record(tmp_path, [(900, 1500), (1500, 2500)])
    np.testing.assert_array_equal(towline.read(tmp_path).data, SAMPLES)
    assert events_in(tmp_path) == [(100, "mark"), (1100, "mark"), (2100, "mark")]


def test_lost_samples_keep_their_place_as_a_listed_gap(tmp_path):
    record(tmp_path, [(0, 500), (2200, 2500)])
    np.testing.assert_array_equal(
        towline.read(tmp_path).data, SAMPLES * ((np.arange(2500) < 500) | (np.arange(2500) >= 2200))
    )
    assert events_in(tmp_path) == [(100, "mark"), (500, "gap")]


def test_a_missing_file_is_reported_and_the_rest_is_read(tmp_path):
    record(tmp_path, [(0, 2500)])
    sorted(tmp_path.glob("*.wav"))[1].unlink()
    np.testing.assert_array_equal(towline.read(tmp_path).data[:, 2000:], SAMPLES[:, 2000:])
    assert "is missing" in towline.read(tmp_path).warnings[0]


@pytest.mark.parametrize("first", [1400, 2500 * 40_000 + 700], ids=["within a file", "after a day"])
def test_a_break_takes_no_room_and_the_reader_steps_over_it(tmp_path, first):
    record(tmp_path, [(0, 1200)], finish=False)
    with max(tmp_path.glob("*.wav")).open("r+b") as file:
        file.write(bytes(58))
    record(tmp_path, [(first, first + 900)], resumed=(1200, 7))
    source = RecordingSource([tmp_path])
    blocks = [block for blocks in iter(source.read, None) for block in blocks]
    read = np.concatenate([np.arange(block.first_sample, block.end_sample) for block in blocks])
    np.testing.assert_array_equal(read, np.r_[:1200, first : first + 900])
    np.testing.assert_array_equal(np.concatenate([block.samples for block in blocks], 1), SAMPLES[:, read % 2500])
    (gap,) = (event for block in blocks for event in block.events if event.kind == "gap")
    assert (gap.sample, gap.detail["samples"], gap.detail["next_ping"]) == (1200, first - 1200, 7)
    assert sum(soundfile.info(file).frames for file in tmp_path.glob("*.wav")) < 4000


@pytest.mark.parametrize("harm", ["removed", "cut", "replaced"])
def test_harm_to_the_open_file_costs_only_what_it_held(tmp_path, harm):
    def strike(end):
        if end == 1300:
            last = max(tmp_path.glob("*.wav"))
            last.write_bytes(b"") if harm == "cut" else last.unlink()
            if harm == "replaced":
                last.mkdir()

    recorder = record(tmp_path, [(0, 1300), (1300, 1600), (1600, 2500)], after_each=strike)
    assert "000001_20231114T221321Z.wav" in recorder.status["removed"][0]
    assert [(gap["sample"], gap["samples"]) for gap in recorder.status["gaps"]] == [(1000, 300)]
    np.testing.assert_array_equal(towline.read(tmp_path).data, SAMPLES * (abs(np.arange(2500) - 1149.5) > 150))


@pytest.mark.parametrize("harm", ["removed", "unreadable"])
def test_a_live_reader_names_a_lost_file_and_goes_on_after_it(tmp_path, harm):
    record(tmp_path, [(0, 2500)], finish=False)
    (lost := sorted(tmp_path.glob("*.wav"))[1]).unlink()
    if harm == "unreadable":
        lost.mkdir()
    source = RecordingSource([tmp_path], growing=True)
    first, note, last = (message for _ in range(5) for message in source.read())
    assert (first.end_sample, lost.name in note.text, last.first_sample) == (1000, True, 2000)


def test_a_version_1_recording_written_by_hand_opens_and_a_later_one_is_refused(tmp_path):
    manifest = {
        "version": 1,
        "stream": "array",
        "rate_hz": 1000.0,
        "channels": 1,
        "utc_s": None,
        "file_samples": 9,
        "closed": True,
    }
    (tmp_path / "recording.json").write_text(json.dumps(manifest))
    (tmp_path / "000000.wav").write_bytes(bytes(58) + np.array([0.5, -0.25], "<f4").tobytes())
    assert towline.read(tmp_path).data.tolist() == [[0.5, -0.25]]
    (tmp_path / "recording.json").write_text(json.dumps(manifest | {"version": 2}))
    with pytest.raises(towline.BadInput, match="version 2"):
        towline.read(tmp_path)


def played(emitter, first, end, step):
    out = np.empty(end - first, np.float32)
    for at in range(0, len(out), step):
        emitter.fill(out[at : at + step], first + at)
    return out


@given(st.integers(1, 400))
def test_the_drive_does_not_depend_on_the_callbacks_size(step):
    drive = played(Emitter(np.array([3.0, -6, 3]), 100, 30, 0.4), 0, 300, step)
    assert np.flatnonzero(drive).tolist() == [30, 31, 32, 130, 131, 132, 230, 231, 232]
    assert drive.min() == np.float32(-0.4)


def test_mute_is_instant_and_unmute_starts_softly_with_a_whole_pulse():
    emitter = Emitter(np.ones(50), 100, 0, 0.5, soft_start=400)
    assert played(emitter, 500, 520, 20).all()
    emitter.obey("mute", {}, 520)
    assert not played(emitter, 520, 720, 20).any()
    emitter.obey("unmute", {}, 720)
    assert not played(emitter, 720, 800, 20).any()
    np.testing.assert_allclose(
        20 * np.log10(played(emitter, 800, 1400, 20)[::100] / 0.5), [-24, -16.5, -9, -1.5, 0, 0], atol=1e-4
    )
