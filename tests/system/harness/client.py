"""DNS clients. Queries are dnspython messages or raw bytes."""
import socket
import struct
import time

import dns.edns
import dns.message

DEADLINE = 10
KEEPALIVE = 11


def wait_until(condition, what="the condition", timeout=DEADLINE):
    """Returns the first true result of `condition`."""
    end = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < end, f"timed out waiting for {what}"
        time.sleep(0.005)
    return result


def query(name="www.example.net", rdtype="A", **options):
    """The options are make_query's: use_edns, payload, want_dnssec, options, id."""
    return dns.message.make_query(name, rdtype, **options)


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
    def __init__(self, port, host="127.0.0.1", source=None):
        self.sock = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, self.kind)
        self.sock.settimeout(DEADLINE)
        if source:
            self.sock.bind((source, 0))
        self.sock.connect((host, port))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.sock.close()

    def receive(self, **options):
        wire = self.receive_wire()
        assert wire is not None, "the connection was closed"
        return dns.message.from_wire(wire, **options)

    def ask(self, message):
        self.send(message)
        return self.receive()


class UdpClient(Client):
    kind = socket.SOCK_DGRAM

    def send(self, *messages):
        for message in messages:
            self.sock.send(wire_of(message))

    def receive_wire(self):
        return self.sock.recv(65535)


class TcpClient(Client):
    kind = socket.SOCK_STREAM

    def send(self, *messages):
        """All in one write."""
        self.sock.sendall(b"".join(map(frame, messages)))

    def receive_wire(self):
        """None once the proxy has closed the connection."""
        return read_frame(self.sock)

    def reset(self):
        reset(self.sock)
