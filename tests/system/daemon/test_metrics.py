"""/metrics."""
import http.client
import re
import socket
import subprocess

import pytest

from harness.client import DEADLINE
from harness.netns import require
from harness.ports import free_port

ODD_NAME = 'say "no" \\ {ü}'


@pytest.fixture
def start(rig):
    def started(**policy):
        port = free_port()
        running = rig.start(metrics=f"127.0.0.1:{port}", **policy)
        running.metrics_port = port
        return running
    return started


def fetch(running, target="/metrics", method="GET"):
    connection = http.client.HTTPConnection("127.0.0.1", running.metrics_port, timeout=DEADLINE)
    try:
        connection.request(method, target)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def samples(running):
    lines = [line.rsplit(" ", 1) for line in fetch(running)[1].splitlines() if line[0] != "#"]
    assert len(lines) == len(dict(lines))
    return {series: float(value) for series, value in lines}


def test_promtool_finds_nothing(rig, start):
    require("promtool")
    rule = {"name": ODD_NAME, "match": {"name": "ad.net"}, "action": "nxdomain"}
    running = start(rules=[rule, {**rule, "match": {"name": "ad.org"}}], dnssec={"validate": True},
                    upstreams={"default": [rig.upstream.url] * 2}, bootstrap=rig.upstream.url)
    for name in "ad.net", "ad.org", "www.net":
        running.ask(name)
    result = subprocess.run(["promtool", "check", "metrics"], input=fetch(running)[1], text=True,
                            capture_output=True, timeout=60)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")
    found = samples(running)
    assert found[r'dnsweir_rule_hits_total{rule="say \"no\" \\ {ü}"}'] == 2
    assert found['dnsweir_anchor_trusted_keys{zone="."}'] == 2


def test_metrics_are_the_counters_of_the_log(rig, start):
    running = start(workers=2)
    for name in "a.net", "a.net", "b.net", "x.onion":
        running.ask(name, "tcp")
    found = samples(running)
    assert found["dnsweir_queries_total"] == 4
    assert found[f'dnsweir_server_up{{group="default",position="0",upstream="{rig.upstream.url}"}}']
    for key, value in running.stop().items():
        if key not in ("time", "level", "event") and not key.startswith("latency"):
            assert found.get(f"dnsweir_{key}_total", found.get(f"dnsweir_{key}")) == value, key


def test_histogram_holds_every_reply_in_its_bucket(start):
    running = start(log={"queries": "all"})
    for i in range(20):
        running.ask(f"n{i}.net")
    found = samples(running)
    running.stop()
    durations = [entry["duration_us"] for entry in running.events("query")]
    buckets = {float(bound[1]): count for series, count in found.items()
               if (bound := re.search(r'duration_seconds_bucket{le="(.*)"}', series))}
    assert len(buckets) == 19 and found["dnsweir_query_duration_seconds_count"] == 20
    for bound, count in buckets.items():
        assert sum(us + 0.5 < bound * 1e6 for us in durations) == count
    assert round(found["dnsweir_query_duration_seconds_sum"] * 1e6) == sum(durations)


def test_clients_make_no_series(start):
    running = start()
    running.ask()
    before = set(samples(running))
    for i in range(20):
        running.ask(f"n{i}.net", source=f"127.0.1.{i + 1}")
    assert set(samples(running)) == before


def test_other_requests(start):
    running = start()
    assert fetch(running, "/metrics?x=1")[0] == 200
    assert fetch(running, method="HEAD") == (200, "")
    assert fetch(running, "/")[0] == fetch(running, "/metricsx")[0] == 404
    assert fetch(running, method="DELETE")[0] == 405


def test_silent_connections_are_bounded_and_hold_no_scrape_up(rig, start):
    running = start()
    before = running.descriptors()
    for _ in range(50):
        rig.client(socket.SOCK_STREAM, "127.0.0.1", running.metrics_port)
    assert fetch(running)[0] == 200 and running.descriptors() <= before + 16


def test_port_in_use_stops_the_start(rig):
    result = rig.command("-c", rig.write_policy({
        "listen": f"127.0.0.1:{free_port()}", "upstreams": {"default": "127.0.0.1:9"},
        "metrics": f"127.0.0.1:{rig.upstream.port}"}))
    assert result.returncode == 1 and "transport=metrics" in result.stderr


@pytest.mark.parametrize("policy, said", [
    ({"metrics": "127.0.0.1:5300"}, "DNS is served on that port"),
    ({"metrics": "http://127.0.0.1:9153"}, "ADDR:PORT"), ({"metrics": "localhost:80"}, "ADDR:PORT"),
    ({"control": "/" + "x" * 200}, "too long for a socket")])
def test_mistakes_in_where_the_proxy_is_watched(rig, policy, said):
    result = rig.command("check", "--upstream", "192.0.2.1", "-c", rig.write_policy(policy))
    assert result.returncode == 1 and said in result.stderr
