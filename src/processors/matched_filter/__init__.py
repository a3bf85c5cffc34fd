"""The matched filter: raw samples or raw traces in, compressed pings out."""

from processors.matched_filter.gathers import GatherFilter
from processors.matched_filter.settings import StreamSettings
from processors.matched_filter.stream import StreamFilter

__all__ = ["GatherFilter", "StreamFilter", "StreamSettings"]
