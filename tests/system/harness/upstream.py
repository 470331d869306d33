"""A scripted upstream on TCP and UDP that records all that it is asked."""
import contextlib
import socket
import threading
import time

import dns.message
import dns.rrset

from .client import frame, read_frame, reset, wait_until, wire_of
from .ports import free_port

ADDRESS = "192.0.2.1"


class Connection:
    def __init__(self, sock):
        self.sock = sock
        self.queries = []
        self.closed_at = None  # when the proxy closed it
        self.resetting = False

    def send(self, data):
        with contextlib.suppress(OSError):
            self.sock.sendall(data)

    def close(self):
        with contextlib.suppress(OSError):
            self.sock.shutdown(socket.SHUT_RDWR)

    def reset(self):
        self.resetting = True
        with contextlib.suppress(OSError):
            self.sock.shutdown(socket.SHUT_RD)


class Asked:
    """One query. It may be answered at any time, from any thread."""

    def __init__(self, wire, peer, connection, send):
        self.wire, self.peer, self.connection, self._send = wire, peer, connection, send
        self.transport = "tcp" if connection else "udp"
        self.message = dns.message.from_wire(wire)
        self.name = self.message.question[0].name.to_text(omit_final_dot=True)
        self.answered_at = None

    def response(self, address=ADDRESS, rcode=0, options=()):
        response = dns.message.make_response(self.message, recursion_available=True)
        if options:
            response.use_edns(0, options=list(options))
        response.set_rcode(rcode)
        if address and rcode == 0:
            name = self.message.question[0].name
            response.answer.append(dns.rrset.from_text(name, 60, "IN", "A", address))
        return response

    def send(self, message):
        self.answered_at = time.monotonic()
        self._send(message)

    def answer(self, **options):
        self.send(self.response(**options))


def hold(asked):
    """A handler that leaves the answer to the test."""


class Upstream:
    """`handler` gets each Asked, and may be replaced at any time. By default it answers."""

    def __init__(self, handler=Asked.answer, tcp=True, udp=True, port=None):
        self.handler = handler
        self.port = port or free_port()
        self.url = f"tcp://127.0.0.1:{self.port}"
        self.udp_url = f"udp://127.0.0.1:{self.port}"
        self.queries, self.connections, self._sockets = [], [], []
        self.start(tcp, udp)

    def start(self, tcp=True, udp=True):
        if tcp:
            self._serve(socket.create_server(("127.0.0.1", self.port), backlog=512), self._accept)
        if udp:
            sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            sock.bind(("127.0.0.1", self.port))
            self._serve(sock, self._read_udp)

    def stop(self):
        for sock, thread in self._sockets:
            with contextlib.suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)
            thread.join(10)
            sock.close()
        self._sockets = []
        for connection in self.connections:
            connection.close()

    def wait_queries(self, count):
        wait_until(lambda: len(self.queries) >= count, f"{count} upstream queries")
        return list(self.queries)

    def names(self):
        return [asked.name for asked in self.queries]

    def _serve(self, sock, loop):
        thread = threading.Thread(target=loop, args=(sock,), daemon=True)
        self._sockets.append((sock, thread))
        thread.start()

    def _take(self, asked):
        self.queries.append(asked)
        self.handler(asked)

    def _accept(self, listener):
        with contextlib.suppress(OSError):
            while True:
                sock, peer = listener.accept()
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.connections.append(connection := Connection(sock))
                threading.Thread(target=self._read_tcp, args=(connection, peer),
                                 daemon=True).start()

    def _read_tcp(self, connection, peer):
        with contextlib.suppress(OSError):
            while not connection.resetting and (wire := read_frame(connection.sock)):
                asked = Asked(wire, peer, connection, lambda reply: connection.send(frame(reply)))
                connection.queries.append(asked)
                self._take(asked)
        connection.closed_at = time.monotonic()
        (reset if connection.resetting else socket.socket.close)(connection.sock)

    def _read_udp(self, sock):
        while True:
            wire, peer = sock.recvfrom(65535)
            if not wire:
                return
            self._take(Asked(wire, peer, None,
                             lambda reply, peer=peer: sock.sendto(wire_of(reply), peer)))
