"""The gateway's addresses, routes and resolv.conf change while the proxy runs.

          gateway                                     resolver
  client --> dnsweir   198.51.100.1 or .2 ---------- 198.51.100.53 and .54
"""
import socket

import pytest

from harness.client import answers_of, query, wait_until
from harness.proxy import NO_CACHE
from harness.upstream import ADDRESS

FIRST, SECOND = "198.51.100.53", "198.51.100.54"


class Link:
    def __init__(self, rig, network, make_upstream):
        self.rig, self.gateway = rig, network.host("gateway")
        self.resolver = resolver = network.host("resolver")
        network.link(self.gateway, ["198.51.100.1/24"], resolver, [f"{FIRST}/24", f"{SECOND}/24"])
        self.first, self.second = (
            make_upstream(address=(address, 53), make_socket=resolver.socket)
            for address in (FIRST, SECOND))

    def start(self, **policy):
        path = self.rig.write_policy({"listen": "127.0.0.1:5300", "log": {"level": "debug"},
                                      "timeout": 60, **policy})
        return self.rig.launch("-c", path, prefix=self.gateway.enter)

    def client(self):
        return self.rig.client(socket.SOCK_DGRAM, "127.0.0.1", 5300,
                               make_socket=self.gateway.socket)

    def answers(self, name="www.example"):
        return answers_of(self.client().ask(query(name))) == [ADDRESS]

    def name_servers(self, text):
        (self.gateway.folder / "resolv.conf").write_text(text)


@pytest.fixture
def link(rig, network, make_upstream):
    return Link(rig, network, make_upstream)


CHANGES = {
    "address": ["address del 198.51.100.1/24 dev to-resolver",
                "address add 198.51.100.2/24 dev to-resolver"],
    "route": ["address add 198.51.100.2/24 dev to-resolver",
              f"route add {FIRST} dev to-resolver src 198.51.100.2"],
}


@pytest.mark.parametrize("change", CHANGES)
def test_connection_is_replaced_before_any_query_needs_it(link, change):
    running = link.start(upstreams={"default": FIRST})
    assert link.answers()
    link.gateway.ip(*CHANGES[change])
    running.wait_for("upstream_closed", reason="the path has changed")
    assert link.answers("after.example")
    assert link.first.queries[-1].peer[0] == "198.51.100.2"
    assert not running.events("upstream_down")


@pytest.mark.parametrize("scheme", ["tcp", "udp"])
def test_query_under_way_follows_a_new_address(link, scheme):
    link.first.handler = lambda asked: (
        (asked.is_probe or asked.peer[0] == "198.51.100.2") and asked.answer())
    link.start(upstreams={"default": f"{scheme}://{FIRST}"})
    client = link.client()
    client.send(query("held.example"))
    link.first.wait_for("held.example")
    link.gateway.ip(*CHANGES["route"])
    assert answers_of(client.receive()) == [ADDRESS]


def test_qrp_follows_a_new_address(link):
    server = link.rig.start(prefix=link.resolver.enter, listen=f"qrp://{SECOND}:5400",
                            upstreams={"default": FIRST}, allow="198.51.100.0/24",
                            log={"queries": "all"})
    link.start(upstreams={"default": f"qrp://{SECOND}:5400"}, **NO_CACHE)
    assert link.answers()
    link.gateway.ip(CHANGES["route"][0], CHANGES["route"][1].replace(FIRST, SECOND))
    wait_until(lambda: link.answers() and server.events("query", client="198.51.100.2"))


def test_unrelated_change_keeps_the_connection(link):
    running = link.start(upstreams={"default": FIRST, "other": SECOND}, rules=[
        {"match": {"suffix": "other.net"}, "action": "forward", "upstream": "other"}])
    assert link.answers() and link.answers("other.net")
    link.gateway.ip(*CHANGES["route"])
    running.wait_for("upstream_closed", reason="the path has changed")
    assert not running.events("upstream_closed", upstream=f"tcp://{SECOND}:53",
                              reason="the path has changed")


def test_server_is_probed_when_its_route_returns(link):
    link.gateway.ip(CHANGES["address"][0])
    running = link.start(upstreams={"default": FIRST})
    assert not link.answers()
    running.wait_for("upstream_down", reason="Network is unreachable")
    link.gateway.ip(CHANGES["address"][1])
    running.wait_for("upstream_up")
    assert link.answers()


def test_handshake_with_a_dead_server_starts_afresh_after_a_change(link):
    link.resolver.configure("iptables -A INPUT -p tcp --dport 53 -j DROP")
    running = link.start(upstreams={"default": FIRST})
    client = link.client()
    client.send(query())
    running.wait_for("upstream_down")
    link.gateway.ip("route add 203.0.113.0/24 dev to-resolver")
    running.wait_for("upstream_closed", reason="the path has changed")
    link.resolver.configure("iptables -F INPUT")
    assert answers_of(client.receive()) == [ADDRESS]


def test_resolv_conf_is_followed_without_reading_the_policy_again(link):
    link.gateway.replace_file("/etc/resolv.conf", f"nameserver {FIRST}\n")
    running = link.start(workers=2, rules=[{"match": {"name": "ad.net"}, "action": "nxdomain"}])
    assert link.answers("first.example")
    running.process.args[-1].write_text("{ half edited")

    link.name_servers("# no lease yet\n")
    running.wait_for("resolv_conf_unusable")
    assert link.answers("kept.example")
    link.name_servers(f"nameserver {SECOND}\n")
    running.wait_for("resolv_conf_changed", upstreams=f"tcp://{SECOND}:53")
    assert link.answers("second.example") and not link.answers("ad.net")
    assert set(link.first.names()) == {"first.example", "kept.example"}
    assert set(link.second.names()) == {"second.example"}


def test_resolv_conf_is_followed_only_while_it_is_the_source(link):
    link.gateway.replace_file("/etc/resolv.conf", f"nameserver {FIRST}\n")
    running = link.start(upstreams={"default": FIRST})
    link.name_servers(f"nameserver {SECOND}\n")
    assert running.reload(upstreams={})["event"] == "reloaded"
    assert link.answers() and link.second.queries and not running.events("resolv_conf_changed")
    link.name_servers(f"nameserver {FIRST}\n")
    wait_until(lambda: link.answers() and link.first.queries)
