import struct
import tomllib

import numpy as np
import obspy
import pytest
import segyio
import soundfile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import towline
from daq.formats import segy_writer
from daq.formats.line import TraceLine
from daq.formats.trace_file import Corrections
from daq.shots.layout import TraceOptions
from daq.shots.source import TraceSource
from streaming.messages import Ping

reusing_tmp_path = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def by_segyio(path, data, code=5, endian="big", headers=lambda index: {}):
    spec = segyio.spec()
    spec.format, spec.endian, spec.tracecount, spec.samples = code, endian, len(data), np.arange(data.shape[1]) * 0.25
    with segyio.create(path, spec) as file:
        for index, trace in enumerate(data):
            file.header[index] = {115: data.shape[1], 117: 250, 9: index + 1, **headers(index)}
            file.trace[index] = trace.astype(file.dtype)
    return path


def patched(path, *changes):
    raw = bytearray(path.read_bytes())
    for byte, form, value in changes:
        struct.pack_into(form, raw, byte - 1, value)
    path.write_bytes(raw)
    return path


def ramp(traces=5, samples=40):
    return np.arange(traces * samples).reshape(traces, samples) % 97 - 40.0


def pings_of(path, **options):
    source = TraceSource(TraceLine(path, options.get("corrections")), TraceOptions(**options))
    pings = [message for messages in iter(source.read, None) for message in messages if isinstance(message, Ping)]
    source.close()
    return pings


@reusing_tmp_path
@given(
    st.sampled_from([1, 2, 3, 5, 6, 8, 9]), st.sampled_from(["big", "little"]), st.integers(1, 9), st.integers(1, 300)
)
def test_what_segyio_writes_is_read_back(tmp_path, code, endian, traces, samples):
    read = towline.read(by_segyio(tmp_path / "a.sgy", ramp(traces, samples), code, endian))
    np.testing.assert_array_equal(read.data, ramp(traces, samples))
    assert read.sample_rate_hz == 4000


@pytest.mark.parametrize(
    "changes",
    [
        [(3221, ">H", 0)],
        [(3221, ">H", 999)],
        [(3217, ">H", 0)],
        [(3505, ">h", 77)],
        [(3600 + 400 * i + 115, ">H", 0) for i in range(5)],
        [(3600 + 400 * i + 115, ">H", 1500) for i in range(5)],
        [(3501, ">H", 0x200), (3269, ">i", 2**31 - 1)],
        *(
            [(3221, ">H", count), *((3600 + 400 * i + 115, ">H", count) for i in range(5))]
            for count in (0, 65, 190, 60_000)
        ),
    ],
)
def test_a_wrong_or_zero_count_in_either_header_or_both_is_survived(tmp_path, changes):
    read = towline.read(patched(by_segyio(tmp_path / "a.sgy", ramp()), *changes))
    np.testing.assert_array_equal(read.data, ramp())
    assert read.sample_rate_hz == 4000


def test_silence_is_not_taken_for_a_header_that_states_no_length(tmp_path):
    data = ramp(6, 100) * (np.arange(100) > 90)
    wrong = [(3221, ">H", 20), *((3600 + 640 * i + 115, ">H", 0) for i in range(6))]
    np.testing.assert_array_equal(towline.read(patched(by_segyio(tmp_path / "a.sgy", data), *wrong)).data, data)


def test_revision_2_may_put_its_traces_anywhere_and_text_after_them(tmp_path):
    raw = by_segyio(tmp_path / "a.sgy", ramp()).read_bytes()
    (tmp_path / "a.sgy").write_bytes(raw[:3600] + bytes(77) + raw[3600:] + b"((SEG: Notes))".ljust(3200))
    read = towline.read(patched(tmp_path / "a.sgy", (3501, ">H", 0x200), (3521, ">Q", 3677), (3529, ">i", 1)))
    assert (read.data.tolist(), read.warnings) == (ramp().tolist(), ())


@pytest.mark.parametrize("endian", ["big", "little"])
def test_the_user_overrides_what_the_headers_get_wrong(tmp_path, endian):
    path = by_segyio(tmp_path / "a.sgy", ramp(), 5, endian, lambda i: {73: 36_000 + i, 77: 72_000, 71: 1, 89: 1})
    with pytest.raises(towline.BadInput, match="set sample_format"):
        towline.read(patched(path, (3225, ">H", 0)))
    read = towline.read(path, sample_format="ieee32", sample_interval_us=np.float32(500), delay_s=0.5)
    assert (read.data.tolist(), read.sample_rate_hz, read.delay_s[4]) == (ramp().tolist(), 2000, 0.5)
    told = Corrections(40, "ieee32", endian, -10, "arc_seconds")
    first = pings_of(path, corrections=told)[0]
    assert (first.position_deg, struct.unpack(">h", first.headers[0, 70:72])) == ((2, 1), (-10,))
    with pytest.raises(towline.BadInput, match="Did you mean sample_interval_us"):
        towline.read(path, sample_interval=5)


def test_absurd_sizes_are_refused_with_the_limit(tmp_path):
    segy = patched(by_segyio(tmp_path / "a.sgy", ramp(1)), (3501, ">H", 0x200), (3269, ">i", 2**31 - 1))
    patched(segy, (3221, ">H", 0), (3715, ">H", 0))
    for name in ("wide.wav", "fast.wav", "long.flac"):
        soundfile.write(tmp_path / name, np.zeros(100), 8000, "PCM_16")
    for path, limit in (
        (segy, "2,147,483,647 samples.*4,000,000"),
        (patched(tmp_path / "wide.wav", (23, "<H", 65_535)), "1,024 channels"),
        (patched(tmp_path / "fast.wav", (25, "<I", 2_000_000_000)), "10,000,000"),
        (patched(tmp_path / "long.flac", (23, ">I", 2**32 - 1)), "10,000 values a byte"),
    ):
        with pytest.raises(towline.BadInput, match=f"{path.name}.*{limit}"):
            towline.read(path)


def test_a_wav_whose_recorder_never_closed_it_is_read(tmp_path):
    data = ramp(2, 500) / 128
    for riff, size in ((36, 0), (0, 0), (2**32 - 1, 2**32 - 1)):
        soundfile.write(tmp_path / "a.wav", data.T, 8000, "PCM_16")
        np.testing.assert_array_equal(
            towline.read(patched(tmp_path / "a.wav", (5, "<I", riff), (41, "<I", size))).data, data
        )


def test_a_range_keeps_its_numbers_and_distances_and_a_config_turns_a_shot_round(tmp_path):
    path = by_segyio(
        tmp_path / "a.sgy", ramp(18), headers=lambda i: {9: i // 3, 37: 50 - 10 * (i % 3), 73: 5 + 7 * (i // 3)}
    )
    pings = pings_of(path, first_ping=2, stop_ping=4, offsets_m=(30.5, 40.5, 50.5))
    assert [(ping.number, ping.along_track_m, ping.grid_m) for ping in pings] == [
        (2, 14, (19, 0)),
        (3, 21, (26, 0)),
    ]
    np.testing.assert_array_equal(pings[0].traces["raw"], ramp(18)[[8, 7, 6]])


def test_a_cut_off_last_trace_is_reported(tmp_path):
    path = by_segyio(tmp_path / "a.sgy", ramp())
    path.write_bytes(path.read_bytes()[:-50])
    np.testing.assert_array_equal(towline.read(path).data, ramp()[:4])
    assert "350 bytes" in towline.read(path).warnings[0]


@pytest.mark.parametrize("lengths", [(40, 25, 33, 40), (30, 30, 30, 30, 30, 30, 40, 20)])
def test_traces_of_several_lengths_are_padded(tmp_path, lengths):
    parts = [by_segyio(tmp_path / "a.sgy", ramp(1, length)).read_bytes() for length in lengths]
    (tmp_path / "a.sgy").write_bytes(parts[0] + b"".join(part[3600:] for part in parts[1:]))
    np.testing.assert_array_equal(
        towline.read(tmp_path / "a.sgy").data, [np.pad(ramp(1, n)[0], (0, 40 - n)) for n in lengths]
    )


@reusing_tmp_path
@given(st.integers(0, 5600), st.lists(st.tuples(st.integers(3200, 4100), st.integers(0, 255)), max_size=12))
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, length, damage):
    raw = bytearray(by_segyio(tmp_path / "a.sgy", ramp()).read_bytes())
    for at, value in damage:
        raw[at] = value
    (tmp_path / "a.sgy").write_bytes(raw[: 5600 - length % 2 * length])
    try:
        assert towline.read(tmp_path / "a.sgy").data.ndim == 2
    except towline.BadInput as error:
        assert "a.sgy" in str(error)


def test_shots_positions_and_delays_come_from_the_headers(tmp_path):
    def headers(i):
        seconds = {71: -1000, 89: 2, 73: -3600_000 * 91, 77: 3600_000 * 17 + 100 * (i // 3)}
        return {9: 7 + i // 3, 13: i % 3 + 1, 37: -50 + 10 * (i % 3), 109: 100 * (i // 3), 215: -10, **seconds}

    pings = pings_of(by_segyio(tmp_path / "a.sgy", ramp(9), endian="little", headers=headers))
    assert [(ping.delay_s, ping.offsets_m.tolist(), ping.live[0]) for ping in pings] == [
        (d, [50, 40, 30], 2) for d in (0, 0.01, 0.02)
    ]
    assert pings[0].position_deg == (17, -91)
    assert pings[2].along_track_m == pytest.approx(0.2 * 30.74, rel=1e-3)  # a second of latitude at 17° N


def test_a_profiler_that_counts_pings_in_the_channel_field_has_one_channel(tmp_path):
    assert len(pings_of(by_segyio(tmp_path / "a.sgy", ramp(9), headers=lambda i: {9: 1, 13: i + 1}))) == 9


def test_an_envelope_is_told_from_a_wave_on_an_offset(tmp_path):
    wave = np.random.default_rng(0).standard_normal((5, 400))
    kinds = [pings_of(by_segyio(tmp_path / "a.sgy", data))[0].kind for data in (wave, np.abs(wave), 128 + 10 * wave)]
    assert kinds == ["compressed", "envelope", "compressed"]


@pytest.mark.parametrize(("rate_hz", "record_s"), [(5000.0, 0.2), (44100.0, 0.2), (48000.0, 0.2), (48000.0, 2.0)])
def test_segyio_and_obspy_find_our_echo_at_its_time_and_place_at_any_rate(tmp_path, rate_hz, record_s):
    time_s = 0.0125 + np.arange(round(record_s * rate_hz)) / rate_hz
    traces = np.tile(np.exp(-(((time_s - 0.2) / 2e-3) ** 2)) * np.cos(2 * np.pi * 900 * (time_s - 0.2)), (2, 1))
    ping = Ping(
        0,
        rate_hz,
        0.0125,
        "raw",
        np.array([10.0, 12]),
        {},
        position_deg=(-22.5, 179.25),
        receivers_deg=np.array([[-22.5, 179.0]] * 2),
    )
    (tmp_path / "a.sgy").write_bytes(
        segy_writer.file_header("test", rate_hz, traces.shape, top_hz=2000)
        + segy_writer.ping_records(ping, traces, 0, 2000)
    )
    trace = obspy.read(str(tmp_path / "a.sgy"))[1]
    header = trace.stats.segy.trace_header
    assert trace.times()[trace.data.argmax()] == pytest.approx(0.2 - 0.0125, abs=1e-4)
    assert (header.source_coordinate_x, header.group_coordinate_y) == (645_300_000, -81_000_000)
    with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
        assert file.samples[file.trace[1].argmax()] == pytest.approx(200, abs=0.1)
        assert file.trace[1].max() == pytest.approx(1, abs=0.2 if rate_hz == 5000 else 0.02)
        assert [file.header[1][byte] for byte in (37, 71, 73, 77, 81, 89)] == [
            12,
            -1000,
            645_300_000,
            -81_000_000,
            644_400_000,
            2,
        ]


@pytest.mark.parametrize(
    ("rate_hz", "top_hz", "samples"), [(48_000, None, 1001), (96_000, None, 500), (48_000, 900, 70_000)]
)
def test_a_resampled_tone_is_the_same_tone(rate_hz, top_hz, samples):
    ping = Ping(0, rate_hz, 0, "raw", np.zeros(1), {})
    records = segy_writer.ping_records(ping, np.sin(2 * np.pi * 900 * np.arange(samples) / rate_hz)[None], 0, top_hz)
    stored, (interval_us,) = np.frombuffer(records[240:], ">f4"), struct.unpack(">H", records[116:118])
    assert len(stored) * interval_us == pytest.approx(1e6 * samples / rate_hz, abs=interval_us)
    np.testing.assert_allclose(
        stored[30:-30], np.sin(2e-6 * np.pi * 900 * interval_us * np.arange(len(stored)))[30:-30], atol=1e-3
    )


def test_a_folder_of_audio_files_is_one_recording_in_natural_order(tmp_path):
    data = np.random.default_rng(0).integers(-1000, 1000, (300, 2)) / 32768
    for index, name in enumerate(["line9.wav", "line10.flac", "line11.WAV"]):
        soundfile.write(tmp_path / name, data[100 * index :][:100], 8000, "PCM_16")
    np.testing.assert_array_equal(towline.read(tmp_path).data, data.T)
    soundfile.write(tmp_path / "line12.wav", data, 9000)
    with pytest.raises(towline.BadInput, match=r"line12.wav.*9000 Hz"):
        towline.read(tmp_path)


def test_every_field_and_format_file_has_its_published_sum(shared):
    listed = tomllib.loads((shared / "real/manifest.toml").read_text())["file"]
    readable = [entry for entry in listed if "sum_abs" in entry and not entry["path"].endswith(".npy")]
    assert len(readable) > 20
    for entry in readable:
        read = towline.read(shared / "real" / entry["path"])
        assert np.abs(read.data.astype(float)).sum() == pytest.approx(entry["sum_abs"], rel=1e-8), entry["path"]
        assert read.data.shape == (entry.get("traces") or entry["channels"], entry["samples"]), entry["path"]
        assert read.sample_rate_hz == pytest.approx(entry.get("rate_hz") or 1e6 / entry["interval_us"])
        assert [1000 * read.delay_s.min(), 1000 * read.delay_s.max()] == entry.get("delay_ms", [0, 0]), entry["path"]
