"""Hedged queries, silent connections, errors that try the next server, and the choice by latency.

With a timeout of 60 s, the retry timeout is 1 s. The tests assert which way an answer came, not
when.
"""
import threading

import dns.rcode
import dns.update
import pytest

from harness.client import answers_of, query, wait_until
from harness.proxy import NO_CACHE, NO_HEDGING
from harness.upstream import ADDRESS, BACKUP, Asked, hold

BURST = 32


def hold_slow(asked):
    if not asked.name.startswith("slow"):
        asked.answer()


def after(seconds, **answer):
    return lambda asked: threading.Timer(seconds, asked.answer, kwargs=answer).start()


def ask_all(running, names):
    with running.udp() as client:
        client.send(*map(query, names))
        return [answers_of(client.receive()) for _ in names]


@pytest.mark.parametrize("scheme", ["url", "udp_url"])
def test_unanswered_query_is_hedged_to_the_next_server(hedging, upstream, backup, scheme):
    upstream.handler = hold_slow
    running = hedging(getattr(upstream, scheme), backup.url, **NO_CACHE)
    assert answers_of(running.ask("slow.net")) == [BACKUP]
    assert upstream.names() == ["slow.net"]
    counters = running.counters()
    assert (counters["upstream_hedges"], counters["upstream_hedges_won"]) == (1, 1)
    wait_until(lambda: answers_of(running.ask()) == [ADDRESS])
    assert not running.events("upstream_down")


def test_first_attempt_can_still_win(hedging, upstream, backup):
    upstream.handler = backup.handler = hold_slow
    running = hedging(upstream.url, backup.url)
    with running.udp() as client:
        client.send(query("slow.net"))
        backup.wait_for("slow.net")
        upstream.queries[0].answer()
        assert answers_of(client.receive()) == [ADDRESS]
    assert running.counters()["upstream_hedges_won"] == 0


def test_lone_udp_server_is_asked_again_from_the_same_socket(hedging, upstream):
    upstream.handler = lambda asked: asked is upstream.queries[0] or asked.answer()
    running = hedging(upstream.udp_url)
    assert running.ask().answer
    first, second = upstream.queries[:2]
    assert (first.peer, first.wire) == (second.peer, second.wire)
    assert running.counters()["upstream_hedges"] == 1


@pytest.mark.parametrize("percent, most", [(0, 0), (10, BURST + 30)])
def test_hedges_have_a_budget(hedging, upstream, backup, percent, most):
    upstream.handler = after(0.3)
    running = hedging(upstream.url, backup.url, hedge={"percent": percent})
    for batch in range(3):
        ask_all(running, [f"n{batch}-{i}.net" for i in range(100)])
    hedges = running.counters()["upstream_hedges"]
    assert min(most, BURST) <= hedges <= most


def test_budget_is_earned_back(hedging, upstream, backup):
    upstream.handler = hold_slow
    running = hedging(upstream.url, backup.url, hedge={"percent": 50}, **NO_CACHE)
    for batch in range(3):
        ask_all(running, [f"n{i}.net" for i in range(2 * BURST)])
        assert ask_all(running, [f"slow{batch}-{i}.net" for i in range(20)]) == [[BACKUP]] * 20
    assert running.counters()["upstream_hedges"] > BURST + 10


@pytest.mark.parametrize("percent", [0, 10])
def test_slow_name_does_not_condemn_its_connection(hedging, upstream, percent):
    upstream.handler = hold_slow
    running = hedging(hedge={"percent": percent})
    with running.udp() as client:
        client.send(query("slow.net"))
        wait_until(lambda: upstream.names().count("slow.net") >= 3)
        first = upstream.queries[0].connection
        assert running.ask("quick.net").answer
        upstream.queries[0].answer()
        assert client.receive().answer
    assert running.ask("later.net").answer
    assert {"quick.net", "later.net"} <= {asked.name for asked in first.queries}
    assert first.closed_at is None and not running.events("upstream_down")


def test_stalled_connection_is_left_by_all_its_queries_whatever_the_budget(hedging, upstream):
    running = hedging()
    assert running.ask().answer
    [stalled] = upstream.carriers()
    upstream.handler = lambda asked: asked.connection is stalled or asked.answer()
    assert ask_all(running, [f"n{i}.net" for i in range(150)]) == [[ADDRESS]] * 150
    wait_until(lambda: stalled.closed_at)
    assert stalled.pings
    assert not running.events("upstream_down")


@pytest.mark.parametrize("scheme", ["url", "udp_url"])
def test_frozen_server_is_left_before_it_counts_as_down(hedging, upstream, backup, scheme):
    running = hedging(getattr(upstream, scheme), backup.url, **NO_CACHE)
    assert running.ask().answer
    upstream.handler = hold
    down_at_arrival = []
    backup.handler = lambda asked: (
        len(backup.queries) == 100 and down_at_arrival.extend(running.events("upstream_down")),
        asked.answer(address=BACKUP))
    assert ask_all(running, [f"n{i}.net" for i in range(100)]) == [[BACKUP]] * 100
    assert not down_at_arrival
    running.wait_for("upstream_down")
    upstream.handler = Asked.answer
    wait_until(lambda: answers_of(running.ask()) == [ADDRESS])


def test_server_that_closes_after_the_ping_still_answers_slow_names(hedging, upstream):
    def one_answer(asked):
        asked.answer()
        asked.connection.close()
    upstream.handler = lambda asked: threading.Timer(
        0 if asked.is_probe else 0.7, one_answer, [asked]).start()
    assert hedging().ask().answer


def test_dead_server_gets_no_hedge(hedging, upstream, backup):
    backup.handler = hold
    upstream.handler = hold_slow
    running = hedging(backup.url, upstream.url)
    assert running.ask().answer
    running.wait_for("upstream_down", upstream=backup.url)
    running.udp().send(query("slow.net"))
    wait_until(lambda: upstream.names().count("slow.net") >= 3)
    assert "slow.net" not in backup.names()
    upstream.queries[-1].answer()


def test_update_is_never_sent_twice(hedging, upstream, backup):
    upstream.handler = lambda asked: asked.answer() if asked.is_probe else after(
        0.6, address=None)(asked)
    running = hedging(upstream.url, backup.url)
    assert running.ask(dns.update.UpdateMessage("example.net")).rcode() == dns.rcode.NOERROR
    assert (len(upstream.queries), backup.queries) == (1, [])


@pytest.mark.parametrize("scheme", ["url", "udp_url"])
@pytest.mark.parametrize("rcode", [dns.rcode.SERVFAIL, dns.rcode.REFUSED])
def test_error_tries_the_next_server(proxy, upstream, make_upstream, backup, scheme, rcode):
    second = make_upstream(lambda asked: asked.answer(rcode=rcode))
    upstream.handler = second.handler
    running = proxy(getattr(upstream, scheme), second.url, backup.url, **NO_HEDGING)
    assert answers_of(running.ask()) == [BACKUP]
    assert [len(server.queries) for server in (upstream, second, backup)] == [1, 1, 1]
    assert not running.events("upstream_down")


def test_nxdomain_is_final(proxy, upstream, backup):
    upstream.handler = lambda asked: asked.answer(rcode=dns.rcode.NXDOMAIN)
    assert proxy(upstream.url, backup.url, **NO_HEDGING).ask().rcode() == dns.rcode.NXDOMAIN
    assert not backup.queries


@pytest.mark.parametrize("other", ["refuses", "is stopped", "is frozen"])
def test_error_is_relayed_if_no_server_does_better(proxy, upstream, backup, other):
    upstream.handler = lambda asked: asked.answer(rcode=dns.rcode.REFUSED)
    backup.handler = upstream.handler if other == "refuses" else hold
    if other == "is stopped":
        backup.stop()
    running = proxy(upstream.url, backup.url, timeout=60, **NO_HEDGING)
    assert running.ask().rcode() == dns.rcode.REFUSED
    assert len(upstream.queries) == 1


def test_error_does_not_beat_an_answer_under_way(hedging, upstream, backup):
    upstream.handler = hold_slow
    backup.handler = lambda asked: asked.answer(rcode=dns.rcode.SERVFAIL)
    running = hedging(upstream.url, backup.url)
    with running.udp() as client:
        client.send(query("slow.net"))
        backup.wait_for("slow.net")
        wait_until(lambda: upstream.names().count("slow.net") >= 3)
        upstream.queries[0].answer()
        assert answers_of(client.receive()) == [ADDRESS]


def test_refused_update_is_not_offered_to_the_next_server(proxy, upstream, backup):
    upstream.handler = lambda asked: asked.answer(rcode=dns.rcode.REFUSED)
    reply = proxy(upstream.url, backup.url).ask(dns.update.UpdateMessage("example.net"))
    assert (reply.rcode(), backup.queries) == (dns.rcode.REFUSED, [])


def test_latency_picks_the_fastest_and_follows_a_change(rig, upstream, backup):
    def mostly(address):
        return [answers_of(running.ask())[0] for _ in range(10)].count(address) >= 9
    upstream.handler = after(0.03)
    running = rig.start(upstreams={"default": {"servers": [upstream.url, backup.url],
                                               "select": "latency"}}, **NO_CACHE, **NO_HEDGING)
    wait_until(lambda: mostly(BACKUP))
    asked_of_slower = len(upstream.queries)
    wait_until(lambda: running.ask() and len(upstream.queries) > asked_of_slower, "a measurement")
    upstream.handler, backup.handler = Asked.answer, after(0.06, address=BACKUP)
    wait_until(lambda: mostly(ADDRESS))


def test_latency_does_not_take_quick_errors_for_speed(rig, upstream, backup):
    upstream.handler = lambda asked: asked.answer(rcode=dns.rcode.REFUSED)
    backup.handler = after(0.01, address=BACKUP)
    running = rig.start(upstreams={"default": {"servers": [upstream.url, backup.url],
                                               "select": "latency"}}, **NO_CACHE, **NO_HEDGING)
    assert all(answers_of(running.ask()) == [BACKUP] for _ in range(20))
    assert len(upstream.queries) <= 2


def test_queued_query_fails_over_to_the_next_server(hedging, upstream, backup):
    """The first server is never silent, but too slow for so many within the timeout."""
    upstream.handler = after(0.2)
    running = hedging({"url": upstream.url, "max_in_flight": 1, "max_connections": 1}, backup.url,
                      timeout=4, **NO_HEDGING)
    answers = ask_all(running, [f"n{i}.net" for i in range(40)])
    assert answers[0] == [ADDRESS] and [BACKUP] in answers and [] not in answers


def test_latency_leaves_a_server_that_only_loses_races(rig, upstream, backup):
    backup.handler = after(0.01, address=BACKUP)
    running = rig.start(upstreams={"default": {"servers": [upstream.url, backup.url],
                                               "select": "latency"}}, **NO_CACHE)
    assert all(running.ask().answer for _ in range(3))
    upstream.handler = lambda asked: asked.is_probe and asked.answer()
    assert all(answers_of(running.ask(f"n{i}.net")) == [BACKUP] for i in range(30))
    assert sum(name.startswith("n") for name in set(upstream.names())) < 15
