"""The last of our stages: times go back onto the file's own axis, and depths keep their window's shift."""

from collections.abc import Iterator
from dataclasses import replace

from streaming.messages import Ping, revised
from streaming.stage import Stage


class FileAxis(Stage):
    def process(self, ping: Ping) -> Iterator[Ping]:
        if shift_s := ping.window_shift_s:
            picks, estimate = tuple(replace(each, time_s=each.time_s - shift_s) for each in ping.picks), ping.estimate
            if estimate and (seabed_s := estimate.values.get("seabed_time_s")) is not None:
                estimate = replace(estimate, values=estimate.values | {"seabed_time_s": seabed_s - shift_s})
            ping = revised(ping, delay_s=round(ping.delay_s - shift_s, 12), picks=picks, estimate=estimate)
        yield ping
