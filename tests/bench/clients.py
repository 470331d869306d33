"""Many clients on loopback, each group from addresses of its own, and the proxy that they ask."""
import contextlib
import json
import pathlib
import re
import resource
import socket
import struct
import sys

from contenders import LISTEN, PORT, UPSTREAM
from measuring import PROXY_CORE, serving

PROXY = "127.0.0.1", int(PORT)
PER_ADDRESS = 200  # connections: within the default limit


def allow_descriptors(count):
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if most < count:
        sys.exit(f"This needs a hard limit of {count} descriptors.")
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def running(options, folder, **policy):
    """dnsweir with the default policy, but for `policy`."""
    (folder / "clients.json").write_text(
        json.dumps({"listen": LISTEN, "upstreams": {"default": UPSTREAM}, **policy}))
    return serving([options.dnsweir, "-c", "clients.json"], PROXY_CORE, PORT, folder)


def peak_memory_mib(process):
    text = pathlib.Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s+(\d+)", text)[1]) / 1024


def query(name, rdtype=1):
    labels = b"".join(bytes([len(label)]) + label for label in name.encode().split(b"."))
    return struct.pack("!6H", 1, 0x100, 1, 0, 0, 0) + labels + struct.pack("!BHH", 0, rdtype, 1)


def frame(message):
    return struct.pack("!H", len(message)) + message


def is_answered(sock, message):
    """Sends a query, and waits for a reply with its question and one record."""
    if sock.type == socket.SOCK_STREAM:
        sock.sendall(frame(message))
        reply = sock.recv(4096)[2:]
    else:
        sock.send(message)
        reply = sock.recv(4096)
    return reply[3:8] == b"\x80\0\1\0\1" and reply[12:].startswith(message[12:])


def connect(source, kind=socket.SOCK_STREAM, server=PROXY, timeout=10):
    sock = socket.socket(type=kind)
    # A reset leaves no TIME-WAIT behind, whose ports the next clients would have to avoid.
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    sock.settimeout(timeout)
    sock.bind((source, 0))
    sock.connect(server)
    return sock


@contextlib.contextmanager
def connections(count, begin=lambda sock: None, server=PROXY):
    """Yields so many sockets, after begin(socket) for each."""
    with contextlib.ExitStack() as stack:
        socks = []
        for number in range(count):
            socks.append(stack.enter_context(
                connect(f"127.2.0.{1 + number // PER_ADDRESS}", server=server)))
            with contextlib.suppress(ConnectionError):
                begin(socks[-1])
            if number % 500 == 499:
                catch_up()
        yield socks


def catch_up():
    """Returns once the accept queue is empty, so that it never overflows."""
    with connect("127.0.0.3") as sock:
        is_answered(sock, query("localhost"))
