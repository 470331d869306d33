"""The two clients: a stub that asks in several styles, and glibc's getaddrinfo."""
import collections
import json
import socket
import subprocess
import sys
import threading

from dns.flags import AD, RD, TC

from harness.upstream import Upstream

from . import wire

Style = collections.namedtuple("Style", "title tcp edns do flags")
STYLES = [Style("UDP without EDNS", False, False, False, RD),
          Style("UDP with EDNS and AD", False, True, False, RD | AD),
          Style("UDP with DO", False, True, True, RD),
          Style("TCP without EDNS", True, False, False, RD)]

GETADDRINFO = """
import json, socket, sys
for line in sys.stdin:
    try:
        found = socket.getaddrinfo(line.strip().encode(), None, type=socket.SOCK_STREAM,
                                   flags=socket.AI_CANONNAME)
        result = [found[0][3].lower(), *sorted(entry[4][0] for entry in found)]
    except socket.gaierror as error:
        result = [error.strerror]
    print(json.dumps(result), flush=True)
"""


class Stub:
    """A client of `server`, on `port`."""

    def __init__(self, rig, server, port):
        self._rig, self._server, self._port = rig, server, port
        self._udp = rig.client(socket.SOCK_DGRAM, "127.0.0.1", port)
        self._tcp = None

    def exchange(self, query, tcp):
        if not tcp:
            self._udp.send(query)
            return self._udp.receive_wire()
        for _ in range(2):  # a server may close a connection that is idle or has served enough
            self._tcp = self._tcp or self._rig.client(socket.SOCK_STREAM, "127.0.0.1", self._port)
            try:
                self._tcp.send(query)
                if reply := self._tcp.receive_wire():
                    return reply
            except ConnectionError:
                pass
            self._tcp.sock.close()
            self._tcp = None
        raise ConnectionError("the server closed a new connection")

    def ask(self, name, rdtype, style):
        """Returns the whole reply. Its `first` is the one before any retry over TCP."""
        query = wire.write(wire.Message(1, style.flags, name, rdtype,
                                        opt=wire.opt_record(style.do) if style.edns else None))
        try:
            reply = first = wire.parse(self.exchange(query, style.tcp))
            if first.flags & TC:
                reply = wire.parse(self.exchange(query, True))
        except Exception as error:
            raise AssertionError(f"{self._server}, {style.title}: {wire.parse(query)}") from error
        reply.first = first
        return reply


class Glibc:
    """getaddrinfo on `host`, whose port 53 is relayed byte for byte to the server under test."""

    def __init__(self, rig, host):
        host.replace_file("/etc/resolv.conf", "nameserver 127.0.0.1\noptions attempts:1\n")
        host.replace_file("/etc/nsswitch.conf", "hosts: dns\n")
        self._stub, self._lock = None, threading.Lock()
        rig.callback(Upstream(self._relay, address=("127.0.0.1", 53), make_socket=host.socket).stop)
        self._process = rig.enter_context(subprocess.Popen(
            host.command(sys.executable, "-ISc", GETADDRINFO), text=True, bufsize=1,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE))

    def _relay(self, asked):
        with self._lock:
            asked.send(self._stub.exchange(asked.wire, asked.transport == "tcp"))

    def look_up(self, stub, name):
        """The canonical name and the sorted addresses, or the error."""
        self._stub = stub
        print(name, file=self._process.stdin)
        return json.loads(self._process.stdout.readline())
