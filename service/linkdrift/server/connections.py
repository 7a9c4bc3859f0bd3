"""The bounds on a connection that uvicorn leaves open: how long a client may stall, and how long its headers are."""

import asyncio

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

LONGEST_HEAD = 64 << 10


def bounded_protocol(timeout: float) -> type[asyncio.Protocol]:
    """A protocol that drops a client which takes `timeout` seconds over its headers, or reads nothing for as long."""

    class BoundedProtocol(HttpToolsProtocol):
        _head_bytes: int | None = 0  # None while a body is coming
        _read_timer: asyncio.TimerHandle | None = None
        _write_timer: asyncio.TimerHandle | None = None

        def _drop_after(self, seconds: float | None) -> None:
            if self._read_timer:
                self._read_timer.cancel()
            self._read_timer = None if seconds is None else self.loop.call_later(seconds, self.transport.close)

        def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
            super().connection_made(transport)
            # uvicorn answers 503 past its limit, but only to those who ask for something.
            crowded = self.limit_concurrency and len(self.connections) > 2 * self.limit_concurrency
            self._drop_after(0 if crowded else timeout)

        def connection_lost(self, exc: Exception | None) -> None:
            self._drop_after(None)
            if self._write_timer:
                self._write_timer.cancel()
            super().connection_lost(exc)

        def data_received(self, data: bytes) -> None:
            if self._head_bytes is not None:
                self._head_bytes += len(data)
            super().data_received(data)
            if (self._head_bytes or 0) > LONGEST_HEAD and not self.transport.is_closing():
                self.send_400_response(f"the address and headers are longer than {LONGEST_HEAD} bytes")

        def on_message_begin(self) -> None:
            self._drop_after(timeout)
            super().on_message_begin()

        def on_headers_complete(self) -> None:
            self._drop_after(None)
            self._head_bytes = None
            super().on_headers_complete()

        def on_message_complete(self) -> None:
            self._head_bytes = 0
            super().on_message_complete()

        def on_response_complete(self) -> None:
            super().on_response_complete()
            if self.cycle.response_complete:
                # uvicorn's own idle timer is cancelled by any byte, such as one of a refused body.
                self._drop_after(self.timeout_keep_alive)

        def pause_writing(self) -> None:
            super().pause_writing()
            self._expect_progress(None)

        def resume_writing(self) -> None:
            super().resume_writing()
            if self._write_timer:
                self._write_timer.cancel()

        def _expect_progress(self, unsent_before: int | None) -> None:
            unsent = self.transport.get_write_buffer_size()
            if unsent == unsent_before:
                self.transport.abort()
            else:
                self._write_timer = self.loop.call_later(timeout, self._expect_progress, unsent)

    return BoundedProtocol
