"""The server that the client chose: `original`, `pass`, and messages meant for one server."""
import socket

import dns.edns
import dns.flags
import dns.message
import dns.opcode
import dns.rcode
import dns.rrset
import dns.update
import pytest

from harness.client import KEEPALIVE, answers_of, option_codes, query, wait_until
from harness.proxy import NO_CACHE, NO_HEDGING
from harness.records import with_junk_signature
from harness.site import (CHOSEN, EVERY_WAY, FROM_CHOSEN, FROM_UPSTREAM, GATEWAY, MODES, UPSTREAM,
                          WAN)
from harness.upstream import Asked, hold, truncate

every_mode = pytest.mark.parametrize("mode", MODES)
ORIGINAL = {"default": ["original"]}
ORIGINAL_FIRST = {"default": ["original", UPSTREAM]}
PASS_ALL = [{"action": "pass"}]


@every_mode
def test_chosen_server_is_asked_over_one_connection(site, mode):
    site.intercept(mode, upstreams=ORIGINAL, **NO_CACHE, **NO_HEDGING)
    for family, transport in EVERY_WAY * 2:
        assert site.ask(CHOSEN[family], transport) == FROM_CHOSEN[family]
        assert site.ask(CHOSEN[family], transport, "a.onion") == []
    for server in site.chosen.values():
        assert [asked.transport for asked in server.queries] == ["tcp"] * 4
        assert len(server.connections) == 1


@every_mode
def test_answers_are_never_shared_between_servers(site, mode):
    """One socket asks both, so NAT has to tell the two flows apart."""
    second = site.server("203.0.113.54", [])
    second.handler = site.chosen[4].handler = hold
    site.intercept(mode, upstreams=ORIGINAL)
    sock = site.rig.enter_context(site.client.socket(socket.AF_INET, socket.SOCK_DGRAM))
    sock.settimeout(10)
    for address in CHOSEN[4], "203.0.113.54":
        sock.sendto(query(id=1).to_wire(), (address, 53))
    for server, address in (second, "203.0.113.54"), (site.chosen[4], CHOSEN[4]):
        server.wait_queries(1)[0].answer(address=address)
        wire, sender = sock.recvfrom(512)
        assert (answers_of(dns.message.from_wire(wire)), sender) == ([address], (address, 53))


@every_mode
def test_original_is_skipped_for_the_gateway_itself(site, mode):
    service = site.server(GATEWAY[4], ["192.0.2.99"], host=site.gateway)
    site.intercept(mode, upstreams=ORIGINAL_FIRST)
    site.gateway.run("ip", "address", "add", "10.9.9.9", "dev", "lo")
    for family, transport in EVERY_WAY:
        for address in GATEWAY[family], WAN[family], "10.9.9.9":
            assert site.ask(address, transport) == FROM_UPSTREAM
    assert not service.queries


def test_original_alone_cannot_answer_for_the_gateway(site):
    proxy = site.intercept("redirect", upstreams=ORIGINAL)
    assert site.connect(GATEWAY[4]).ask(query()).rcode() == dns.rcode.SERVFAIL
    assert site.connect(GATEWAY[4], "tcp").ask(query("a.net", "AXFR")).rcode() == dns.rcode.SERVFAIL
    proxy.wait_for("no_original_server", group="default")


def test_original_and_pass_without_interception(rig):
    proxy = rig.start(upstreams={"default": ["original", rig.upstream.url]},
                      rules=[{"match": {"name": "passed.net"}, "action": "pass"}])
    assert proxy.ask().answer and proxy.ask("passed.net").answer


@pytest.mark.parametrize("tcp_is", ["refused", "dropped"])
def test_server_without_tcp_is_asked_over_udp(site, tcp_is):
    site.server("203.0.113.54", ["192.0.2.54"], tcp=False)
    if tcp_is == "dropped":
        site.internet.configure("iptables -A INPUT -p tcp -j DROP")
    site.intercept("tproxy", upstreams=ORIGINAL, timeout=2, **NO_CACHE)
    assert site.ask("203.0.113.54") == site.ask("203.0.113.54", "tcp") == ["192.0.2.54"]


def test_dead_original_fails_over_and_returns(site):
    site.intercept("nfqueue", upstreams=ORIGINAL_FIRST, **NO_CACHE, **NO_HEDGING)
    site.chosen[4].stop()
    assert site.ask(CHOSEN[4]) == FROM_UPSTREAM
    assert site.ask(CHOSEN[6]) == FROM_CHOSEN[6]
    site.chosen[4].start()
    wait_until(lambda: site.ask(CHOSEN[4]) == FROM_CHOSEN[4])


def test_pools_are_bounded_and_evicted(open_folder, site):
    site.internet.run("ip", "route", "add", "local", "100.64.0.0/16", "dev", "lo")
    site.chosen[4].stop()
    site.upstream.stop()
    everywhere = site.server("0.0.0.0", FROM_UPSTREAM, host=site.internet, udp=False)
    proxy = site.intercept("tproxy", upstreams=ORIGINAL, control="control", **NO_HEDGING)
    before = proxy.descriptors()
    for i in range(400):
        assert site.ask(f"100.64.{i // 200}.{i % 200 + 1}") == FROM_UPSTREAM
    assert len(everywhere.connections) == 400 and proxy.descriptors() <= before + 256
    # A server that was slow for a moment gets a probe too.
    wait_until(lambda: proxy.status()["upstreams"][0]["answers"]
               == len(everywhere.queries) + len(everywhere.probes), "every answer to be counted")


def test_scan_of_silent_addresses_leaves_known_servers_alone(site):
    proxy = site.intercept("tproxy", upstreams=ORIGINAL, timeout=2, **NO_CACHE, **NO_HEDGING)
    assert site.ask(CHOSEN[4]) == FROM_CHOSEN[4]
    scanners = [site.connect(f"100.64.{i // 200}.{i % 200 + 1}") for i in range(300)]
    wire = query().to_wire()
    for client in scanners:
        client.send(wire)
    wait_until(lambda: proxy.counters()["overloaded"] > 0)
    assert site.ask(CHOSEN[4]) == FROM_CHOSEN[4] and len(site.chosen[4].connections) == 1
    wait_until(lambda: proxy.counters()["servfail"] == 300)
    assert len(proxy.log_text().splitlines()) - len(proxy.events("stats")) < 20


@every_mode
def test_pass_leaves_the_query_untouched(site, mode):
    proxy = site.intercept(mode, rules=[{"match": {"suffix": "passed.net"}, "action": "pass"}])
    asked = query("A.passed.net", want_dnssec=True, payload=512,
                  options=[dns.edns.GenericOption(10, bytes(8))])
    for family, transport in EVERY_WAY:
        assert answers_of(site.connect(CHOSEN[family], transport).ask(asked)) == FROM_CHOSEN[family]
        seen = site.chosen[family].queries[-1]
        assert (seen.transport, seen.wire[2:]) == (transport, asked.to_wire()[2:])
        if (mode, transport) == ("nfqueue", "udp"):
            assert seen.message.id == asked.id
        assert site.ask(CHOSEN[family], transport) == FROM_UPSTREAM
    assert proxy.counters()["passed"] == 4


def test_passed_and_answered_packets_share_a_batch(site):
    site.intercept("nfqueue", rules=[{"match": {"type": "MX"}, "action": "pass"}])
    client = site.connect(CHOSEN[4])
    client.send(*(query(f"n{i}.net", "MX" if i % 3 else "A", id=i).to_wire() for i in range(90)))
    assert {reply.id: answers_of(reply) for reply in (client.receive() for _ in range(90))} == {
        i: FROM_CHOSEN[4] if i % 3 else FROM_UPSTREAM for i in range(90)}


@every_mode
def test_pass_keeps_special_use_names_and_relays_truncation(site, mode):
    site.chosen[4].handler = truncate
    site.intercept(mode, rules=PASS_ALL, **NO_HEDGING)
    assert site.connect(CHOSEN[4]).ask(query("a.onion")).rcode() == dns.rcode.NXDOMAIN
    assert site.connect(CHOSEN[4]).ask(query()).flags & dns.flags.TC
    assert site.chosen[4].names() == ["www.example"]


@every_mode
def test_pass_reaches_a_service_on_the_gateway(site, mode):
    site.server(GATEWAY[4], ["192.0.2.99"], host=site.gateway)
    site.policy(mode, rules=PASS_ALL)
    site.firewall("apply")
    site.start()
    assert site.ask(GATEWAY[4]) == site.ask(GATEWAY[4], "tcp") == ["192.0.2.99"]


@every_mode
def test_pass_to_the_proxys_own_listener_takes_the_default_group(site, mode):
    site.intercept(mode, rules=PASS_ALL, listen=GATEWAY[4] + ":53")
    assert site.ask(GATEWAY[4]) == site.ask(GATEWAY[4], "tcp") == FROM_UPSTREAM


@every_mode
def test_messages_for_one_server_go_to_it(site, mode):
    def handle(asked):
        response = asked.response(address=None)
        if asked.name == "zone.net":
            soa = dns.rrset.from_text("zone.net.", 60, "IN", "SOA", ". . 1 1 1 1 1")
            response.answer = [soa, soa]
        asked.send(response)
    site.chosen[4].handler = handle
    site.upstream.handler = lambda asked: Asked.answer(asked, address=None)
    site.intercept(mode)
    notify = query("a.net", "SOA")
    notify.set_opcode(4)
    signed = with_junk_signature(query("a.net", "SOA"))
    for transport in "udp", "tcp":
        for message in dns.update.UpdateMessage("a.net"), notify, signed:
            assert site.connect(CHOSEN[4], transport).ask(message).rcode() == dns.rcode.NOERROR
    assert site.connect(CHOSEN[4], "tcp").ask(query("zone.net", "AXFR")).answer
    assert [asked.transport for asked in site.chosen[4].queries] == ["udp"] * 3 + ["tcp"] * 4
    assert all(KEEPALIVE not in option_codes(asked.message) for asked in site.chosen[4].queries)
    assert not site.upstream.queries
    assert site.connect(GATEWAY[4]).ask(notify).rcode() == dns.rcode.NOERROR
    assert len(site.upstream.queries) == 1


@every_mode
def test_signed_query_reaches_the_chosen_server_only_by_a_pass_rule(site, mode):
    site.intercept(mode, rules={"match": {"suffix": "mine.net"}, "action": "pass"})
    for transport in "udp", "tcp":
        client = site.connect(CHOSEN[4], transport)
        assert answers_of(client.ask(with_junk_signature(query("a.net")))) == FROM_UPSTREAM
        assert answers_of(client.ask(with_junk_signature(query("mine.net")))) == FROM_CHOSEN[4]
        client.ask(query("key.net", "TKEY"))
    assert site.chosen[4].names() == ["mine.net", "key.net"] * 2


def test_peer_to_peer_name_never_goes_to_the_chosen_server(site):
    site.intercept("tproxy", rules=[{"match": {"suffix": "onion"}, "action": "forward"}])
    notify = query("a.onion", "SOA")
    notify.set_opcode(dns.opcode.NOTIFY)
    site.connect(CHOSEN[4]).ask(notify)
    assert len(site.upstream.queries) == 1 and not site.chosen[4].queries
