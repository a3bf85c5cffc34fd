"""The wire form: multipart [topic, msgpack header, raw array bytes …]. Versioned, zero-copy, never pickle."""

import dataclasses
import sys
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import msgpack
import numpy as np

from streaming import messages
from streaming.traces import Band, Padded, Traces

VERSION = 1
MAX_BYTES = 1 << 29
TAG = "$"
ANY_TEXT = "surrogatepass"  # so that the name of a file arrives whole even if it is not UTF-8
_OURS = msgpack.packb("version") + msgpack.packb(VERSION)
_SIMPLE = {type(None), bool, int, float, str, bytes}
_EMPTY = ()
_MESSAGES = {
    kind.__name__: kind
    for kind in (*vars(messages).values(), Band, Padded)
    if dataclasses.is_dataclass(kind) and isinstance(kind, type)
}


# msgpack walks these itself, which is much quicker. They hold no dict, list or cached value of their own.
_FLAT = {
    kind: {TAG: name}
    for name, kind in _MESSAGES.items()
    if kind is not Band and not any("dict" in str(field.type) for field in dataclasses.fields(kind))
}


class WireError(ValueError):
    """A message is malformed, too large, or of a version that this program does not know."""


class Deferred:
    """Bytes of a state that are not in memory. As a frame, they are read only when they are stored."""

    def __len__(self) -> int:
        raise NotImplementedError

    def read(self) -> bytes:
        raise NotImplementedError


def loaded(frame: Any) -> Any:
    return frame.read() if isinstance(frame, Deferred) else frame


@cache
def _names(kind: type) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(kind))


@lru_cache(64)
def _name(dtype: np.dtype) -> str:
    return dtype.str


class _Packer:
    """Turns a body into plain data, and gathers its arrays as frames."""

    def __init__(self, state: bool) -> None:
        self.state = self.copies = state
        self.frames: list[np.ndarray | Deferred] = []
        self.places: dict[int, int] = {}

    def plain(self, value: Any) -> Any:
        kind = type(value)
        if kind in _SIMPLE:
            return value
        if isinstance(value, np.ndarray):
            return self._array(value)
        if kind in _FLAT and not self.state:
            return _FLAT[kind] | vars(value)
        if kind is messages.Ping and not self.state:
            return self._ping(value)
        if _MESSAGES.get(kind.__name__) is kind:
            return self._fields(value, kind)
        if isinstance(value, (tuple, list)):
            items = [item if type(item) in _SIMPLE else self.plain(item) for item in value] if value else ()
            return {TAG: "list", "value": items} if isinstance(value, list) else items
        if self.state and isinstance(value, Deferred):
            self.frames.append(value)
            return {TAG: "array", "frame": len(self.frames) - 1, "dtype": "|u1", "shape": (len(value),)}
        if self.state and dataclasses.is_dataclass(value):
            return self._fields(value, kind)
        if isinstance(value, np.generic):
            item = self.plain(value.item())
            return {TAG: "scalar", "dtype": value.dtype.str, "value": item} if self.state else item
        if isinstance(value, complex):
            return {TAG: "complex", "value": (value.real, value.imag)}
        if isinstance(value, Traces):
            return self.plain(value.data)
        if isinstance(value, dict):
            if TAG not in value and _SIMPLE.issuperset(map(type, (*value, *value.values()))):
                return value
            pairs = [(self.plain(key), self.plain(item)) for key, item in value.items()]
            return {TAG: "dict", "value": pairs} if TAG in value else dict(pairs)
        if isinstance(value, int | float | str | bytes):
            return value
        raise TypeError(f"a {kind.__name__} cannot be sent; use numbers, text, arrays, lists and dicts")

    def _array(self, array: np.ndarray) -> dict[str, Any]:
        if array.dtype.kind not in "biufc":
            raise TypeError(f"an array of {array.dtype} cannot be sent; use numbers")
        if (place := self.places.setdefault(id(array), len(self.frames))) == len(self.frames):
            copied = self.copies and (array.flags.writeable or array.base is not None)
            self.frames.append((np.asarray(array).flatten() if copied else np.asarray(array).ravel()).view(np.uint8))
        return {TAG: "array", "frame": place, "dtype": _name(array.dtype), "shape": array.shape}

    def _ping(self, ping: messages.Ping) -> dict[str, Any]:
        """A private field is left out at its default, so a tap's message holds only what is documented."""
        fields = {TAG: "Ping", **vars(ping)}
        for name, default in messages.PRIVATE_FIELDS.items():
            if fields[name] is default:
                del fields[name]
        for name in fields.keys() & ("window_result", "few_rows"):
            fields[name] = self.plain(fields[name])
        return fields

    def _fields(self, value: Any, kind: type) -> dict[str, Any]:
        fields = {TAG: f"{kind.__module__}:{kind.__name__}" if self.state else kind.__name__}
        copies, self.copies = self.copies, self.copies and kind not in (messages.Ping, messages.Block)
        for name in _names(kind):
            item = getattr(value, name)
            fields[name] = item if type(item) in _SIMPLE or item is _EMPTY else self.plain(item)
        self.copies = copies
        return fields


def encode(topic: str, body: Any, *, state: bool = False, **meta: Any) -> list[Any]:
    """Frames for `body`. They share its arrays' memory, so the arrays must not change afterwards.

    With `state`, any dataclass may be in it and NumPy's scalars keep their type, so that a stage resumes bit for bit.
    Its arrays are then copied, but for those that never change: of pings and blocks, and read-only ones.
    """
    packer = _Packer(state)
    header = {"version": VERSION, **meta, "body": packer.plain(body)}
    return [topic.encode(), msgpack.packb(header, default=packer.plain, unicode_errors=ANY_TEXT), *packer.frames]


@cache
def _defaults(kind: type) -> dict[str, Any] | None:
    """Of a message's fields, if it can be built without its `__init__`, which for a frozen class is slow."""
    every = dataclasses.fields(kind)
    plain = _MESSAGES.get(kind.__name__) is kind and all(each.default_factory is dataclasses.MISSING for each in every)
    return {each.name: each.default for each in every if each.default is not dataclasses.MISSING} if plain else None


def _built(kind: Any, item: dict[str, Any]) -> Any:
    del item[TAG]
    known, defaults = item, _defaults(kind)
    if defaults is not None and len(item) < len(kind.__dataclass_fields__):
        known = defaults | item
    if defaults is None or known.keys() != kind.__dataclass_fields__.keys():
        return kind(**{name: item[name] for name in _names(kind) if name in item})
    object.__setattr__(built := object.__new__(kind), "__dict__", known)
    if kind is messages.Ping:
        built.__post_init__()
    return built


@lru_cache(64)
def _numbers(name: str) -> np.dtype:
    if (dtype := np.dtype(name)).kind not in "biufc":
        raise ValueError(f"arrays of {name} are not allowed")
    return dtype


def _version(header: memoryview) -> Any:
    """Read alone, since the rest may be in a form that this program does not know."""
    if header[1 : 1 + len(_OURS)] == _OURS:
        return VERSION
    unpacker = msgpack.Unpacker(max_buffer_size=0)
    unpacker.feed(header[:64])
    if not unpacker.read_map_header() or unpacker.unpack() != "version":
        raise ValueError("its header does not begin with a version")
    return unpacker.unpack()


def decode(frames: Sequence[Any], *, state: bool = False) -> tuple[str, dict[str, Any]]:
    """The topic, and the header with its `body` rebuilt. Fields that a later version adds are ignored."""
    buffers = [memoryview(frame) for frame in (map(loaded, frames) if state else frames)]
    if (size := sum([buffer.nbytes for buffer in buffers])) > MAX_BYTES and not state:
        raise WireError(f"a message of {size:,} bytes is over the limit of {MAX_BYTES:,}")

    def rebuild(item: Any) -> Any:
        tag = item.get(TAG)
        if tag is None:
            return item
        if tag == "array":
            if min(item["shape"], default=0) < 0:
                raise ValueError("an array has a negative length")
            array = np.ndarray(item["shape"], _numbers(item["dtype"]), buffer := buffers[2 + item["frame"]])
            return array.copy() if state or buffer.readonly or not array.flags.aligned else array
        if tag in _MESSAGES:
            return _built(_MESSAGES[tag], item)
        if tag == "scalar":
            return _numbers(item["dtype"]).type(item["value"])
        if tag == "complex":
            return complex(*item["value"])
        if tag in ("list", "dict"):
            return list(item["value"]) if tag == "list" else dict(item["value"])
        module, _, name = tag.rpartition(":")
        kind: Any = getattr(sys.modules[module], name) if state and module else _MESSAGES[tag]
        return _built(kind, item)

    try:
        if (version := _version(buffers[1])) == VERSION:
            header = msgpack.unpackb(
                buffers[1], object_hook=rebuild, use_list=False, strict_map_key=False, unicode_errors=ANY_TEXT
            )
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
