"""Accepts connections, and sends and receives on them with back-pressure. It knows no HTTP."""

from __future__ import annotations

import asyncio
import socket
import struct
import time
from collections.abc import Callable
from contextlib import suppress

from testbed.cache.poller import READ, WRITE, BareSocket, Poller

MAX_CONNECTIONS = 4096
_READ = 1 << 16
_TEND_SECONDS = 0.25
_TCP_INFO = struct.Struct("B135xII64xQ")  # of struct tcp_info: state, segs_out, segs_in and bytes_retrans
_TCP_CLOSE = 7
_GONE = suppress(OSError)
# Plain integers: the socket module's enums are slow to combine.
_NO_WAIT, _LAST = int(socket.MSG_DONTWAIT), int(socket.MSG_DONTWAIT | socket.MSG_MORE)
_OWN_PACKET = int(socket.MSG_DONTWAIT | socket.MSG_EOR)  # later bytes do not join this data's last packet


class Listener:
    """`on_closed` is told each connection's peer, whether it was `numbered`, bytes received, overhead sent,
    bytes sent again, packets sent and packets received. `is_beyond_slow_link` tells which hosts' answers need
    a lone last byte.
    """

    def __init__(
        self,
        address: tuple[str, int],
        new_stream: Callable[[Listener, BareSocket, int], Stream],
        timeout: float,
        on_closed: Callable[[int, bool, int, int, int, int, int], None] | None = None,
        is_beyond_slow_link: Callable[[str], bool] | None = None,
    ) -> None:
        self.poller, self.on_closed = Poller(), on_closed
        self.streams: set[Stream] = set()
        self._is_beyond_slow_link = is_beyond_slow_link
        self._new_stream, self.timeout = new_stream, timeout
        self._socket = socket.create_server(address, backlog=MAX_CONNECTIONS)
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_DEFER_ACCEPT, 1)  # wake once, with the request
        self._tend()

    def reap(self) -> None:
        for stream in [each for each in self.streams if each.ended]:
            stream.reap()

    def _tend(self) -> None:
        self.poller.loop.call_later(_TEND_SECONDS, self._tend)
        self.reap()
        limit = time.monotonic() - self.timeout
        for stream in [each for each in self.streams if each.waiting_since < limit]:
            stream.time_out()
        self.poller.loop.add_reader(self._socket.fileno(), self._accept)

    def _accept(self) -> None:
        try:
            if len(self.streams) >= MAX_CONNECTIONS:
                raise OSError("too many connections")
            descriptor, (host, _) = self._socket._accept()  # type: ignore[attr-defined]
        except (BlockingIOError, ConnectionError):
            return
        except OSError:
            self.poller.loop.remove_reader(self._socket.fileno())  # the rest wait in the backlog for now
            return
        peer = int.from_bytes(socket.inet_aton(host), "big")
        self.streams.add(stream := self._new_stream(self, BareSocket(2, 1, 0, descriptor), peer))
        if self._is_beyond_slow_link:
            stream.lone_last_byte = self._is_beyond_slow_link(host)
        stream.on_ready()


class Stream:
    """One connection. A subclass takes what arrives in `feed`, and says in `wants_more` when to pause."""

    # Defaults on the class, since most connections never change them.
    ended = False  # nothing more will be sent or read
    received = overhead = 0
    numbered = False  # it carried a request of the lab's own
    # A link of limited bandwidth passes a packet at once, and charges its time to the packet behind it.
    # So an answer takes its size over the bandwidth only if its last byte follows in a packet of its own.
    lone_last_byte = False
    _splitting = False
    _answered = 0  # what had been received at the latest write
    _watched = 0
    _ending = False
    _unsent: bytes | memoryview = b""
    _drained: asyncio.Future[None] | None = None

    def __init__(self, listener: Listener, connection: BareSocket, peer: int) -> None:
        self.listener, self.socket, self.peer = listener, connection, peer
        # Moved on by progress in sending, never by what arrives, so that a trickle times out.
        self.waiting_since = time.monotonic()

    def feed(self, data: bytes) -> None:
        """Empty `data` means that the peer will send no more."""
        raise NotImplementedError

    def wants_more(self) -> bool:
        raise NotImplementedError

    def time_out(self) -> None:
        self.abort()

    @property
    def blocked(self) -> bool:
        return bool(self._unsent)

    def write(self, data: bytes, last: bool = False) -> None:
        """Only while not `blocked`. The `last` data shares its final packet with the end of the stream."""
        self._unsent, self._ending = data, last
        if self.lone_last_byte:
            # On a connection that stays open no write is `last`, but most answers take only one write.
            self._splitting, self._answered = last or self.received > self._answered, self.received
        if not self.ended:
            self._flush()

    async def writable(self) -> bool:
        if self._unsent and not self.ended:
            self._drained = self.listener.poller.loop.create_future()
            self.update_watch()
            await self._drained
        return not self.ended

    def on_ready(self) -> None:
        if self._unsent:
            self._flush()
        elif self.wants_more():
            try:
                data = self.socket.recv(_READ, _NO_WAIT)
            except BlockingIOError:
                pass
            except OSError:
                self.abort()
            else:
                self.received += len(data)
                self.feed(data)
        self.update_watch()

    def update_watch(self) -> None:
        wanted = 0 if self.ended else WRITE if self._unsent else READ if self.wants_more() else 0
        if wanted != self._watched:
            self._watched = wanted
            if wanted:
                self.listener.poller.watch(self.socket, wanted, self.on_ready)
            else:
                self.listener.poller.forget(self.socket)

    def reap(self, force: bool = False) -> None:
        """An ended socket is kept until TCP is done with it: only then is it known what had to be resent."""
        info = self.socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
        state, packets_out, packets_in, resent = _TCP_INFO.unpack(info.ljust(_TCP_INFO.size, b"\0"))
        if force or state == _TCP_CLOSE:
            self.listener.streams.remove(self)
            self.socket.close()
            if self.listener.on_closed:
                self.listener.on_closed(
                    self.peer, self.numbered, self.received, self.overhead, resent, packets_out, packets_in
                )

    def abort(self) -> None:
        if self in self.listener.streams:
            self._end()
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.reap(force=True)

    def _flush(self) -> None:
        split = self._splitting and len(self._unsent) > 1
        try:
            if split:
                sent = self.socket.send(memoryview(self._unsent)[:-1], _OWN_PACKET)
            else:
                sent = self.socket.send(self._unsent, _LAST if self._ending else _NO_WAIT)
        except BlockingIOError:
            return
        except OSError:
            self.abort()
            return
        self.waiting_since = time.monotonic()
        self._unsent = memoryview(self._unsent)[sent:] if sent < len(self._unsent) else b""
        if split and len(self._unsent) == 1:
            self._flush()
        elif self._ending and not self._unsent:
            with _GONE:
                self.socket.shutdown(socket.SHUT_WR)
            self._end()
        elif not self._unsent:
            self._wake()

    def _end(self) -> None:
        self.ended, self._unsent = True, b""
        self.update_watch()
        self._wake()

    def _wake(self) -> None:
        if self._drained is not None:
            self._drained.set_result(None)
            self._drained = None
