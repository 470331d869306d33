"""The rig of the client-side tests: a proxy, one well-behaved upstream, and clients."""

import contextlib
import json
import os
import shlex
import signal
import socket
import struct
import subprocess
import threading

import dns.edns
import dns.flags
import dns.message
import dns.rrset
import pytest

from harness.client import (DEADLINE, KEEPALIVE, extended_errors, frame, read_frame, reset,
                            wait_until, wire_of)
from harness.ports import free_port
from harness.proxy import BINARY

ADDRESS = "192.0.2.1"  # what the upstream answers
UPSTREAM_KEEPALIVE = 777  # seconds, unlike any timeout of the proxy's
PING = "ping.localhost"  # answered by the proxy itself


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


def keepalive_option(data=b""):
    return dns.edns.GenericOption(KEEPALIVE, data)


def error_of(message):
    [code] = extended_errors(message)
    return code


def name_of(message):
    return message.question[0].name.to_text(omit_final_dot=True)


def answers_of(message):
    return [record.to_text() for rrset in message.answer for record in rrset]


class Upstream:
    """A TCP server that answers at once, unless the name's first label says otherwise:

    held*    the answer waits for release()
    size-N   about N bytes of TXT records
    signed   an RRSIG comes too, whether or not DO was set
    """

    def __init__(self, listener):
        self.queries = []
        self.client_ports = []
        self._connections = []
        self._held = []
        self._lock = threading.Lock()
        self._listener = listener
        listener.listen()
        self.url = "tcp://{}:{}".format(*listener.getsockname())
        threading.Thread(target=self._accept, daemon=True).start()

    def names(self):
        return [name_of(asked).lower() for asked in self.queries]

    def connection_count(self):
        return len(self._connections)

    def wait_for(self, name):
        wait_until(lambda: name in self.names())

    def release(self):
        """Sends the answers held so far, and holds no more."""
        with self._lock:
            held, self._held = self._held, None
            for connection, data in held:
                connection.sendall(data)

    def hang_up(self):
        for connection in self._connections:
            with contextlib.suppress(OSError), connection:
                connection.shutdown(socket.SHUT_RDWR)

    def close(self):
        with contextlib.suppress(OSError), self._listener:
            self._listener.shutdown(socket.SHUT_RDWR)
        self.hang_up()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                connection, (_, port) = self._listener.accept()
                self.client_ports.append(port)
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._connections.append(connection)
                threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection):
        with contextlib.suppress(OSError):
            while wire := read_frame(connection):
                asked = dns.message.from_wire(wire)
                data = frame(self._answer(asked).to_wire(max_size=65535))
                with self._lock:
                    self.queries.append(asked)
                    if name_of(asked).startswith("held") and self._held is not None:
                        self._held.append((connection, data))
                    else:
                        connection.sendall(data)

    @staticmethod
    def _answer(asked):
        response = dns.message.make_response(asked, recursion_available=True)
        timeout = keepalive_option(struct.pack("!H", UPSTREAM_KEEPALIVE * 10))
        response.use_edns(0, asked.ednsflags & dns.flags.DO, options=[timeout])
        label = name_of(asked).split(".")[0]
        records = {"A": [ADDRESS]}
        if label.startswith("size-"):
            records = {"TXT": [f"{i:087}" for i in range(int(label[5:]) // 100)]}
        elif label == "signed":
            records["RRSIG"] = ["A 13 2 60 20400101000000 20200101000000 1 example. AAAA"]
        response.answer = [dns.rrset.from_text_list(asked.question[0].name, 60, "IN", *item)
                           for item in records.items()]
        return response


class Client:
    def __init__(self, sock):
        self.sock = sock
        self._tcp = sock.type == socket.SOCK_STREAM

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


def parse_log_line(line):
    if line.startswith("{"):
        return json.loads(line)
    pairs = (word.split("=", 1) for word in shlex.split(line))
    return {key: int(value) if value.isdigit() else value for key, value in pairs}


class Proxy:
    def __init__(self, rig, command, port, log_path, stderr):
        self._rig = rig
        self._log_path = log_path
        self.port = port
        with log_path.open("w") as log:
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL,
                                            stderr=log if stderr is None else stderr)

    def udp(self, address="127.0.0.1", source=None):
        return self._rig.client(socket.SOCK_DGRAM, address, self.port, source)

    def tcp(self, address="127.0.0.1", source=None):
        return self._rig.client(socket.SOCK_STREAM, address, self.port, source)

    def ask(self, message, transport="udp", **where):
        client = getattr(self, transport)(**where)
        with client.sock:
            return client.ask(message)

    def log_text(self):
        return self._log_path.read_bytes().decode("ascii")

    def events(self, event):
        lines = self.log_text().split("\n")[:-1]
        return [entry for entry in map(parse_log_line, lines) if entry["event"] == event]

    def wait_for(self, event):
        wait_until(lambda: self.events(event) or self.process.poll() is not None)
        assert self.events(event), self.log_text()
        return self.events(event)[0]

    def cpu_seconds(self):
        with open(f"/proc/{self.process.pid}/stat") as file:
            user, system = file.read().rsplit(")", 1)[1].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def descriptors(self):
        return len(os.listdir(f"/proc/{self.process.pid}/fd"))

    def stop(self):
        """Expects a clean exit, which shows a sanitizer's findings too. Returns the counters."""
        for sock in self._rig.tcp_sockets:
            sock.close()  # or the proxy would linger for each one's FIN
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(DEADLINE) == 0, self.log_text()
        return (self.events("stats") or [None])[-1]


class Rig(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.binary = BINARY
        self.folder = folder
        self.proxies = []
        self.tcp_sockets = []
        self.upstream = self.new_upstream()

    def new_upstream(self, sock=None, address=("127.0.0.1", 0)):
        sock = sock or socket.socket()
        sock.bind(address)
        return self.enter_context(contextlib.closing(Upstream(sock)))

    def write_policy(self, policy):
        path = self.folder / f"policy-{len(self.proxies)}.json"
        path.write_text(json.dumps(policy))
        return path

    def launch(self, *arguments, port=5300, prefix=(), stderr=None):
        """Runs the binary with just these arguments."""
        proxy = Proxy(self, [*prefix, self.binary, *arguments], port,
                      self.folder / f"proxy-{len(self.proxies)}.log", stderr)
        self.proxies.append(proxy)
        self.callback(proxy.process.wait)
        self.callback(proxy.process.kill)
        if stderr is None:
            proxy.wait_for("ready")
        return proxy

    def start(self, hosts=("127.0.0.1",), prefix=(), stderr=None, **policy):
        """Runs a proxy on a free port of `hosts`, in front of self.upstream."""
        port = free_port()
        policy.setdefault("listen", [f"{host}:{port}" for host in hosts])
        policy["upstreams"] = {"default": [self.upstream.url], **policy.get("upstreams", {})}
        return self.launch("-c", self.write_policy(policy), port=port, prefix=prefix, stderr=stderr)

    def client(self, kind, address, port, source=None, make_socket=socket.socket):
        """The socket is connected, so it takes replies only from the address that it asked."""
        sock = self.enter_context(make_socket(family_of(address), kind))
        sock.settimeout(DEADLINE)
        if kind == socket.SOCK_STREAM:
            self.tcp_sockets.append(sock)
        if source is not None:
            sock.bind((source, 0))
        sock.connect((address, port))
        return Client(sock)


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as made:
        yield made
        for proxy in made.proxies:
            proxy.stop()
