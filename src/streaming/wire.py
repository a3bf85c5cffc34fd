"""The wire form: multipart [topic, msgpack header, raw array bytes …]. Versioned, zero-copy, never pickle."""

import dataclasses
import math
import sys
from collections.abc import Sequence
from typing import Any

import msgpack
import numpy as np

from streaming import messages
from streaming.traces import Traces

VERSION = 1
MOST_BYTES = 1 << 29
TAG = "$"
_SIMPLE = {type(None), bool, int, float, str, bytes}
_MESSAGES = {
    kind.__name__: kind for kind in vars(messages).values() if dataclasses.is_dataclass(kind) and isinstance(kind, type)
}


class WireError(ValueError):
    """A message is malformed, too large, or of a version that this program does not know."""


def encode(topic: str, body: Any, *, state: bool = False, **meta: Any) -> list[Any]:
    """Frames for `body`. They share its arrays' memory, so the arrays must not change afterwards.

    With `state`, any dataclass may be in it and NumPy's scalars keep their type, so that a stage resumes bit for bit.
    """
    arrays: list[np.ndarray] = []
    frames: dict[int, int] = {}

    def plain(value: Any) -> Any:
        if type(value) in _SIMPLE:
            return value
        if isinstance(value, Traces):
            value = value.data
        if isinstance(value, np.generic):
            return (
                {TAG: "scalar", "dtype": value.dtype.str, "value": plain(value.item())}
                if state
                else plain(value.item())
            )
        if isinstance(value, np.ndarray):
            if value.dtype.kind not in "biufc":
                raise TypeError(f"an array of {value.dtype} cannot be sent; use numbers")
            if id(value) not in frames:
                frames[id(value)] = len(arrays)
                arrays.append(np.ascontiguousarray(value).reshape(-1).view(np.uint8))
            return {TAG: "array", "frame": frames[id(value)], "dtype": value.dtype.str, "shape": value.shape}
        if isinstance(value, complex):
            return {TAG: "complex", "value": (value.real, value.imag)}
        if isinstance(value, list | tuple):
            items = [plain(item) for item in value]
            return {TAG: "list", "value": items} if isinstance(value, list) else items
        if isinstance(value, dict):
            pairs = [(plain(key), plain(item)) for key, item in value.items()]
            return {TAG: "dict", "value": pairs} if TAG in value else dict(pairs)
        kind = type(value)
        if dataclasses.is_dataclass(value) and (state or _MESSAGES.get(kind.__name__) is kind):
            name = f"{kind.__module__}:{kind.__name__}" if state else kind.__name__
            return {TAG: name, **{field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}}
        if isinstance(value, int | float | str | bytes):
            return value
        raise TypeError(f"a {kind.__name__} cannot be sent; use numbers, text, arrays, lists and dicts")

    return [topic.encode(), msgpack.packb({"version": VERSION, **meta, "body": plain(body)}), *arrays]


def decode(frames: Sequence[Any], *, state: bool = False) -> tuple[str, dict[str, Any]]:
    """The topic, and the header with its `body` rebuilt. Fields that a later version adds are ignored."""
    buffers = [memoryview(frame) for frame in frames]
    if (size := sum(buffer.nbytes for buffer in buffers)) > MOST_BYTES and not state:
        raise WireError(f"a message of {size:,} bytes is over the limit of {MOST_BYTES:,}")

    def rebuild(item: dict[Any, Any]) -> Any:
        tag = item.get(TAG)
        if tag is None:
            return item
        if tag in ("array", "scalar") and np.dtype(item["dtype"]).kind not in "biufc":
            raise ValueError(f"arrays of {item['dtype']} are not allowed")
        if tag == "array":
            array = np.frombuffer(buffers[2 + item["frame"]], item["dtype"], math.prod(item["shape"])).reshape(
                item["shape"]
            )
            return array if array.flags.aligned and array.flags.writeable and not state else array.copy()
        if tag == "scalar":
            return np.dtype(item["dtype"]).type(item["value"])
        if tag == "complex":
            return complex(*item["value"])
        if tag in ("list", "dict"):
            return list(item["value"]) if tag == "list" else dict(item["value"])
        module, _, name = tag.rpartition(":")
        kind: Any = getattr(sys.modules[module], name) if state and module else _MESSAGES[tag]
        return kind(**{field.name: item[field.name] for field in dataclasses.fields(kind) if field.name in item})

    try:
        unpacker = msgpack.Unpacker(max_buffer_size=0)
        unpacker.feed(buffers[1][:64])
        version = unpacker.unpack() if unpacker.read_map_header() and unpacker.unpack() == "version" else None
        if version is None:
            raise ValueError("its header does not begin with a version")
        if version == VERSION:
            header = msgpack.unpackb(buffers[1], object_hook=rebuild, use_list=False, strict_map_key=False)
            return bytes(buffers[0]).decode(), {**header, "body": header["body"]}
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        SyntaxError,
        msgpack.UnpackException,
    ) as error:
        raise WireError(f"a message is malformed ({type(error).__name__}: {str(error)[:80]})") from None
    raise WireError(
        f"a message has wire version {str(version)[:20]}, and this towline speaks {VERSION}: run one release on every "
        "host"
    )
