"""Where messages wait for the thread that handles them."""

import itertools
import threading
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

LARGEST_PAYLOAD = 64 * 1024
DEPTH = 32


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool = False


class Inbox:
    """Keeps each topic's newest messages, so that a flood on one topic costs the others nothing.

    Given the `expected` topics, all others share one queue, and the memory in use has a bound.
    """

    def __init__(self, expected: Collection[str] | None = None) -> None:
        self.expected = expected
        self.count = 0
        """Of all messages so far, whether kept or not."""
        self._queues: dict[str, deque[tuple[int, Message]]] = {}
        self._lock = threading.Lock()

    def put(self, message: Message) -> None:
        key = message.topic if self.expected is None or message.topic in self.expected else ""
        # One byte too many is enough for the reader to refuse it.
        message = message._replace(payload=message.payload[: LARGEST_PAYLOAD + 1])
        with self._lock:
            self._queues.setdefault(key, deque(maxlen=DEPTH)).append((self.count, message))
            self.count += 1

    def take(self) -> list[Message]:
        """In the order of their arrival."""
        with self._lock:
            queues, self._queues = self._queues, {}
        return [message for _, message in sorted(itertools.chain(*queues.values()))]
