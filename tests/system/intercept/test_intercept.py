"""Every mode, family and transport, on the network that harness/site.py draws."""
import os
import pwd
import socket

import dns.edns
import dns.rcode
import dns.rdata
import pytest

from harness.client import PING, answers_of, query, wait_until
from harness.netns import require
from harness.proxy import NO_CACHE, NO_HEDGING
from harness.site import (CHOSEN, CLIENT, EVERY_WAY, FROM_CHOSEN, FROM_UPSTREAM, GATEWAY, MODES,
                          SETUPS, UPSTREAM, WAN)

every_mode = pytest.mark.parametrize("mode", MODES)
every_setup = pytest.mark.parametrize("mode, backend", SETUPS)


def nothing_escaped(site):
    return not any(server.queries for server in site.chosen.values())


@every_setup
def test_queries_for_any_server_go_through_the_policy(site, mode, backend):
    proxy = site.intercept(mode, {"backend": backend}, log={"format": "json", "queries": "all"},
                           **NO_CACHE, **NO_HEDGING)
    for family, transport in EVERY_WAY:
        for address in CHOSEN[family], GATEWAY[family], WAN[family]:
            assert site.ask(address, transport) == FROM_UPSTREAM
            proxy.wait_for("query", client=CLIENT[family], transport=transport, server=address,
                           interface="to-client")
        assert site.ask(CHOSEN[family], transport, "a.onion") == []
        proxy.wait_for("policy", transport=transport, server=CHOSEN[family])
    assert nothing_escaped(site) and len(site.upstream.connections) == 1


@every_mode
def test_dig_and_kdig_cannot_tell(site, mode):
    require("dig", "kdig")
    site.intercept(mode)
    for program in "dig", "kdig":
        for family, transport in EVERY_WAY:
            found = site.client.run(program, "+short", "+tcp" if transport == "tcp" else "+notcp",
                                    "@" + CHOSEN[family], "www.example")
            assert found.split() == FROM_UPSTREAM


@every_mode
@pytest.mark.parametrize("listen", [
    ["127.0.0.1:5300", "[::1]:5300"], ["0.0.0.0:5300", "[::]:5300"],
    ["127.0.0.1:5300", "[::1]:5300", "192.168.1.1:5300", "[2001:db8:1::1]:5300"],
    ["0.0.0.0:53", "[::]:53", "127.0.0.1:5300", "[::1]:5300"]], ids=" ".join)
def test_listen_shares_the_port(site, mode, listen):
    site.intercept(mode, listen=listen, upstreams={"default": ["original", UPSTREAM]}, **NO_HEDGING)
    for family, transport in EVERY_WAY:
        assert site.ask(CHOSEN[family], transport) == FROM_CHOSEN[family]
        loopback = "127.0.0.1" if family == 4 else "::1"
        assert site.ask(loopback, transport, host=site.gateway, port=5300) == FROM_UPSTREAM


@every_mode
def test_intercept_port_may_be_53(site, mode):
    site.intercept(mode, {"port": 53}, upstreams={"default": ["original", UPSTREAM]}, **NO_HEDGING)
    for family, transport in EVERY_WAY:
        assert site.ask(CHOSEN[family], transport) == FROM_CHOSEN[family]
        assert site.ask(GATEWAY[family], transport) == FROM_UPSTREAM


@every_mode
def test_wan_gets_no_answer_even_without_a_firewall(site, mode):
    site.policy(mode, allow=["0.0.0.0/0", "::/0"])
    site.firewall("apply")
    proxy = site.start()
    for family, transport in EVERY_WAY:
        for port in 53, 5300:
            assert site.is_unanswered(WAN[family], transport, host=site.internet, port=port)
    assert proxy.counters()["answers"] == 0


@every_mode
def test_allow_replaces_the_trust_in_the_interface(site, mode):
    site.intercept(mode, allow=CLIENT[4])
    assert site.ask(CHOSEN[4]) == FROM_UPSTREAM
    assert site.connect(CHOSEN[6]).ask(query()).rcode() == dns.rcode.REFUSED
    assert site.is_unanswered(CHOSEN[6], "tcp")


@every_setup
def test_exempt_clients_reach_their_server(site, mode, backend):
    site.client.run("ip", "address", "add", "192.168.1.3/24", "dev", "to-gateway")
    site.intercept(mode, {"exempt": [CLIENT[4], "2001:db8:1::/126"], "backend": backend})
    for family, transport in EVERY_WAY:
        assert site.ask(CHOSEN[family], transport) == FROM_CHOSEN[family]
    assert site.ask(CHOSEN[4], source=("192.168.1.3", 0)) == FROM_UPSTREAM


@every_setup
@pytest.mark.parametrize("local", [False, True])
def test_gateways_own_queries_are_taken_only_with_local(site, mode, backend, local):
    """The proxy's own, over both transports, never are."""
    site.intercept(mode, {"local": local, "backend": backend}, user="nobody",
                   upstreams={"default": [UPSTREAM], "udp": "udp://" + UPSTREAM, "own": "original"},
                   rules=[{"match": {"name": f"{group}.example"}, "action": "forward",
                           "upstream": group} for group in ("udp", "own")])
    for family, transport in EVERY_WAY:
        for name in "www.example", "udp.example":
            assert site.ask(CHOSEN[family], transport, name, host=site.gateway) == (
                FROM_UPSTREAM if local else FROM_CHOSEN[family])
            assert site.ask(CHOSEN[family], transport, name) == FROM_UPSTREAM
        assert site.ask(CHOSEN[family], transport, "own.example",
                        host=site.gateway) == FROM_CHOSEN[family]


@every_setup
@pytest.mark.parametrize("on_failure", ["block", "bypass"])
def test_on_failure(site, mode, backend, on_failure):
    def check_without_proxy():
        for family, transport in EVERY_WAY:
            if on_failure == "bypass":
                assert site.ask(CHOSEN[family], transport) == FROM_CHOSEN[family]
            else:
                assert site.is_unanswered(CHOSEN[family], transport) and nothing_escaped(site)
    site.raise_firewall()
    site.policy(mode, {"on_failure": on_failure, "backend": backend})
    site.firewall("apply")
    check_without_proxy()
    proxy = site.start()
    for family, transport in EVERY_WAY:
        assert site.ask(CHOSEN[family], transport) == FROM_UPSTREAM
    proxy.process.kill()
    proxy.process.wait()
    site.rig.proxies.remove(proxy)
    check_without_proxy()


@every_mode
def test_bypass_covers_the_gateways_own_queries(site, mode):
    proxy = site.intercept(mode, {"on_failure": "bypass", "local": True})
    for family, transport in EVERY_WAY:
        assert site.ask(CHOSEN[family], transport, host=site.gateway) == FROM_UPSTREAM
    proxy.stop()
    for family, transport in EVERY_WAY:
        assert site.ask(CHOSEN[family], transport, host=site.gateway) == FROM_CHOSEN[family]


@every_mode
@pytest.mark.parametrize("family", [4, 6])
def test_pairs_from_one_socket_are_all_answered_and_none_escapes(site, mode, family):
    site.intercept(mode, workers=2)
    pair = [query(PING, rdtype, id=i).to_wire() for i, rdtype in enumerate(("A", "AAAA"))]
    for _ in range(1000):
        with site.connect(CHOSEN[family]) as client:
            client.send(*pair)
            assert {client.receive_wire()[1] for _ in pair} == {0, 1}
    assert nothing_escaped(site)


@every_mode
def test_source_port_of_a_service_on_the_gateway(site, mode):
    service = site.server(GATEWAY[4], ["192.0.2.99"], host=site.gateway)
    site.intercept(mode, {"local": True})
    for family, transport in EVERY_WAY:
        for port in 53, 5300:
            assert site.ask(CHOSEN[family], transport,
                            source=(CLIENT[family], port)) == FROM_UPSTREAM
    assert not service.queries


@every_mode
def test_same_link_local_address_on_two_links(site, mode):
    require("dig")
    hosts = [site.network.host(name) for name in ("lan1", "lan2")]
    for host in hosts:
        site.network.link(host, ["fe80::2/64"], site.gateway, ["fe80::1/64"])
    site.intercept(mode, {"interfaces": "to-lan*"},
                   rules=[{"match": {"interface": "to-lan2"}, "action": "nodata"}])
    for transport in "+notcp", "+tcp":
        assert [host.run("dig", "+short", transport, "@fe80::1%to-gateway", "www.example").split()
                for host in hosts] == [FROM_UPSTREAM, []]


@every_setup
def test_interface_that_appears_or_is_recreated_later(site, mode, backend):
    site.gateway.run("ip", "link", "del", "to-client")
    site.intercept(mode, {"backend": backend})
    for _ in range(2):
        site.connect_client()
        for family, transport in EVERY_WAY:
            assert site.ask(CHOSEN[family], transport) == FROM_UPSTREAM
        site.gateway.run("ip", "link", "del", "to-client")


@every_mode
@pytest.mark.parametrize("offload", ["on", "off"])
def test_checksums_hold_with_and_without_offload(site, mode, offload):
    for host, interface in (site.client, "to-gateway"), (site.gateway, "to-client"):
        host.configure(f"ethtool -K {interface} tx {offload} rx {offload}")
    site.intercept(mode)
    for family in 4, 6:
        for name in "odd.example", "even.example":
            assert site.ask(CHOSEN[family], name=name) == FROM_UPSTREAM
    seen = site.client.counters()
    assert (seen["UdpInCsumErrors"], seen["Udp6InCsumErrors"]) == (0, 0)


@every_mode
@pytest.mark.parametrize("family", [4, 6])
def test_fragments_in_both_directions(site, mode, family):
    def answer_at_length(asked):
        response = asked.response()
        for i in range(2, 200):
            response.answer[0].add(dns.rdata.from_text("IN", "A", f"192.0.2.{i}"))
        asked.send(response)
    site.upstream.handler = answer_at_length
    site.intercept(mode, edns={"max_udp_size": 4096})
    large = query(payload=4096, options=[dns.edns.GenericOption(12, bytes(3000))])
    assert len(answers_of(site.connect(CHOSEN[family]).ask(large))) == 199
    assert nothing_escaped(site)


@every_mode
def test_ip_options_and_extension_headers(site, mode):
    site.intercept(mode)
    padding = b"\0\0\1\4\0\0\0\0"
    for family, level, option, value in [
            (4, socket.IPPROTO_IP, socket.IP_OPTIONS, b"\1" * 8),
            (6, socket.IPPROTO_IPV6, socket.IPV6_HOPOPTS, padding),
            (6, socket.IPPROTO_IPV6, socket.IPV6_DSTOPTS, padding)]:
        client = site.connect(CHOSEN[family])
        client.sock.setsockopt(level, option, value)
        assert answers_of(client.ask(query())) == FROM_UPSTREAM


@every_mode
def test_segmentation_offload_yields_each_query(site, mode):
    udp_segment = 103
    site.intercept(mode)
    wires = [query(id=i).to_wire() for i in range(3)]
    client = site.connect(CHOSEN[4])
    client.sock.setsockopt(socket.IPPROTO_UDP, udp_segment, len(wires[0]))
    client.sock.send(b"".join(wires))
    assert {client.receive().id for _ in wires} == {0, 1, 2}


@every_mode
def test_user_keeps_only_what_the_mode_needs(site, mode):
    if os.geteuid() != 0:
        pytest.skip("only root can become another user")
    proxy = site.intercept(mode, user="nobody", workers=2,
                           upstreams={"default": ["original"]})
    for family, transport in EVERY_WAY:
        assert site.ask(CHOSEN[family], transport) == FROM_CHOSEN[family]
    net_admin, held = 1 << 12, 0
    for status in proxy.threads():
        assert set(status["Uid"].split()) == {str(pwd.getpwnam("nobody").pw_uid)}
        assert set(map(int, status["Groups"].split())) == set(
            os.getgrouplist("nobody", pwd.getpwnam("nobody").pw_gid))
        held |= int(status["CapPrm"], 16)
    assert held == (0 if mode == "tproxy" else net_admin)


@pytest.mark.parametrize("mode, capability", [
    ("redirect", "net_admin"), ("nfqueue", "net_admin"), ("tproxy", "net_raw")])
def test_missing_capability_is_named(site, mode, capability):
    require("setpriv")
    site.policy(mode)
    result = site.gateway.attempt("setpriv", "--bounding-set=-" + capability, site.rig.binary,
                                  "-c", site.policy_path)
    assert result.returncode == 1
    assert f'"needs":"CAP_{capability.upper()}"' in result.stderr and "remedy" in result.stderr


def test_rules_match_interface_server_and_transport(site):
    def rule(name, **match):
        return {"name": name, "match": {"name": name + ".example", **match}, "action": "nodata"}
    site.intercept("redirect", rules=[
        rule("lan", interface=["eth9", "to-cl*"]), rule("wan", interface="to-internet"),
        rule("chosen", server=["203.0.113.0/24", CHOSEN[6]]), rule("tcp", transport="tcp")])
    for family, transport in EVERY_WAY:
        for address in CHOSEN[family], GATEWAY[family]:
            blocked = {name for name in ("lan", "wan", "chosen", "tcp")
                       if not site.ask(address, transport, name + ".example")}
            assert blocked == {"lan", "chosen" if address == CHOSEN[family] else "lan",
                               "tcp" if transport == "tcp" else "lan"}


def test_interface_rule_needs_no_interception(rig):
    proxy = rig.start(rules=[{"match": {"interface": "lo", "server": "127.0.0.1"},
                              "action": "refuse"}])
    for transport in "udp", "tcp":
        assert proxy.ask(transport=transport).rcode() == dns.rcode.REFUSED
    wait_until(lambda: len(proxy.events("policy")) == 2)
