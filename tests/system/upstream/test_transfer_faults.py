"""Zone transfers from servers that fail, or that have to be found first."""
import dns.flags
import dns.rcode
import dns.rrset
import pytest

from harness.client import query
from harness.upstream import hold


def whole_zone(asked):
    response = asked.response(address=None)
    soa = dns.rrset.from_text("example.net.", 60, "IN", "SOA", "a. b. 1 1 1 1 1")
    response.answer = [soa, dns.rrset.from_text("example.net.", 60, "IN", "TXT", "x"), soa]
    asked.send(response)


def transfer(running):
    return running.ask(query("example.net", "AXFR"), "tcp")


def other_id(asked):
    response = asked.response(address=None)
    response.id ^= 1
    asked.send(response)


@pytest.mark.parametrize("fault", [
    hold, other_id, lambda asked: asked.send(b"noise"), lambda asked: asked.connection.close()],
    ids=["silent", "other ID", "noise", "hangs up"])
def test_transfer_goes_to_the_next_server(proxy, make_upstream, fault):
    running = proxy(make_upstream(fault).url, make_upstream(whole_zone).url, timeout=1)
    assert len(transfer(running).answer) == 2


def test_transfer_is_asked_again_without_edns(proxy, upstream):
    upstream.handler = lambda asked: (
        asked.answer(rcode=dns.rcode.FORMERR) if asked.message.edns == 0 else whole_zone(asked))
    assert transfer(proxy()).answer
    assert [asked.message.edns for asked in upstream.queries] == [0, -1]


def test_transfer_from_an_untrusted_server_names_the_cause(proxy, tls):
    server = tls.upstream(handler=whole_zone)
    running = proxy({"url": server.url, **tls.trust, "name": "other.example"})
    assert transfer(running).rcode() == dns.rcode.SERVFAIL and not server.queries
    running.wait_for("upstream_tls_failed", cause="wrong_name")


@pytest.mark.parametrize("is_found", [True, False])
def test_transfer_waits_for_its_servers_address(proxy, make_upstream, is_found):
    finder = make_upstream(lambda asked: asked.answer(address="127.0.0.1" if is_found else None))
    server = make_upstream(whole_zone)
    reply = transfer(proxy(f"tcp://zone.example:{server.port}", bootstrap=finder.url))
    assert reply.rcode() == (dns.rcode.NOERROR if is_found else dns.rcode.SERVFAIL)


def test_transfer_goes_on_after_a_message_that_the_proxy_replaces(proxy, upstream):
    soa = dns.rrset.from_text("example.net.", 60, "IN", "SOA", "a. b. 1 1 1 1 1")

    def with_a_truncated_middle(asked):
        first, middle, last = (asked.response(address=None) for _ in range(3))
        first.answer, last.answer = [soa], [soa]
        middle.answer = [dns.rrset.from_text("example.net.", 60, "IN", "A", "192.0.2.1")]
        middle.question = []
        middle.flags |= dns.flags.TC
        for message in first, middle, last:
            asked.send(message)
    upstream.handler = with_a_truncated_middle
    with proxy().tcp() as client:
        client.send(query("example.net", "AXFR"))
        assert [client.receive().answer for _ in range(3)] == [[soa], [], [soa]]
