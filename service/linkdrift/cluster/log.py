"""A unit's log, as one subject of a stream.

Each append is a frame of one or more messages, and each message names the one before it, so the brokers take them in
one order and from one writer. An append that got no answer may have been stored all the same. The next then uses the
same positions, which tells a reader to pass over it.
"""

import struct
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import count
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from linkdrift.cluster.broker import CHUNK_BYTES, ELECTION_SECONDS, BrokerError, ConflictError, retry
from linkdrift.cluster.ownership import Ownership
from linkdrift.store.errors import DamagedError
from linkdrift.store.quarantine import Quarantine

_HEAD = struct.Struct("<QQQIII")
_APPEND_SECONDS = 3.0  # past this, a sender is better off with a 503


class _Head(NamedTuple):
    term: int
    frame: int  # counts the term's appends
    first: int  # the position of the frame's first entry
    entries: int
    part: int
    parts: int

    @classmethod
    def of(cls, message: bytes) -> "_Head":
        return cls(*_HEAD.unpack_from(message))

    @property
    def last(self) -> int:
        """The log's last position, if this is its last message."""
        return self.first - 1 + (self.entries if self.part == self.parts - 1 else 0)


class StreamLog:
    """See `Log`. Opening it fences off every earlier owner."""

    def __init__(self, ownership: Ownership, quarantine: Quarantine) -> None:
        self._ownership, self._quarantine = ownership, quarantine
        self._stream, self._wait = ownership.broker.log, ownership.broker.wait
        self._frames = count(1)
        self._starts: dict[int, int] = {}  # from a frame's last position to its first message's sequence
        self.last = self._sequence = 0
        self._wait(retry(self._fence))

    @property
    def trimmed(self) -> int:
        return self._ownership.metadata.trimmed

    def append(self, entries: Sequence[bytes]) -> Sequence[int]:
        self._ownership.stamp_format()
        body, frame, first = msgspec.msgpack.encode(list(entries)), next(self._frames), self.last + 1
        offsets, sequences = range(0, len(body), CHUNK_BYTES), []
        for part, offset in enumerate(offsets):
            head = _Head(self._ownership.term, frame, first, len(entries), part, len(offsets))
            send = partial(self._send, head, body[offset : offset + CHUNK_BYTES])
            sequences.append(self._wait(retry(send, _APPEND_SECONDS)))
        self.last += len(entries)
        self._starts.setdefault(self.last, sequences[0])
        return range(first, self.last + 1)

    def read(self, after: int) -> Iterator[tuple[int, bytes]]:
        skipped = self._ownership.metadata.skipped
        return ((position, entry) for position, entry in self._entries(after) if position not in skipped)

    def quarantine(self, position: int, reason: str) -> None:
        _, entry = next(self._entries(position - 1))
        self._ownership.update_metadata(lambda old: replace(old, skipped=tuple({*old.skipped, position})))
        self._quarantine.keep(f"command-{position}", reason, entry)

    def trim(self, through: int) -> None:
        if through > self.trimmed:
            sequence = self._start_for(through)
            self._ownership.update_metadata(
                lambda old: replace(old, trimmed=through, skipped=tuple(each for each in old.skipped if each > through))
            )
            self._wait(retry(partial(self._stream.purge, self._ownership.name, sequence)))
            for position in [position for position in list(self._starts) if position < through]:
                del self._starts[position]

    def skip_to(self, position: int) -> None:
        self.last = max(self.last, position)

    def sequence_of(self, position: int) -> int:
        """A place in the stream that is before every later position, and not after the subject's last message."""
        return min(sequence for last, sequence in list(self._starts.items()) if last >= position)

    def _start_for(self, position: int) -> int:
        checkpoints = self._ownership.metadata.checkpoints
        return max((saved.sequence for at, saved in checkpoints.items() if at <= position), default=0)

    async def _fence(self) -> None:
        newest = await self._stream.last(self._ownership.name)
        if newest:
            head = _Head.of(newest.data)
            self._ownership.observe_term(head.term)
            self.last, self._sequence = head.last, newest.sequence
        message = _HEAD.pack(self._ownership.term, 0, self.last + 1, 0, 0, 1) + msgspec.msgpack.encode([])
        self._starts[self.last] = self._sequence = await self._stream.append(
            self._ownership.name, message, self._sequence
        )

    async def _send(self, head: _Head, data: bytes) -> int:
        self._ownership.check()
        try:
            self._sequence = await self._stream.append(self._ownership.name, _HEAD.pack(*head) + data, self._sequence)
        except ConflictError:
            newest = await self._stream.last(self._ownership.name)
            if newest is None:
                raise BrokerError(f"they have lost the log of {self._ownership.name}") from None
            found = _Head.of(newest.data)
            self._ownership.observe_term(found.term)
            self._sequence = max(self._sequence, newest.sequence)
            if found != head:
                raise
        return self._sequence

    def _entries(self, after: int) -> Iterator[tuple[int, bytes]]:
        due = after + 1
        for first, entries in self._read_frames(self._start_for(after)):
            if first > due:
                self._quarantine.keep(f"lost-log-{first - 1}", f"the brokers have lost commands {due} to {first - 1}")
            due = max(due, first + len(entries))
            for position, entry in enumerate(entries, first):
                if after < position <= self.last:
                    yield position, entry

    def _read_frames(self, sequence: int) -> Iterator[tuple[int, list[bytes]]]:
        held: tuple[_Head, int, list[bytes]] | None = None  # a whole frame, unless the next reuses its positions
        parts: list[bytes] = []
        start = 0
        for at, head, data in self._messages(sequence):
            if head.part == 0:
                if held and head.first > held[0].first:
                    self._starts.setdefault(held[0].last, held[1])
                    yield held[0].first, held[2]
                held, parts, start = None, [], at
            if head.part == len(parts):
                parts.append(data)
            if len(parts) == head.parts == head.part + 1:
                held = head, start, msgspec.msgpack.decode(b"".join(parts), type=list[bytes])
        if held:
            yield held[0].first, held[2]

    def _messages(self, sequence: int) -> Iterator[tuple[int, _Head, bytes]]:
        end = self._sequence
        while sequence <= end:
            self._ownership.check()
            message = self._wait(retry(partial(self._stream.next, self._ownership.name, sequence), ELECTION_SECONDS))
            if message is None:
                raise DamagedError(f"the brokers have lost the end of the log of {self._ownership.name}")
            yield message.sequence, _Head.of(message.data), message.data[_HEAD.size :]
            sequence = message.sequence + 1
