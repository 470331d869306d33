"""`dnsweir ctl`, and the socket behind it."""
import json
import os
import pwd
import shutil
import socket
import stat
import subprocess

import dns.rrset
import pytest

from harness.client import DEADLINE, query, wait_until
from harness.proxy import NO_HEDGING
from harness.upstream import UPSTREAM_KEEPALIVE

RULES = [{"name": "ads", "match": {"suffix": "ads.net"}, "action": "nxdomain"},
         {"name": "idle", "match": {"suffix": "idle.net"}, "action": "refuse"}]


@pytest.fixture
def start(rig, open_folder):
    return lambda **policy: rig.start(**{"control": "control", "rules": RULES, **policy})


def hits(running):
    return {rule["rule"]: rule["hits"] for rule in running.status()["rules"]}


def connect(rig):
    sock = rig.enter_context(socket.socket(socket.AF_UNIX))
    sock.settimeout(DEADLINE)
    sock.connect(str(rig.folder / "control"))
    return sock


def test_status_shows_upstreams_cache_rules_and_clients(rig, start, upstream):
    upstream.stop()
    running = start(upstreams={"default": [upstream.url, rig.upstream.url], "spare": "127.0.0.1:9"},
                    **NO_HEDGING)
    for name in "a.net", "a.net", "ads.net", "x.ads.net":
        running.ask(name)
    for source in "127.0.0.2", "127.0.0.3", "127.0.0.3":
        running.ask(query("localhost", want_dnssec=True, payload=512), source=source)

    status = running.status()
    dead, live, spare = status["upstreams"]
    assert (dead["state"], dead["reason"], dead["outages"]) == ("down", "Connection refused", 1)
    assert (live["state"], live["connections"], live["answers"]) == ("up", 1, 1)
    assert live["keepalive_ms"] == 1000 * UPSTREAM_KEEPALIVE and live["round_trip_us"] > 0
    assert (spare["group"], spare["state"], spare["round_trip_us"]) == ("spare", "unused", None)
    assert hits(running) == {"ads": 2, "idle": 0}
    assert status["do_bit_clients"] == [{"client": "127.0.0.3", "queries": 2},
                                        {"client": "127.0.0.2", "queries": 1}]
    assert status["anchors"] == []

    lines = [" ".join(line.split()) for line in running.ctl("status").stdout.splitlines()]
    for wanted in ("down: Connection refused", "1 777.0 s up", "cache 1 hits (50 %)",
                   "0 queries spared by NSEC", "ads nxdomain 2", "127.0.0.3 2", "not validated"):
        assert any(wanted in line for line in lines), (wanted, lines)

    at_the_end = running.stop()
    assert {key: at_the_end[key] for key in ("queries", "cache_hits", "blocked", "do_bit")}.items(
        ) <= status["counters"].items()
    assert set(status["counters"]) == set(at_the_end) - {"time", "level", "event"}


def test_status_shows_the_anchors(start):
    running = start(dnssec={"validate": True})
    assert {(key["zone"], key["key_tag"], key["trusted"]) for key in running.status()["anchors"]
            } == {(".", 20326, True), (".", 38696, True)}
    assert "38696" in running.ctl("status").stdout


def test_status_sums_up_the_workers(start):
    running = start(workers=3, **NO_HEDGING)
    for i in range(30):
        running.ask(f"n{i}.net")
        running.ask("ads.net")
    [server] = running.status()["upstreams"]
    assert server["answers"] == hits(running)["ads"] == 30 and server["connections"] > 1


def test_busiest_clients_stand_out_among_many(start):
    running = start()
    small = query("localhost", want_dnssec=True, payload=512)
    for i in range(100):
        running.ask(small, source=f"127.0.1.{i + 1}")
        running.ask(small, source="127.0.0.9")
    clients = running.status()["do_bit_clients"]
    assert len(clients) == 16 and clients[0] == {"client": "127.0.0.9", "queries": 100}


def test_reload_reports_success_and_rules_keep_their_hits(start):
    running = start()
    running.ask("ads.net")
    running.edit_policy(rules=[{"name": "new", "match": {"name": "x.net"}, "action": "nodata"},
                               RULES[0], {**RULES[0], "name": "shadowed"}], workers=2)
    result = running.ctl("reload")
    assert (result.returncode, result.stdout) == (0, "reloaded\n")
    assert "only a restart changes workers" in result.stderr and "never match" in result.stderr
    assert not running.ask("x.net").answer
    assert hits(running) == {"new": 1, "ads": 1, "shadowed": 0}


def test_rule_without_a_name_inherits_no_hits(start):
    ads, idle = ({key: rule[key] for key in ("match", "action")} for rule in RULES)
    running = start(rules=[ads])
    running.ask("ads.net")
    running.reload(rules=[idle, ads])
    assert list(hits(running).values())[0] == 0


def test_each_query_is_one_hit_from_the_cache_too(start):
    running = start(rules=[
        {"name": "net", "match": {"suffix": "net"}, "action": "forward", "log": "none"}])
    for transport in "udp", "udp", "tcp":
        running.ask("a.net", transport)
    assert hits(running) == {"net": 3}


def test_rebinding_is_no_hit_of_the_first_rule(start, upstream):
    upstream.handler = lambda asked: asked.answer(address="10.0.0.1")
    running = start(upstreams={"default": upstream.url}, rebinding={})
    assert not running.ask("a.net").answer
    assert hits(running) == {"ads": 0, "idle": 0}


def test_reload_reports_every_mistake(start):
    running = start()
    running.edit_policy(timeout="soon", wrokers=2)
    result = running.ctl("reload")
    assert (result.returncode, result.stdout) == (1, "")
    assert 'bad value "soon"' in result.stderr and 'did you mean "workers"' in result.stderr
    result = running.ctl("reload", "--json")
    assert result.returncode == 1 and len(json.loads(result.stdout)["errors"]) == 2
    assert running.status()["last_reload_failed"] and "FAILED" in running.ctl("status").stdout
    assert running.ask().answer


def test_socket_can_be_named_while_the_policy_is_no_json(rig, start):
    running = start()
    running.policy_path().write_text("{ half")
    result = running.ctl("reload")
    assert result.returncode == 1 and "invalid JSON" in result.stderr
    assert rig.command("ctl", "status", "--socket", "control").returncode == 0


def test_flush_takes_a_name_with_all_below_it_or_everything(start, upstream):
    def answer(asked):
        response = asked.response()
        if asked.name == "alias.org":
            response.answer = [dns.rrset.from_text("alias.org.", 60, "IN", "CNAME", "w.a.net."),
                               dns.rrset.from_text("w.a.net.", 60, "IN", "A", "192.0.2.1")]
        asked.send(response)

    def asked_again():
        upstream.queries.clear()
        for name in names:
            running.ask(name)
        return upstream.names()
    upstream.handler = answer
    names = ["a.net", "x.a.net", "alias.org", "aa.net", "net"]
    running = start(upstreams={"default": upstream.url}, workers=2, **NO_HEDGING)
    assert (asked_again(), asked_again()) == (names, [])
    assert running.ctl("flush", "A.net.").stdout == "entries flushed: 3\n"
    assert asked_again() == names[:3]
    assert json.loads(running.ctl("flush", "--json").stdout) == {"flushed": 5}
    assert asked_again() == names


@pytest.mark.parametrize("words", [[], ["restart"], ["status", "x"], ["flush", "a..b"],
                                   ["flush", "a", "b"], ["status", "--loud"]])
def test_wrong_usage(rig, words):
    assert rig.command("ctl", *words).returncode == 2


def test_missing_socket_is_explained(rig, start):
    result = rig.command("ctl", "status", "-c", rig.write_policy({}))
    assert result.returncode == 1 and 'add "control"' in result.stderr
    running = start()
    running.stop()
    assert not (rig.folder / "control").exists()
    result = running.ctl("status")
    assert result.returncode == 1 and "no proxy is running" in result.stderr


def test_stale_socket_is_replaced_but_no_live_one_and_no_file(rig, start):
    first = start()
    second = rig.command("-c", first.policy_path(), "--listen", "udp://127.0.0.99:5399")
    assert second.returncode == 1 and "transport=control" in second.stderr
    assert first.status()
    first.process.kill()
    first.process.wait()
    rig.proxies.remove(first)
    assert start().status()

    (rig.folder / "notes").write_text("mine")
    assert rig.command("-c", rig.write_policy({
        "control": "notes", "listen": "udp://127.0.0.99:5399",
        "upstreams": {"default": rig.upstream.url}})).returncode == 1
    assert (rig.folder / "notes").read_text() == "mine"


@pytest.mark.parametrize("mode", [None, 0o777])
def test_socket_is_for_its_owner_alone(as_root, rig, start, mode):
    running = start(user="nobody")
    path = rig.folder / "control"
    assert (stat.S_IMODE(path.stat().st_mode), path.stat().st_uid) == (0o600, 0)
    if mode:
        os.chmod(path, mode)
    result = subprocess.run([shutil.copy(rig.binary, rig.folder), "ctl", "flush", "--socket", path],
                            user=pwd.getpwnam("nobody").pw_uid, capture_output=True, text=True)
    assert result.returncode == 1 and "only root and the account" in result.stderr
    assert running.status() and not running.events("cache_flushed")


def test_idle_and_garbled_visitors_hold_nobody_up(rig, start):
    running = start()
    running.status()
    before = running.descriptors()
    idle = [connect(rig) for _ in range(15)]
    for request in b"\n", b"[1]\n", b'{"command": "flush", "name": 7}\n':
        sock = connect(rig)
        sock.sendall(request)
        assert "error" in json.loads(sock.recv(1000))
    idle += [connect(rig) for _ in range(5)]
    assert idle[0].recv(1) == b"" and running.status()
    endless = connect(rig)
    endless.sendall(b"x" * 8192)
    assert endless.recv(1) == b""
    wait_until(lambda: running.descriptors() <= before + 16)
