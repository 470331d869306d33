"""The log, as an operator's tools see it."""

import os
import re
import signal
from pathlib import Path

import dns.name
import pytest

from harness.client import PING, answers_of, query, wait_until
from harness.proxy import NO_HEDGING, parse_log_line
from harness.upstream import ADDRESS


ROOT = Path(__file__).resolve().parents[3]
ADS = [{"name": "no ads", "match": {"suffix": "ads.example"}, "action": "nxdomain"}]

both_formats = pytest.mark.parametrize("log_format", ["text", "json"])


@both_formats
def test_policy_decision_names_client_name_and_rule(rig, log_format):
    proxy = rig.start(rules=ADS, log={"format": log_format})
    proxy.ask(query("www.example"))
    proxy.ask(query("X.ads.example", "AAAA"), "tcp", source="127.0.0.2")
    proxy.stop()
    [event] = proxy.events("policy")
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z", event.pop("time"))
    assert event == {"level": "info", "event": "policy", "client": "127.0.0.2", "transport": "tcp",
                     "name": "x.ads.example", "type": "AAAA", "action": "nxdomain",
                     "rule": "no ads"}
    assert proxy.log_text().startswith("{" if log_format == "json" else "time=")


@both_formats
def test_bytes_from_the_network_are_escaped(rig, log_format):
    proxy = rig.start(rules=ADS, log={"format": log_format, "queries": "all"})
    labels = [bytes(range(start, start + 32)) for start in range(0, 256, 32)]
    names = [dns.name.Name([label, b"ads", b"example", b""])
             for label in [*labels, b'"}\ntime=0 level=info event=ready']]
    for name in names:
        proxy.ask(query(name))
    proxy.stop()
    assert re.fullmatch(r"[ -~\n]*", proxy.log_text())
    assert len(proxy.events("ready")) == 1
    for event in ("policy", "query"):
        assert [dns.name.from_text(entry["name"]) for entry in proxy.events(event)] == names


@pytest.mark.parametrize("queries, policy_names, query_names", [
    ("none", [], []),
    ("policy", ["onion", "a.test"], []),
    ("all", ["secret.onion", "a.test"], ["secret.onion", "a.test", "www.example"]),
])
def test_peer_to_peer_names_appear_only_in_the_full_log(rig, queries, policy_names, query_names):
    proxy = rig.start(log={"queries": queries})
    for name in ("secret.onion", "a.test", "www.example"):
        proxy.ask(query(name))
    proxy.stop()
    assert [event["name"] for event in proxy.events("policy")] == policy_names
    assert [event["name"] for event in proxy.events("query")] == query_names
    assert ("secret" in proxy.log_text()) == (queries == "all")


def test_repeats_are_summarised_while_running_and_at_exit(rig):
    proxy = rig.start(rules=ADS)
    for _ in range(20):
        proxy.ask(query("ads.example"))
    wait_until(lambda: len(proxy.events("policy")) == 2)
    for _ in range(3):
        proxy.ask(query("ads.example"))
    proxy.stop()
    assert [event.get("repeats") for event in proxy.events("policy")] == [None, 19, None, 2]


@both_formats
def test_counters_come_periodically(rig, log_format):
    proxy = rig.start(rules=ADS, log={"format": log_format, "stats_interval": 0.1}, **NO_HEDGING)
    for name in ("a.example", "b.example", "c.example", "ads.example"):
        proxy.ask(query(name))
    wait_until(lambda: [line for line in proxy.events("stats") if line["answers"] == 4])
    stats = proxy.stop()
    expected = {"queries": 4, "noerror": 3, "nxdomain": 1, "servfail": 0, "upstream_queries": 3,
                "upstream_connections": 1, "upstream_reused": 2, "log_dropped": 0}
    assert {key: stats[key] for key in expected} == expected
    assert any(0 < line["latency_p50_us"] <= line["latency_p90_us"] <= line["latency_p99_us"]
               for line in proxy.events("stats"))


def test_upstream_failure_is_logged_once(rig):
    proxy = rig.start()
    rig.upstream.stop()
    for i in range(5):
        proxy.ask(query(f"n{i}.example"))
    assert proxy.stop()["servfail"] == 5
    [event] = proxy.events("upstream_down")
    assert (event["level"], event["upstream"]) == ("warning", rig.upstream.url)


def start_on_a_pipe(rig, **log):
    reading, writing = os.pipe()
    reader = rig.enter_context(open(reading))
    proxy = rig.start(stderr=writing, log=log)
    os.close(writing)
    assert any("event=ready" in line for line in reader)
    return proxy, reader


def overflow_the_log(proxy):
    """Logs several times what the pipe and the proxy's buffers hold."""
    client = proxy.udp()
    wire = query(dns.name.Name([b"\0" * 60] * 3 + [b"test", b""])).to_wire()
    for _ in range(2000):
        client.send(wire)
        assert client.receive_wire()[:2] == wire[:2]


def test_blocked_pipe_stalls_no_query_and_the_loss_is_reported(rig):
    proxy, reader = start_on_a_pipe(rig, queries="all")
    overflow_the_log(proxy)
    assert answers_of(proxy.ask(query())) == [ADDRESS]
    proxy.process.send_signal(signal.SIGTERM)
    events = [parse_log_line(line) for line in reader if "event=query" not in line]
    [stats] = [event for event in events if event["event"] == "stats"]
    lost = sum(event["lines"] for event in events if event["event"] == "log_dropped")
    assert lost >= stats["log_dropped"] > 0


def test_blocked_pipe_does_not_prevent_the_exit(rig):
    proxy, _ = start_on_a_pipe(rig, queries="all")
    overflow_the_log(proxy)
    proxy.stop()
    assert proxy.process.returncode == 0


def test_closed_pipe_is_survived(rig):
    proxy, reader = start_on_a_pipe(rig, queries="all")
    reader.close()
    overflow_the_log(proxy)
    assert answers_of(proxy.ask(query(PING))) == ["127.0.0.1"]


def test_every_event_and_counter_is_documented(rig):
    source = "".join(path.read_text() for path in (ROOT / "proxy").rglob("*.c"))
    words = re.findall(r'(?:LEVEL_[A-Z]+\)?,\s*|LOG_TEXT\(|LOG_NUMBER\()"(\w+)"', source)
    assert "ready" in words
    documented = re.findall(r"`(\w+)`", (ROOT / "docs" / "logging.md").read_text())
    assert {*words, *rig.start().stop()} - {*documented} == set()
