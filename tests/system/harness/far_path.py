"""A path with real delay, handshakes included, to any server on a local IPv4 address.

    def test_far_server(far_path, upstream, proxy):
        far_path.delay(upstream, 0.3)       # the round trip, in seconds
        running = proxy()                   # upstream.url is the same as ever

delay() takes a scripted upstream (UDP, TCP or TLS), a URL such as `nsd` or `tree.url`, or a port
such as `tree.authority`. Call it before the first connection. The round trip may be changed at any
time, and it holds while the server is down too. Clients of the proxy stay near.

The thread that opens a FarPath moves to a new network namespace, and so do the threads and
programs that it starts. There, routing rules send the packets to and from a far port into a TUN
device, and each is written back half a round trip later. That needs no netem. The fixture does
this for the test's whole module, so that the servers of other fixtures are in the namespace too.
"""
import contextlib
import ctypes
import fcntl
import heapq
import itertools
import json
import os
import pathlib
import re
import select
import shutil
import socket
import struct
import subprocess
import threading
import time
from typing import Protocol

CLONE_NEWNET = 0x40000000
TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
PATH = os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"
DEVICE, TABLE = "far", 100


class Server(Protocol):
    port: int


def port_of(server: Server | str | int) -> int:
    if isinstance(server, str):
        return int(server.rsplit(":", 1)[1])
    return server if isinstance(server, int) else server.port


def _libc(function: str, *arguments: int) -> None:
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments) != 0:
        raise OSError(ctypes.get_errno(), f"{function}: {os.strerror(ctypes.get_errno())}")


def _ip(*lines: str) -> None:
    result = subprocess.run([shutil.which("ip", path=PATH) or "ip", "-batch", "-"], text=True,
                            input="\n".join(lines), capture_output=True, timeout=20)
    if result.returncode != 0:
        raise OSError(f"ip: {result.stderr.strip()}")


def _rules(verb: str, port: int) -> list[str]:
    """`iif lo` means "sent from here", so a packet that has been written back is delivered."""
    return [f"rule {verb} priority 1 iif lo {end} {port} table {TABLE}"
            for end in ("sport", "dport")]


class FarPath(contextlib.ExitStack):
    """Needs root and /dev/net/tun, or raises OSError. Close it in the thread that opened it."""

    def __init__(self) -> None:
        super().__init__()
        self._round_trips: dict[int, float] = {}
        self._latest = 0.0
        with contextlib.ExitStack() as stack:
            home = stack.enter_context(open("/proc/thread-self/ns/net", "rb"))
            _libc("unshare", CLONE_NEWNET)
            stack.callback(_libc, "setns", home.fileno(), CLONE_NEWNET)

            self._tun = os.open("/dev/net/tun", os.O_RDWR)
            stack.callback(os.close, self._tun)
            fcntl.ioctl(self._tun, TUNSETIFF,
                        struct.pack("16sH22x", DEVICE.encode(), IFF_TUN | IFF_NO_PI))
            for setting, value in ((f"{DEVICE}/route_localnet", 1), (f"{DEVICE}/accept_local", 1),
                                   (f"{DEVICE}/rp_filter", 0), ("all/rp_filter", 0)):
                pathlib.Path("/proc/sys/net/ipv4/conf", setting).write_text(str(value))
            _ip("link set lo up", f"link set {DEVICE} txqueuelen 20000 up",
                f"route add default dev {DEVICE} src 127.0.0.1 table {TABLE}",
                "rule add priority 2 table local", "rule delete priority 0")

            closing, closer = socket.socketpair()
            stack.enter_context(closing)
            carrier = threading.Thread(target=self._carry, args=(closing,), daemon=True)
            carrier.start()
            stack.callback(carrier.join)
            stack.enter_context(closer)
            self.push(stack.pop_all())

    def delay(self, server: Server | str | int, round_trip: float) -> None:
        port = port_of(server)
        if port not in self._round_trips:
            _ip(*_rules("add", port))
        self._round_trips[port] = round_trip

    def delay_upstreams(self, policy: dict[str, object], round_trip: float) -> None:
        """Delays each server that `policy` names with a port, unless it is far already."""
        servers = json.dumps([policy.get("upstreams"), policy.get("bootstrap")])
        for port in set(map(int, re.findall(r':(\d{4,5})"', servers))) - set(self._round_trips):
            if port < 65535:  # the highest that a rule takes is 65534
                self.delay(port, round_trip)

    def clear(self) -> None:
        """Brings every server near again."""
        if self._round_trips:
            _ip(*(line for port in self._round_trips for line in _rules("delete", port)))
        self._round_trips = {}

    def _one_way(self, packet: bytes) -> float:
        is_later_fragment = struct.unpack_from("!H", packet, 6)[0] & 0x1FFF
        if not is_later_fragment:  # which has no ports, and follows its first at once
            source, destination = struct.unpack_from("!HH", packet, 4 * (packet[0] & 15))
            far = self._round_trips
            self._latest = far.get(destination, far.get(source, 0)) / 2
        return self._latest

    def _carry(self, closing: socket.socket) -> None:
        held: list[tuple[float, int, bytes]] = []
        order = itertools.count()
        poll = select.poll()
        for descriptor in self._tun, closing.fileno():
            poll.register(descriptor, select.POLLIN)
        while True:
            wait = 1000 * max(held[0][0] - time.monotonic(), 0) if held else None
            readable = dict(poll.poll(wait))
            if closing.fileno() in readable:
                return
            # The kernel's own IPv6 chatter on the device is dropped.
            if readable and (packet := os.read(self._tun, 65535))[0] >> 4 == 4:
                due = time.monotonic() + self._one_way(packet)
                heapq.heappush(held, (due, next(order), packet))
            while held and held[0][0] <= time.monotonic():
                os.write(self._tun, heapq.heappop(held)[2])
