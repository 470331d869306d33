"""DNS clients. Queries are dnspython messages or raw bytes."""
import select
import socket
import struct
import time

import dns.edns
import dns.message
import pytest

DEADLINE = 10
KEEPALIVE = 11
PING = "ping.localhost"  # answered by the proxy itself


def wait_until(condition, what="the condition", timeout=DEADLINE):
    """Returns the first true result of `condition`."""
    end = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < end, f"timed out waiting for {what}"
        time.sleep(0.005)
    return result


def ready(sockets, timeout, event=select.POLLIN):
    """Those that can be read, waiting at most `timeout`. select() fails beyond descriptor 1023."""
    poll = select.poll()
    for sock in sockets:
        poll.register(sock, event)
    found = dict(poll.poll(1000 * timeout))
    return [sock for sock in sockets if sock.fileno() in found]


def family_of(address):
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def require_ipv6():
    try:
        with socket.socket(socket.AF_INET6) as probe:
            probe.bind(("::1", 0))
    except OSError:
        pytest.skip("this host has no IPv6 loopback address")


def query(name="www.example", rdtype="A", **options):
    return dns.message.make_query(name, rdtype, **{"use_edns": 0, "payload": 1232, **options})


def plain_query(name="www.example", rdtype="A"):
    return dns.message.make_query(name, rdtype)


def keepalive_option(timeout=None):
    """`timeout` is in seconds; None is the empty form, as in a query."""
    data = b"" if timeout is None else struct.pack("!H", round(timeout * 10))
    return dns.edns.GenericOption(KEEPALIVE, data)


def option_codes(message):
    return [int(option.otype) for option in message.options]


def keepalive_of(message):
    """The stated timeout in seconds, or None."""
    for option in message.options:
        if option.otype == KEEPALIVE:
            return struct.unpack("!H", option.data)[0] / 10
    return None


def extended_errors(message):
    return [int(option.code) for option in message.options if option.otype == dns.edns.EDE]


def error_text_of(message):
    [text] = [option.text for option in message.options if option.otype == dns.edns.EDE]
    return text


def error_of(message):
    [code] = extended_errors(message)
    return code


def name_of(message):
    return message.question[0].name.to_text(omit_final_dot=True)


def answers_of(message):
    return [record.to_text() for rrset in message.answer for record in rrset]


def wire_of(message):
    return message if isinstance(message, bytes) else message.to_wire(max_size=65535)


def frame(message):
    wire = wire_of(message)
    return struct.pack("!H", len(wire)) + wire


def read_frame(sock):
    """The next message's bytes, or None once the peer has closed or reset."""
    def read(size):
        data = b""
        while len(data) < size:
            if not (part := sock.recv(size - len(data))):
                raise ConnectionResetError
            data += part
        return data
    try:
        return read(struct.unpack("!H", read(2))[0])
    except ConnectionResetError:
        return None


def reset(sock):
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    sock.close()


class Client:
    def __init__(self, sock):
        self.sock = sock
        self._tcp = sock.type == socket.SOCK_STREAM

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.sock.close()

    def send(self, *messages):
        if self._tcp:
            self.sock.sendall(b"".join(map(frame, messages)))
        else:
            for message in messages:
                self.sock.send(wire_of(message))

    def receive_wire(self):
        return read_frame(self.sock) if self._tcp else self.sock.recv(65535)

    def receive(self):
        wire = self.receive_wire()
        assert wire is not None, "the proxy closed the connection"
        return dns.message.from_wire(wire)

    def ask(self, message):
        self.send(message)
        reply = self.receive()
        assert reply.id == int.from_bytes(wire_of(message)[:2], "big")
        return reply

    def ignores(self, message):
        """True if the reply to a later query comes first."""
        self.send(message, query(PING))
        return [entry.name.to_text() for entry in self.receive().question] == [PING + "."]

    def gets_closed(self):
        return self.receive_wire() is None

    def reset(self):
        reset(self.sock)
