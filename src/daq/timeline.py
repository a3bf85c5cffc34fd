"""Events on their way into the stream."""

from typing import Any

from streaming.messages import Event


class Timeline:
    """Kept for a while after they are sent, because a restart downstream asks for the same blocks again."""

    def __init__(self, kept_samples: int) -> None:
        self.events: list[Event] = []
        self.kept_samples, self.sent_to = kept_samples, 0

    def add(self, sample: int, kind: str, detail: dict[str, Any]) -> int:
        """Returns the sample that it was given: never one that has already gone out."""
        sample = max(sample, self.sent_to)
        self.events.append(Event(sample, kind, detail))
        return sample

    def between(self, first: int, end: int) -> tuple[Event, ...]:
        self.sent_to = max(self.sent_to, end)
        self.events = [event for event in self.events if event.sample >= first - self.kept_samples]
        return tuple(
            sorted((event for event in self.events if first <= event.sample < end), key=lambda event: event.sample)
        )
