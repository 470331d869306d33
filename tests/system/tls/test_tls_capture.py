"""No query leaves in the clear, however TLS fails. Port 53 is open at the server's address.

  client --> dnsweir   198.51.100.1 ----+---- 198.51.100.53, ports 53 and 853
                                     capture
"""
import contextlib
import socket

import pytest

from harness.certificates import EXPIRED, NAME, Certificate
from harness.client import query
from harness.tls import LIVE_LOG
from harness.upstream import Upstream

RESOLVER = "198.51.100.53"
SECRET = "confidential"
ETH_P_ALL = 3


class Wire:
    def __init__(self, rig, network):
        self._rig = rig
        self.gateway, self.resolver = network.host("gateway"), network.host("resolver")
        network.link(self.gateway, ["198.51.100.1/24"], self.resolver, [f"{RESOLVER}/24"])
        for host in self.gateway, self.resolver:
            host.sysctl("net.ipv4.tcp_fastopen", 3)
        self.port_853 = {"address": (RESOLVER, 853), "make_socket": self.resolver.socket}
        self.port_53 = self.plain_server(53)
        self._tap = rig.enter_context(self.gateway.socket(socket.AF_PACKET, socket.SOCK_RAW))
        self._tap.bind(("to-resolver", ETH_P_ALL))
        self._tap.setblocking(False)

    def plain_server(self, port):
        server = Upstream(address=(RESOLVER, port), make_socket=self.resolver.socket)
        self._rig.callback(server.stop)
        return server

    def listener(self):
        sock = self._rig.enter_context(self.resolver.socket(socket.AF_INET, socket.SOCK_STREAM))
        sock.bind((RESOLVER, 853))
        sock.listen()
        return sock

    def exchange(self, server, timeout=0.15):
        """Asks before and after the proxy has judged the server. Returns (answers, capture)."""
        self.proxy = self._rig.start(prefix=self.gateway.enter, port=5300, timeout=timeout,
                                     upstreams={"default": server}, log=LIVE_LOG)
        answers = 0
        for kind, rdtype in (socket.SOCK_DGRAM, "A"), (socket.SOCK_STREAM, "A"), (
                socket.SOCK_STREAM, "AXFR"):
            client = self._rig.client(kind, "127.0.0.1", 5300, make_socket=self.gateway.socket)
            answers += bool(client.ask(query(f"{SECRET}.example", rdtype)).answer)
        self.proxy.stop()
        capture = b""
        with contextlib.suppress(BlockingIOError):
            while True:
                capture += self._tap.recv(65536).lower()
        assert socket.inet_aton(RESOLVER) in capture
        return answers, capture


@pytest.fixture
def wire(network, rig):
    return Wire(rig, network)


@pytest.mark.parametrize("scheme", ["udp", "tcp"])
def test_capture_shows_a_clear_query(wire, scheme):
    answers, capture = wire.exchange(f"{scheme}://{RESOLVER}", timeout=5)
    assert answers and SECRET.encode() in capture


def test_capture_of_working_tls_shows_only_the_servers_name(wire, tls):
    tls.upstream(**wire.port_853)
    answers, capture = wire.exchange({"url": f"tls://{RESOLVER}", **tls.trust}, timeout=5)
    assert answers and NAME.encode() in capture and SECRET.encode() not in capture
    assert wire.gateway.counters()["TcpExtTCPFastOpenActive"] == 0


FAULTS = {
    "refused": lambda wire, tls: None,
    "silent": lambda wire, tls: wire.listener(),
    "dropped": lambda wire, tls: wire.resolver.configure(
        "iptables -A INPUT -p tcp --dport 853 -j DROP"),
    "plain DNS": lambda wire, tls: wire.plain_server(853),
    "wrong name": lambda wire, tls: tls.upstream(tls.ca.issue(["other.example"]), **wire.port_853),
    "expired": lambda wire, tls: tls.upstream(tls.ca.issue(days=EXPIRED), **wire.port_853),
    "untrusted": lambda wire, tls: tls.upstream(
        Certificate(tls.ca.folder, [NAME]), **wire.port_853),
    "wrong pin": lambda wire, tls: tls.upstream(tls.ca.issue(), **wire.port_853),
    "reset": lambda wire, tls: tls.upstream(
        handler=lambda asked: asked.connection.reset(), **wire.port_853),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_no_name_is_in_the_clear_when_tls_fails(wire, tls, fault):
    FAULTS[fault](wire, tls)
    pins = {"pins": [tls.certificate.pin]} if fault == "wrong pin" else {}
    answers, capture = wire.exchange({"url": f"tls://{RESOLVER}", **tls.trust, **pins})
    assert not answers and SECRET.encode() not in capture
    assert not (wire.port_53.connections or wire.port_53.queries or wire.port_53.probes)
