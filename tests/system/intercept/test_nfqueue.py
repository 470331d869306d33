"""What only the queue has: conntrack left clean, overflow, raw packets and one queue a worker."""
import signal
import socket
import struct

import pytest

from harness.client import PING, query, wait_until
from harness.site import CHOSEN, CLIENT, FROM_UPSTREAM


def test_queries_leave_no_conntrack_entry(site):
    site.intercept("nfqueue")
    for i, family in enumerate((4, 6) * 20):  # misses, then hits
        assert site.ask(CHOSEN[family], name=f"n{i % 20}.example") == FROM_UPSTREAM
    flows = site.tracked_flows()
    assert flows and not [flow for flow in flows if " udp " in flow]


@pytest.mark.parametrize("on_failure", ["block", "bypass"])
def test_overflow_is_counted_and_survived(site, on_failure):
    proxy = site.intercept("nfqueue", {"on_failure": on_failure})
    site.chosen[4].handler = lambda asked: None
    flood, wire = site.connect(CHOSEN[4]), query(PING).to_wire()
    proxy.freeze()
    try:
        flood.send(*[wire] * 15000)
    finally:
        proxy.process.send_signal(signal.SIGCONT)
    proxy.wait_for("queue_overflow", queue=53)
    wait_until(lambda: not site.is_unanswered(CHOSEN[6]))
    assert proxy.counters()["queue_overflows"] > 0
    assert bool(site.chosen[4].queries) == (on_failure == "bypass")


def test_datagram_with_a_bad_checksum_or_length_is_dropped(site):
    proxy = site.intercept("nfqueue")
    site.gateway.configure("ethtool -K to-client rx off")
    wire = query().to_wire()
    with site.client.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP) as raw:
        for length, checksum in (len(wire) + 8, 0xbad), (len(wire) + 9, 0), (7, 0), (
                len(wire) + 8, 0):
            raw.sendto(struct.pack("!4H", 4000, 53, length, checksum) + wire, (CHOSEN[4], 0))
    site.upstream.wait_queries(1)
    counters = proxy.counters()
    assert (counters["malformed"], counters["queries"]) == (3, 1)


def test_each_worker_has_a_queue(site):
    site.intercept("nfqueue", {"queue": 700}, workers=3)
    for i in range(40):
        assert site.ask(f"203.0.113.{i + 1}", source=(CLIENT[4], 0)) == FROM_UPSTREAM
    rows = map(str.split, site.gateway.run(
        "cat", "/proc/net/netfilter/nfnetlink_queue").splitlines())
    assert {row[0] for row in rows if int(row[7]) > 0} == {"700", "701", "702"}


def test_queue_that_is_taken_is_named(site):
    site.intercept("nfqueue")
    site.policy("nfqueue", {"port": 5301}, listen="127.0.0.1:5301")
    result = site.gateway.attempt(site.rig.binary, "-c", site.policy_path)
    assert result.returncode == 1 and "change intercept.queue" in result.stderr


def test_queue_serves_only_the_interfaces_of_the_policy(site):
    site.policy("nfqueue")
    site.firewall("apply")
    site.policy("nfqueue", {"interfaces": "eth9"})
    proxy = site.start()
    assert site.is_unanswered(CHOSEN[4])
    assert proxy.counters()["denied"] == 1
