import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst

from streaming import wire
from streaming.messages import Block, Estimate, Event, Note, Pick, Ping

arrays = npst.arrays(
    st.sampled_from(["<f4", ">f8", "<c8", "<i2", "u1", "?"]), npst.array_shapes(min_dims=0, max_dims=3, min_side=0)
)
scalars = st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats(allow_nan=False) | st.text()
plain = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.sampled_from(["$", "a", "frame"]), inner)
    ),
)


def there_and_back(body, **options):
    return wire.decode([bytes(frame) for frame in wire.encode("topic", body, **options)], **options)[1]["body"]


@given(arrays, st.booleans())
def test_any_array_arrives_whole_whatever_its_layout(array, transposed):
    sent = array.T[::2] if transposed and array.ndim else array
    received = there_and_back(Block("s", np.int64(7), 1.0, None, sent))
    np.testing.assert_array_equal(received.samples, sent, strict=True)
    assert received.first_sample == 7
    assert received.samples.flags.aligned


@given(plain)
def test_plain_data_keeps_its_shape(detail):
    assert there_and_back(Note("code", "text", {"detail": detail})).detail == {"detail": detail}


def test_arrays_are_not_copied_either_way():
    samples = np.ones((4, 20_000), np.float32)
    frames = wire.encode("topic", Block("s", 0, 1.0, None, samples))
    assert np.shares_memory(wire.decode(frames)[1]["body"].samples, samples)


def test_a_state_keeps_numpys_own_scalars():
    assert [type(value) for value in there_and_back([np.float32(1), 1.0, np.complex128(1j)], state=True)] == [
        np.float32,
        float,
        np.complex128,
    ]


def test_a_version_1_ping_written_by_hand_is_read_and_unknown_fields_are_ignored():
    array = {"$": "array", "frame": 0, "dtype": "<f4", "shape": [1, 2]}
    pick = {
        "$": "Pick",
        "horizon": 0,
        "kind": "seabed",
        "time_s": 0.05,
        "sigma_s": 1e-4,
        "amplitude": 1.0,
        "slope_s_per_ping": 0.0,
    }
    body = {
        "$": "Ping",
        "number": 3,
        "rate_hz": 5e3,
        "delay_s": 0.0,
        "kind": "raw",
        "offsets_m": {**array, "shape": [1]},
        "traces": {"matched": array},
    }
    body |= {
        "picks": [pick],
        "estimate": {"$": "Estimate", "values": {"a": None}, "sigma": {"a": None}},
        "from_the_future": 1,
    }
    body |= {"events": [{"$": "Event", "sample": 1, "kind": "mark", "detail": {"text": "x"}}]}
    ping = wire.decode([b"ctn", msgpack.packb({"version": 1, "body": body}), np.float32([1, 2]).tobytes()])[1]["body"]
    assert isinstance(ping, Ping)
    assert ping.traces["matched"].tolist() == [[1, 2]]
    assert (ping.picks, ping.estimate, ping.events) == (
        (Pick(0, "seabed", 0.05, 1e-4, 1.0, 0.0),),
        Estimate({"a": None}, {"a": None}),
        (Event(1, "mark", {"text": "x"}),),
    )


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ({"version": 2, "body": None}, "wire version 2"),
        ({"body": None}, "malformed"),
        ({"version": 1, "body": {"$": "array", "frame": 0, "dtype": "O", "shape": [1]}}, "not allowed"),
        ({"version": 1, "body": {"$": "array", "frame": 0, "dtype": "<f8", "shape": [10**12]}}, "malformed"),
        ({"version": 1, "body": {"$": "pathlib:Path"}}, "malformed"),
    ],
)
def test_what_is_not_ours_is_refused_with_the_reason(header, words):
    with pytest.raises(wire.WireError, match=words):
        wire.decode([b"topic", msgpack.packb(header), bytes(8)])


@settings(max_examples=300)
@given(st.integers(0, 400), st.binary(max_size=3), st.integers(0, 3))
def test_a_damaged_message_decodes_or_raises_only_wire_errors(at, junk, frames):
    topic, header, array = map(
        bytes, wire.encode("topic", Block("s", 0, 1.0, None, np.ones((2, 2)), (Event(1, "gap"),)))
    )
    at %= len(header)
    try:
        assert wire.decode([topic, header[:at] + junk + header[at + 1 :], array][:frames])[0] == "topic"
    except wire.WireError as error:
        assert str(error).startswith("a message")
