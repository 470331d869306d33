"""`discover`: port and key from a zone's DS record."""
import dns.rcode
import dns.rrset
import pytest

from harness.client import answers_of, query, wait_until
from harness.proxy import NO_CACHE, NO_HEDGING
from harness.upstream import ADDRESS

DISCOVERING = {"url": "qrp://127.0.0.1", "discover": "Example.com"}
ORDINARY_DS = "12345 13 2 " + "ab" * 32


@pytest.fixture
def publish(rig, upstream):
    """publish((port, server, ...), ...) has `upstream` serve one DS record for each."""
    def serve_records(*announcements, ttl=3600, others=(ORDINARY_DS,)):
        data = [rig.command("qrp", "ds", "--port", port, "example.com", *servers).stdout.split(
            " DS ")[1] for port, *servers in announcements]

        def handle(asked):
            is_ours = asked.name == "b.ns.example.com"
            response = asked.response(address="127.0.0.1" if is_ours else "192.0.2.77")
            if asked.name == "example.com":
                response.answer = [
                    dns.rrset.from_text_list("example.com.", ttl, "IN", "DS", [*others, *data])]
            asked.send(response)
        upstream.handler = handle
    return serve_records


def routed(rig, upstream, server, **policy):
    return rig.start(upstreams={"default": upstream.url, "qrp": server},
                     rules=[{"match": {"suffix": "net"}, "action": "forward", "upstream": "qrp"}],
                     **policy)


@pytest.mark.parametrize("encrypted", [True, False])
def test_port_and_key_are_read(rig, upstream, serve, publish, encrypted):
    key = rig.keygen("key")
    server = serve(key_file="key", require_encryption=encrypted)
    publish((server.port, f"a.ns={key}" if encrypted else "a.ns"))
    gateway = routed(rig, upstream, DISCOVERING, **NO_HEDGING)
    assert answers_of(gateway.ask("a.net")) == answers_of(gateway.ask("b.net")) == [ADDRESS]
    gateway.wait_for("qrp_discovered", name="a.ns.example.com", port=server.port,
                     protection="opportunistic" if encrypted else "none")
    assert upstream.names() == ["example.com"]


@pytest.mark.parametrize("options", [{}, {"name": "b.ns.example.com"}], ids=["address", "name"])
def test_right_one_of_several_servers_is_taken(rig, upstream, serve, publish, options):
    other, key = rig.keygen("other"), rig.keygen("key")
    server = serve(key_file="key")
    publish((server.port, f"a.ns={other}", f"b.ns={key}"))
    assert answers_of(routed(rig, upstream, {**DISCOVERING, **options}).ask("a.net")) == [ADDRESS]
    assert ("a.ns.example.com" in upstream.names()) == (not options)


def test_lookup_takes_the_rest_of_its_own_group(proxy, upstream, serve, publish):
    publish((serve().port, "a.ns"))
    assert answers_of(proxy(DISCOVERING, upstream.url, **NO_HEDGING).ask()) == [ADDRESS]


def test_lookup_asks_the_server_itself_when_nothing_else_can(proxy, upstream, serve, publish):
    publish((serve().port, "a.ns"))
    gateway = proxy({**DISCOVERING, "url": f"qrp://127.0.0.1:{upstream.port}"})
    assert answers_of(gateway.ask()) == [ADDRESS]


@pytest.mark.parametrize("record", [
    ORDINARY_DS, "5400 204 201 016100abcd", "5400 0 201 0161", "5400 0 201 c00c", "0 0 201 016100",
    "5400 7 201 016100", "5400 204 201 016100" + "00" * 32])
def test_record_that_announces_nothing_fails_with_its_cause(rig, upstream, publish, record):
    publish(others=[record])
    gateway = routed(rig, upstream, DISCOVERING, timeout=60, **NO_HEDGING)
    for _ in range(3):
        assert gateway.ask(query("a.net")).rcode() == dns.rcode.SERVFAIL
    gateway.wait_for("qrp_discovery_failed")
    assert upstream.names() == ["example.com"]


def test_new_key_is_followed_but_never_the_loss_of_one(rig, upstream, serve, publish):
    old, new = rig.keygen("old"), rig.keygen("new")
    first, second, clear = serve(key_file="old"), serve(key_file="new"), serve()
    publish((first.port, f"a.ns={old}"), ttl=0)
    gateway = routed(rig, upstream, DISCOVERING, **NO_CACHE)
    assert gateway.ask("a.net").answer
    publish((second.port, f"a.ns={new}"), ttl=0)
    wait_until(lambda: gateway.ask("a.net").answer and gateway.events("qrp_discovered")[1:])
    publish((clear.port, "a.ns"))
    wait_until(lambda: gateway.ask("a.net").answer and gateway.events("qrp_discovery_failed"))
    assert second.counters()["queries"] > 0 and clear.counters()["qrp_setups"] == 0
