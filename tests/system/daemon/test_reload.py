"""SIGHUP."""
import os
import pathlib
import tempfile
import threading

import dns.rcode
import pytest

from harness.client import PING, answers_of, query, wait_until
from harness.proxy import NO_CACHE, NO_HEDGING
from harness.upstream import ADDRESS, hold

BLOCK = [{"match": {"suffix": "example"}, "action": "nxdomain"}]
LISTED = [{"match": {"list": "ads"}, "action": "nxdomain"}]


def test_rules_and_lists_change_at_once_and_connections_stay(rig, proxy, upstream):
    (rig.folder / "ads").write_text("a.net")
    running = proxy(workers=2, **NO_CACHE, **NO_HEDGING)
    client = running.tcp()
    for rules, listed, blocked in (BLOCK, "a.net", True), (LISTED, "a.net", False), (
            LISTED, "www.example", True), ([], "", False):
        (rig.folder / "ads").write_text(listed)
        assert running.reload(rules=rules)["event"] == "reloaded"
        replies = [client.ask(query()), *(running.ask() for _ in range(8))]
        assert {reply.rcode() for reply in replies} == {dns.rcode.NXDOMAIN if blocked else 0}
    assert len(upstream.connections) <= 2 and not running.events("restart_needed")


def test_unchanged_server_keeps_its_connection_wherever_it_moves(proxy, upstream, make_upstream):
    other = make_upstream()
    running = proxy(**NO_HEDGING)
    running.ask()
    running.reload(upstreams={"default": other.url, "moved": [upstream.url, other.url]},
                   rules={"match": {"name": "moved.net"}, "action": "forward", "upstream": "moved"})
    assert running.ask("moved.net").answer and running.ask().answer
    assert (len(upstream.connections), len(upstream.queries), len(other.queries)) == (1, 2, 1)


def test_removed_server_answers_its_last_query_and_is_closed(proxy, upstream, make_upstream):
    upstream.handler = hold
    running = proxy(timeout=60)
    with running.udp() as client:
        client.send(query())
        asked = upstream.wait_queries(1)[0]
        other = make_upstream(lambda asked: asked.answer(address="192.0.2.2"))
        running.reload(upstreams={"default": other.url}, timeout=0.5)
        assert answers_of(running.ask()) == ["192.0.2.2"]
        asked.answer()
        assert answers_of(client.receive()) == [ADDRESS]
    wait_until(lambda: asked.connection.closed_at, "the old connection to close", 5)


def test_server_that_is_down_or_being_discovered_can_go(proxy, upstream, make_upstream):
    upstream.handler = hold
    running = proxy({"url": "qrp://127.0.0.1", "discover": "example.com"}, upstream.url, timeout=1)
    running.udp().send(query())
    upstream.wait_for("example.com")
    running.reload(upstreams={"default": make_upstream().url})
    assert running.ask().answer
    wait_until(lambda: all(connection.closed_at for connection in upstream.connections))


@pytest.mark.parametrize("text, cause", [
    ("{", "ends before"), ('{"rules": {"action": "dorp"}, "timeout": 0}', "did you mean"),
    ('{"rules": {"action": "drop", "match": {"list": "gone"}}}', "No such file"),
    (None, "No such")])
def test_bad_file_keeps_the_old_policy(rig, proxy, text, cause):
    running = proxy(rules=BLOCK)
    path = rig.folder / "policy-0.json"
    good = path.read_text()
    path.unlink() if text is None else path.write_text(text)
    assert running.reload()["event"] == "reload_failed"
    assert any(cause in entry["message"] for entry in running.events("policy_mistake"))
    assert running.ask().rcode() == dns.rcode.NXDOMAIN
    path.write_text(good)
    assert running.reload(rules=[])["event"] == "reloaded" and running.ask().answer


def test_settings_that_need_a_restart_are_named_and_kept(proxy):
    running = proxy()
    changes = {"listen": "127.0.0.1:1", "workers": 2, "user": "nobody", "log": {"format": "text"},
               "intercept": {"interfaces": "eth9"}, "tcp": {"max_connections": 1}, "rules": BLOCK}
    for round in 1, 2:
        running.reload(**changes)
        assert [entry["setting"] for entry in running.events("restart_needed")] == round * [
            "listen", "intercept", "workers", "user", "tcp.max_connections", "log.format"]
    assert running.ask().rcode() == dns.rcode.NXDOMAIN


def test_other_settings_take_effect(proxy):
    running = proxy()
    client = running.tcp(source="127.0.0.2")
    assert client.ask(query(PING)).answer
    running.reload(allow="127.0.0.1", log={"format": "json", "level": "debug"},
                   rules={"match": {"interface": "lo", "type": "MX"}, "action": "nxdomain"})
    assert client.ask(query(PING)).rcode() == dns.rcode.REFUSED
    for transport in "udp", "tcp":
        assert running.ask(query("a.net", "MX"), transport).rcode() == dns.rcode.NXDOMAIN
    assert running.ask().answer and running.wait_for("upstream_connected")


def test_qrp_goes_on_and_keys_out_of_reach_are_kept(rig, proxy, serve):
    if os.geteuid() != 0:
        pytest.skip("only root can become another user")
    key = rig.keygen("key")
    server = serve(key_file="key", secret_file="key")
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        rig.folder = pathlib.Path(folder)
        rig.keygen("own")
        gateway = proxy({"url": server.url, "public_key": key, "key_file": "own"}, user="nobody",
                        **NO_CACHE)
        for _ in range(2):
            assert gateway.ask().answer
            assert gateway.reload()["event"] == server.reload()["event"] == "reloaded"
        assert server.counters()["qrp_setups"] == 1 and not server.events("restart_needed")
        gateway.stop()
        rig.proxies.remove(gateway)


def test_million_names_reload_under_load_with_nothing_lost(rig):
    (rig.folder / "ads").write_text("".join(f"ad{i}.tracker{i % 999}.net\n" for i in range(10**6)))
    running = rig.start(rules=LISTED, workers=2, log={"queries": "none"}, **NO_CACHE)
    outcomes, done = [], threading.Event()

    def keep_asking():
        with running.udp() as client:
            while not done.is_set():
                outcomes.extend(client.ask(query(name)).rcode() == rcode for name, rcode in (
                    ("ad999999.tracker0.net", dns.rcode.NXDOMAIN), ("ad999999.tracker1.net", 0)))
            outcomes.append("finished")
    load = threading.Thread(target=keep_asking)
    load.start()
    try:
        for _ in range(3):
            before = len(outcomes)
            assert running.reload()["event"] == "reloaded" and len(outcomes) > before + 4
    finally:
        done.set()
        load.join()
    assert set(outcomes) == {True, "finished"}
