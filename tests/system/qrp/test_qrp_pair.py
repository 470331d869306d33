"""Two instances on loopback: policy, keys, transfers and failover."""
import pathlib
import signal
import subprocess
import threading

import dns.edns
import dns.rcode
import dns.update
import pytest

from harness.client import answers_of, query, wait_until
from harness.nsd import HOSTS, SECRET
from harness.ports import free_port
from harness.proxy import NO_CACHE, NO_HEDGING, with_and_without_hedging
from harness.upstream import ADDRESS, slow_zone


def test_queries_go_through_the_servers_policy(proxy, serve):
    server = serve({"rules": [{"match": {"transport": "qrp", "name": "ads.net"},
                               "action": "nxdomain"}]})
    gateway = proxy(server.url)
    for transport in "udp", "tcp":
        assert answers_of(gateway.ask(transport=transport)) == [ADDRESS]
        assert gateway.ask("ads.net", transport).rcode() == dns.rcode.NXDOMAIN
    server.wait_for("policy", transport="qrp", name="ads.net")
    assert server.counters()["qrp_setups"] == 1


def test_many_large_answers_at_once_with_several_workers(rig, proxy, serve):
    key = rig.keygen("key")
    server = serve({"workers": 2, "timeout": 60}, key_file="key")
    gateway = proxy({"url": server.url, "public_key": key, "max_in_flight": 16}, workers=2,
                    timeout=60)
    with gateway.tcp() as client:
        client.send(*(query(f"size-{200 * i}.net", "TXT", id=i) for i in range(1, 61)))
        assert {reply.id: len(answers_of(reply)) for reply in (
            client.receive() for _ in range(60))} == {i: 2 * i for i in range(1, 61)}


def test_slow_resolver_is_not_loss(rig, proxy, serve):
    server = serve(NO_HEDGING)
    gateway = proxy(server.url)
    with gateway.tcp() as client:
        client.send(query("held.net"))
        wait_until(lambda: server.counters()["qrp_replayed"] >= 2)
        rig.upstream.release()
        assert client.receive().answer
    assert rig.upstream.names() == ["held.net"] and gateway.counters()["qrp_pages_lost"] == 0
    assert not gateway.events("qrp_mtu") and not gateway.events("upstream_down")


def test_restarted_server_has_new_tokens(proxy, serve):
    first = serve()
    gateway = proxy(first.url, **NO_CACHE)
    assert gateway.ask().answer
    first.stop()
    second = serve(port=first.port)
    assert gateway.ask().answer
    assert second.counters()["qrp_bad_token"] == 1


@pytest.mark.parametrize("fault", [signal.SIGTERM, signal.SIGSTOP], ids=["stopped", "frozen"])
def test_failover_and_return(proxy, serve, make_upstream, fault):
    backup = make_upstream(lambda asked: asked.answer(address="192.0.2.2"))
    server = serve()
    gateway = proxy(server.url, backup.url, timeout=2, **NO_CACHE, **NO_HEDGING)
    assert answers_of(gateway.ask()) == [ADDRESS]
    server.stop() if fault == signal.SIGTERM else server.freeze()
    try:
        assert answers_of(gateway.ask()) == ["192.0.2.2"]
        gateway.wait_for("upstream_down", upstream=server.url)
    finally:
        server.process.send_signal(signal.SIGCONT)
    if fault == signal.SIGTERM:
        serve(port=server.port)
    wait_until(lambda: answers_of(gateway.ask()) == [ADDRESS], timeout=5)


def test_keys_can_be_rolled(rig, proxy, serve):
    old, new, stranger = map(rig.keygen, ("old", "new", "stranger"))
    server = serve(key_file=["old", "new"])
    for options in {}, {"public_key": old}, {"public_key": new.upper()}:
        assert proxy({"url": server.url, **options}).ask().answer
    answered = server.counters()["answers"]
    gateway = proxy({"url": server.url, "public_key": stranger}, timeout=0.5)
    assert gateway.ask().rcode() == dns.rcode.SERVFAIL
    gateway.wait_for("qrp_status", status=41)
    assert server.counters()["answers"] == answered


def test_only_listed_clients_are_served(rig, proxy, serve):
    key, listed, _ = map(rig.keygen, ("key", "listed", "unlisted"))
    server = serve(key_file="key", client_keys=[rig.keygen("other"), listed])
    assert proxy({"url": server.url, "public_key": key, "key_file": "listed"}).ask().answer
    for options in {}, {"public_key": key}, {"public_key": key, "key_file": "unlisted"}:
        gateway = proxy({"url": server.url, **options}, timeout=0.3)
        assert gateway.ask().rcode() == dns.rcode.SERVFAIL
        gateway.wait_for("qrp_status", status=42)
    assert server.counters()["qrp_key_exchanges"] == 1


def test_allow_limits_the_server(proxy, serve):
    server = serve({"allow": "192.0.2.0/24"})
    assert proxy(server.url, timeout=0.3).ask().rcode() == dns.rcode.SERVFAIL
    server.wait_for("policy", rule="allow", transport="qrp")
    assert server.counters()["qrp_setups"] == 0


def test_update_crosses_once_however_slow(proxy, serve, upstream):
    upstream.handler = lambda asked: threading.Timer(
        0.5, lambda: asked.answer(address=None)).start()
    update = dns.update.UpdateMessage("example.net")
    server = serve({"upstreams": {"default": upstream.url}})
    assert proxy(server.url).ask(update).rcode() == dns.rcode.NOERROR
    assert [asked.wire[2:] for asked in upstream.queries] == [update.to_wire()[2:]]


@with_and_without_hedging
def test_query_too_large_for_a_packet_takes_the_next_server(proxy, serve, upstream, hedge):
    server = serve()
    large = query(options=[dns.edns.GenericOption(65002, bytes(1300))])
    assert proxy(server.url, upstream.url, **hedge).ask(large, "tcp").answer
    assert server.counters()["queries"] == 0


def transfer(gateway, *words):
    return subprocess.check_output(["dig", "-p", str(gateway.port), "@127.0.0.1", "example.net",
                                    *words], text=True, timeout=30)


def test_transfers_verify_against_nsd(rig, proxy, serve, nsd):
    key = rig.keygen("key")
    server = serve({"upstreams": {"default": nsd}}, key_file="key")
    gateway = proxy(f"qrp://127.0.0.1:{free_port()}", {"url": server.url, "public_key": key})
    for words in ["AXFR"], ["IXFR=1"], ["AXFR", "-y", f"hmac-sha256:test-key:{SECRET}"]:
        output = transfer(gateway, *words)
        assert f"XFR size: {HOSTS + 3} records" in output and "WARNING" not in output
    result = rig.command("query", server.url, "example.net", "axfr")
    assert result.stdout.count("\tTXT\t") == HOSTS


def test_zone_slower_than_the_timeout_arrives_and_is_fetched_once(proxy, serve, upstream):
    upstream.handler = slow_zone(2.5)
    gateway = proxy(serve({"upstreams": {"default": upstream.url}}).url, timeout=1.5)
    assert "XFR size: 27 records" in transfer(gateway, "AXFR", "+time=20")
    assert len(upstream.queries) == 1


@pytest.mark.parametrize("end", ["client", "server"])
def test_transfer_beyond_the_limit_fails_with_its_cause(proxy, serve, nsd, end):
    limits = {"client": {}, "server": {}, end: {"max_transfer_mb": 1}}
    server = serve({"upstreams": {"default": nsd}}, **limits["server"])
    gateway = proxy({"url": server.url, **limits["client"]})
    assert gateway.ask(query("example.net", "AXFR"), "tcp").rcode() == dns.rcode.SERVFAIL
    (gateway if end == "client" else server).wait_for("qrp_transfer_too_large", max_transfer_mb=1)


def test_no_other_listener_carries_the_tunnel_on(proxy, upstream):
    running = proxy(**NO_HEDGING)
    tunnelled = query(options=[dns.edns.GenericOption(200, b"\0\1" + bytes(12))])
    assert running.ask(tunnelled).answer
    tunnelled.question = []
    for transport in "udp", "tcp":
        assert running.ask(tunnelled, transport).rcode() == dns.rcode.FORMERR
    assert [b"\0\xc8" in asked.wire[12:] for asked in upstream.queries] == [False]


def test_sockets_made_after_a_reload_touch_little_of_their_buffers(rig, serve):
    if b"san_init" in pathlib.Path(rig.binary).read_bytes():
        pytest.skip("a sanitizer has an allocator of its own")
    server, names = serve(), [f"n{i}" for i in range(32)]
    gateway = rig.start(log={"format": "json"}, **NO_CACHE)

    def resident_kib_with(limit):
        gateway.reload(
            upstreams={"default": rig.upstream.url,
                       **{name: {"url": server.url, "max_in_flight": limit + i}
                          for i, name in enumerate(names)}},
            rules=[{"match": {"name": name}, "action": "forward", "upstream": name}
                   for name in names])
        assert all(gateway.ask(name).answer for name in names)
        return int(gateway.threads()[0]["VmRSS"].split()[0])

    first = resident_kib_with(100)
    assert max(map(resident_kib_with, (200, 300, 400))) - first < 100 * len(names)
