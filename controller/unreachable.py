"""Tells a sender that there is no path, as a router would, so that it need not wait for a time-out."""

from __future__ import annotations

import struct

_ETHERNET, _TCP, _ICMP = 14, 6, 1
_ROUTER = bytes([10, 127, 255, 254])


def host_unreachable(frame: bytes) -> bytes | None:
    """The ICMP answer to a TCP segment; None for any other frame."""
    packet = frame[_ETHERNET:]
    if frame[12:14] != b"\x08\x00" or len(packet) < 28 or packet[9] != _TCP:
        return None
    quoted = packet[: (packet[0] & 15) * 4 + 8]
    icmp = _with_checksum(struct.pack("!BBHI", 3, 1, 0, 0) + quoted, 2)
    header = struct.pack("!BBHIBBH", 0x45, 0, 20 + len(icmp), 0, 64, _ICMP, 0) + _ROUTER + packet[12:16]
    return frame[6:12] + frame[0:6] + frame[12:14] + _with_checksum(header, 10) + icmp


def _with_checksum(data: bytes, at: int) -> bytes:
    checksum = -int.from_bytes(data, "big") % 0xFFFF
    return data[:at] + checksum.to_bytes(2, "big") + data[at + 2 :]
