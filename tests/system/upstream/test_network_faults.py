"""Paths that lose packets, and TCP Fast Open.

          gateway                             resolver
  client --> dnsweir   198.51.100.1 ---------- 198.51.100.53
        127.0.0.1:5300                         iptables, then the test's upstream
"""

import socket

import pytest

from harness.client import DEADLINE, PING, Client, answers_of, frame, query, wait_until
from harness.netns import Network
from harness.proxy import NO_HEDGING
from harness.upstream import ADDRESS


RESOLVER = "198.51.100.53"
FAST_OPEN_BOTH_ROLES = 3


class Path:
    def __init__(self, rig, network, fast_open, policy):
        self._rig = rig
        self.gateway, self.resolver = network.host("gateway"), network.host("resolver")
        network.link(self.gateway, ["198.51.100.1/24"], self.resolver, [f"{RESOLVER}/24"])
        for host in (self.gateway, self.resolver):
            host.sysctl("net.ipv4.tcp_fastopen", fast_open)
        listener = self.resolver.socket(socket.AF_INET, socket.SOCK_STREAM)
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_FASTOPEN, 16)
        self.upstream = rig.new_upstream(listener, (RESOLVER, 53))
        self.proxy = rig.start(prefix=self.gateway.enter, listen="127.0.0.1:5300",
                               upstreams={"default": [RESOLVER]}, **policy)

    def client(self, kind=socket.SOCK_DGRAM):
        return self._rig.client(kind, "127.0.0.1", 5300, make_socket=self.gateway.socket)

    def answers(self, name):
        return answers_of(self.client().ask(query(name))) == [ADDRESS]

    def end_upstream_connection(self):
        before = self.proxy.descriptors()
        self.upstream.hang_up()
        wait_until(lambda: self.proxy.descriptors() < before)


@pytest.fixture
def make_path(rig, tmp_path):
    with Network(tmp_path) as network:
        yield lambda fast_open=FAST_OPEN_BOTH_ROLES, **policy: Path(rig, network, fast_open, policy)


def test_flow_dropped_without_a_reset(make_path):
    path = make_path(**NO_HEDGING)
    assert path.answers("before.example")
    [port] = {asked.peer[1] for asked in path.upstream.queries}
    path.resolver.configure(f"iptables -A INPUT -p tcp --sport {port} -j DROP")
    assert path.answers("during.example") and path.answers("after.example")
    assert len(path.upstream.carriers()) == 2
    assert path.proxy.stop()["servfail"] == 0
    assert path.proxy.events("upstream_down") == []


def test_gateway_gets_a_new_address(make_path):
    path = make_path(**NO_HEDGING)
    assert path.answers("before.example")
    path.gateway.run("ip", "address", "del", "198.51.100.1/24", "dev", "to-resolver")
    path.gateway.run("ip", "address", "add", "198.51.100.2/24", "dev", "to-resolver")
    assert path.answers("after.example")
    assert len(path.upstream.carriers()) == 2


def test_fast_open_toward_the_upstream(make_path):
    path = make_path(**NO_HEDGING)
    assert path.answers("cookie.example")
    path.end_upstream_connection()
    assert path.answers("in-syn.example")
    assert path.resolver.counters()["TcpExtTCPFastOpenPassive"] == 1


def test_fast_open_from_clients(make_path):
    path = make_path()
    for _ in ("fetches the cookie", "uses it"):
        with path.gateway.socket(socket.AF_INET, socket.SOCK_STREAM) as sock:
            sock.sendto(frame(query(PING)), socket.MSG_FASTOPEN, ("127.0.0.1", 5300))
            sock.settimeout(DEADLINE)
            assert answers_of(Client(sock).receive()) == ["127.0.0.1"]
    assert path.gateway.counters()["TcpExtTCPFastOpenPassive"] == 1


def test_fast_open_off_in_the_kernel(make_path):
    path = make_path(fast_open=0, **NO_HEDGING)
    assert path.answers("first.example")
    path.end_upstream_connection()
    assert answers_of(path.client(socket.SOCK_STREAM).ask(query())) == [ADDRESS]
    seen = path.resolver.counters()
    assert (seen["TcpPassiveOpens"], seen["TcpExtTCPFastOpenPassive"]) == (2, 0)


def test_syns_with_data_are_dropped(make_path):
    path = make_path()
    # With every option, a SYN without data is 80 bytes.
    path.resolver.configure("iptables -A INPUT -p tcp --syn -m length --length 90: -j DROP")
    for i in range(3):
        assert path.answers(f"n{i}.example")
        path.end_upstream_connection()
    dropped = path.resolver.run("iptables", "-nvxL", "INPUT", 1).split()[0]
    assert int(dropped) > 0
    assert path.proxy.events("upstream_down") == []
