"""Points that wait for InfluxDB, oldest first: on disk, or in memory while the disk refuses them."""

import logging
import threading
import zlib
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

log = logging.getLogger(__name__)

DISK_BYTES = 64 * 2**20
MEMORY_BYTES = 4 * 2**20
SEGMENT_BYTES = 128 * 2**10
_GZIP = 31  # zlib's code for that format


@dataclass(eq=False)
class Segment:
    """Batches of lines, each a gzip member. The checksums show where a crash or a full disk cut one short."""

    path: Path | None
    size: int = 0
    content: bytes = b""
    """Used where there is no `path`."""


class Spool:
    """When it is full, the oldest points make room. Any thread may call it."""

    def __init__(self, folder: Path, disk_bytes: int = DISK_BYTES, memory_bytes: int = MEMORY_BYTES) -> None:
        self.disk_error: str | None = None
        self.losses = 0
        """Counts the segments given up."""
        self._folder, self._disk_bytes, self._memory_bytes = folder, disk_bytes, memory_bytes
        self._lock = threading.Lock()
        self._segments: deque[Segment] = deque()
        self._growing: Segment | None = None  # never one from an earlier run, whose end may be torn
        self._number = 0
        with suppress(OSError):
            for path in sorted(folder.glob("[0-9]" * 12 + ".gz")):
                self._number = int(path.stem)
                self._segments.append(Segment(path, path.stat().st_size))

    @property
    def size(self) -> int:
        with self._lock:
            return sum(segment.size for segment in self._segments)

    def add(self, lines: list[str]) -> None:
        batch = zlib.compress("".join(f"{line}\n" for line in lines).encode(), wbits=_GZIP)
        with self._lock:
            try:
                self._add_on_disk(batch)
                self.disk_error = None
            except OSError as error:
                self.disk_error = error.strerror or str(error)
                self._add_in_memory(batch)
            self._shrink([segment for segment in self._segments if segment.path], self._disk_bytes)
            self._shrink([segment for segment in self._segments if not segment.path], self._memory_bytes)

    def oldest(self) -> tuple[Segment, list[str]] | None:
        """It stays in the spool until it is passed to `remove`."""
        with self._lock:
            if not self._segments:
                return None
            segment = self._segments[0]
            if segment is self._growing:
                self._growing = None
        try:
            return segment, _whole_batches(segment.path.read_bytes() if segment.path else segment.content)
        except OSError as error:
            log.warning("cannot read buffered points: %s", error)
            return segment, []

    def remove(self, segment: Segment) -> None:
        with self._lock:
            self._remove(segment)

    def _remove(self, segment: Segment) -> None:
        if segment is self._growing:
            self._growing = None
        with suppress(ValueError):
            self._segments.remove(segment)
        if segment.path:
            with suppress(OSError):
                segment.path.unlink()

    def _with_room(self) -> Segment | None:
        return self._growing if self._growing and self._growing.size < SEGMENT_BYTES else None

    def _add_on_disk(self, batch: bytes) -> None:
        segment = self._with_room()
        if not segment or not segment.path:
            self._number += 1
            segment = Segment(self._folder / f"{self._number:012}.gz")
        assert segment.path
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with segment.path.open("ab") as file:
                file.write(batch)
        except OSError:
            if not segment.size:
                self._remove(segment)
            raise
        self._grow(segment, batch)

    def _add_in_memory(self, batch: bytes) -> None:
        segment = self._with_room()
        if not segment or segment.path:
            segment = Segment(None)
        segment.content += batch
        self._grow(segment, batch)

    def _grow(self, segment: Segment, batch: bytes) -> None:
        if segment is not self._growing:
            self._segments.append(segment)
            self._growing = segment
        segment.size += len(batch)

    def _shrink(self, segments: list[Segment], limit: int) -> None:
        excess = sum(segment.size for segment in segments) - limit
        for segment in segments:
            if excess <= 0:
                break
            excess -= segment.size
            self.losses += 1
            self._remove(segment)


def _whole_batches(content: bytes) -> list[str]:
    lines: list[str] = []
    with suppress(zlib.error):
        while content:
            reader = zlib.decompressobj(_GZIP)
            batch = reader.decompress(content)
            if not reader.eof:
                break
            lines += batch.decode().split("\n")[:-1]
            content = reader.unused_data
    if content:
        log.warning("%d bytes of buffered points are damaged, and left out", len(content))
    return lines
