"""A scripted upstream on TCP and UDP that records all that it is asked."""
import contextlib
import socket
import threading
import time

import dns.flags
import dns.message
import dns.rrset

from .client import (family_of, frame, keepalive_option, name_of, read_frame, reset, wait_until,
                     wire_of)
from .ports import free_port

ADDRESS = "192.0.2.1"
BACKUP = "192.0.2.2"  # what the second server of a group answers
UPSTREAM_KEEPALIVE = 777  # seconds, unlike any timeout of the proxy's


class Connection:
    def __init__(self, sock):
        self.sock = sock
        self.queries = []
        self.pings = []  # the probes that followed a query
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
        self.name = name_of(self.message)
        self.is_probe = self.message.question[0].to_text() in (". IN NS", "id.server. CH TXT")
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


def truncate(asked):
    response = asked.response(address=None)
    response.flags |= dns.flags.TC
    asked.send(response)


def slow_zone(seconds):
    """A handler that takes so long over a zone transfer."""
    def stream(asked):
        soa, filler = ("SOA", "a. b. 1 1 1 1 1"), ("TXT", "filler")
        for record in [soa, *[filler] * int(10 * seconds), soa]:
            response = asked.response(address=None)
            response.answer = [dns.rrset.from_text(asked.name + ".", 60, "IN", *record)]
            asked.send(response)
            time.sleep(0.1)
    return lambda asked: (asked.answer() if asked.is_probe else
                          threading.Thread(target=stream, args=(asked,), daemon=True).start())


class Upstream:
    """`handler` gets each Asked, and may be replaced at any time. By default it answers.

    The proxy's own probes are recorded in `probes`, and everything else in `queries`.
    """

    def __init__(self, handler=Asked.answer, tcp=True, udp=True, listener=None, address=None,
                 make_socket=socket.socket):
        """It serves a free port of 127.0.0.1, or `address`, or the bound TCP socket `listener`."""
        self.handler = handler
        self._make_socket = make_socket
        self._host, self.port = (
            listener.getsockname() if listener else address or ("127.0.0.1", free_port()))
        self.url = f"tcp://{self._host}:{self.port}"
        self.udp_url = f"udp://{self._host}:{self.port}"
        self.queries, self.probes, self.connections, self._sockets = [], [], [], []
        if listener:
            listener.listen()
            self._serve(listener, self._accept)
        else:
            self.start(tcp, udp)

    def start(self, tcp=True, udp=True):
        if tcp:
            sock = self._make_socket(family_of(self._host), socket.SOCK_STREAM)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            sock.bind((self._host, self.port))
            sock.listen(512)
            self._serve(sock, self._accept)
        if udp:
            sock = self._make_socket(family_of(self._host), socket.SOCK_DGRAM)
            sock.bind((self._host, self.port))
            self._serve(sock, self._read_udp)

    def stop(self):
        self.stop_listening()
        self.hang_up()

    def stop_listening(self):
        for sock, thread in self._sockets:
            with contextlib.suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)
            thread.join(10)
            sock.close()
        self._sockets = []

    def hang_up(self):
        for connection in self.connections:
            connection.close()

    def wait_queries(self, count):
        wait_until(lambda: len(self.queries) >= count, f"{count} upstream queries")
        return list(self.queries)

    def carriers(self):
        """The connections that carried clients' queries."""
        return {asked.connection for asked in self.queries} - {None}

    def names(self):
        return [asked.name.lower() for asked in self.queries]

    def wait_for(self, name):
        wait_until(lambda: name in self.names(), name)

    def wrap(self, sock):
        """What an accepted socket is read and written through."""
        return sock

    def _serve(self, sock, loop):
        thread = threading.Thread(target=loop, args=(sock,), daemon=True)
        self._sockets.append((sock, thread))
        thread.start()

    def _take(self, asked):
        (self.probes if asked.is_probe else self.queries).append(asked)
        self.handler(asked)

    def _accept(self, listener):
        with contextlib.suppress(OSError):
            while True:
                sock, peer = listener.accept()
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.connections.append(connection := Connection(self.wrap(sock)))
                threading.Thread(target=self._read_tcp, args=(connection, peer),
                                 daemon=True).start()

    def _read_tcp(self, connection, peer):
        with contextlib.suppress(OSError):
            while not connection.resetting and (wire := read_frame(connection.sock)):
                asked = Asked(wire, peer, connection, lambda reply: connection.send(frame(reply)))
                is_ping = asked.is_probe and connection.queries
                (connection.pings if is_ping else connection.queries).append(asked)
                self._take(asked)
        connection.closed_at = time.monotonic()
        reset(connection.sock) if connection.resetting else connection.sock.close()

    def _read_udp(self, sock):
        while True:
            wire, peer = sock.recvfrom(65535)
            if not wire:
                return
            self._take(Asked(wire, peer, None,
                             lambda reply, peer=peer: sock.sendto(wire_of(reply), peer)))


class Resolver(Upstream):
    """A TCP server that answers at once, unless the name's first label says otherwise:

    held*    the answer waits for release()
    size-N   about N bytes of TXT records
    signed   an RRSIG comes too, whether or not DO was set
    """

    def __init__(self, listener):
        self._held = []
        self._lock = threading.Lock()
        super().__init__(self._handle, listener=listener)

    def release(self):
        """Sends the answers held so far, and holds no more."""
        with self._lock:
            held, self._held = self._held, None
            for asked in held:
                asked.send(self._answer(asked.message))

    def _handle(self, asked):
        with self._lock:
            if asked.name.startswith("held") and self._held is not None:
                self._held.append(asked)
            else:
                asked.send(self._answer(asked.message))

    @staticmethod
    def _answer(asked):
        response = dns.message.make_response(asked, recursion_available=True)
        timeout = keepalive_option(UPSTREAM_KEEPALIVE)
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
