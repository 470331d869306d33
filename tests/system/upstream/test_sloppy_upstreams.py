"""Servers that damage their replies when they see EDNS, and the bound on sendings (RFC 9520)."""
import threading

import dns.rcode
import pytest

from harness.client import answers_of, query
from harness.proxy import with_and_without_hedging
from harness.upstream import ADDRESS, BACKUP

A_RECORD = b"\xc0\x0c\0\1\0\1\0\0\0\x3c\0\4\xc0\0\2\1"
OPT = b"\0\0\x29\4\xd0\0\0\0\0\0\0"
both_schemes = pytest.mark.parametrize("scheme", ["url", "udp_url"])


def record_after_the_echo(asked):
    wire = asked.wire
    return wire[:2] + b"\x81\x80\0\1\0\1" + wire[8:] + A_RECORD


def counts_an_opt_that_it_left_out(asked):
    return asked.response().to_wire()[:-len(OPT)]


def two_opts(asked):
    wire = asked.response().to_wire()
    return wire[:11] + b"\2" + wire[12:] + OPT


def bare_header(asked):
    return asked.wire[:2] + b"\x81\x80" + bytes(8)


def router(damage, is_affected=lambda asked: True):
    return lambda asked: (asked.send(damage(asked)) if asked.message.edns == 0 and
                          is_affected(asked) else asked.answer())


def assert_edns_is_on(running, upstream):
    assert running.ask(query("later.net", want_dnssec=True)).answer
    assert upstream.queries[-1].message.ednsflags == 0x8000
    running.stop()
    assert not running.events("upstream_edns")


@both_schemes
@pytest.mark.parametrize("damage", [record_after_the_echo, counts_an_opt_that_it_left_out,
                                    two_opts, bare_header])
def test_damage_with_edns_is_avoided_and_remembered(proxy, upstream, scheme, damage):
    upstream.handler = router(damage)
    running = proxy(getattr(upstream, scheme))
    assert answers_of(running.ask()) == [ADDRESS]
    running.wait_for("upstream_damaged")
    running.wait_for("upstream_edns", mode="no_edns", reason="damaged")
    assert running.ask("later.net").answer
    assert {asked.message.edns for asked in upstream.queries if asked.name == "later.net"} == {-1}
    assert not running.events("upstream_down")


@both_schemes
def test_router_that_passes_probes_is_found_out_by_three_names(proxy, upstream, scheme):
    upstream.handler = router(record_after_the_echo, lambda asked: not asked.is_probe)
    running = proxy(getattr(upstream, scheme))
    assert all(answers_of(running.ask(f"n{i}.net")) == [ADDRESS] for i in range(3))
    running.wait_for("upstream_edns", mode="no_edns", reason="damaged")


@both_schemes
def test_one_damaged_name_leaves_edns_on(proxy, upstream, scheme):
    upstream.handler = router(record_after_the_echo, lambda asked: asked.name == "odd.net")
    running = proxy(getattr(upstream, scheme))
    for rdtype in "A", "AAAA", "HTTPS", "MX":
        assert running.ask(query("odd.net", rdtype)).rcode() == dns.rcode.NOERROR
    assert_edns_is_on(running, upstream)


@both_schemes
def test_many_damaged_names_leave_edns_on_where_it_works(proxy, upstream, scheme):
    upstream.handler = router(two_opts, lambda asked: asked.name.endswith("odd.net"))
    running = proxy(getattr(upstream, scheme))
    assert running.ask().answer
    assert all(running.ask(f"n{i}.odd.net").answer for i in range(5))
    assert_edns_is_on(running, upstream)


@both_schemes
def test_router_that_counts_its_answer_as_additional(proxy, upstream, scheme):
    upstream.handler = router(
        lambda asked: asked.wire[:2] + b"\x81\x80\0\1\0\0\0\0\0\2" + asked.wire[12:] + A_RECORD)
    running = proxy(getattr(upstream, scheme))
    assert all(answers_of(running.ask(f"n{i}.net")) == [ADDRESS] for i in range(3))
    running.wait_for("upstream_edns", mode="no_edns", reason="damaged")


def test_damaged_datagrams_ahead_of_the_real_ones_leave_edns_on(proxy, upstream):
    def handle(asked):
        if asked.message.edns != 0:
            return asked.answer()
        asked.send(record_after_the_echo(asked))
        threading.Timer(0.35, asked.answer).start()
    upstream.handler = handle
    running = proxy(upstream.udp_url)
    assert all(running.ask(f"n{i}.net").answer for i in range(5))
    assert_edns_is_on(running, upstream)


@both_schemes
def test_notimp_with_an_opt_is_the_answer(proxy, upstream, scheme):
    upstream.handler = lambda asked: asked.answer(rcode=dns.rcode.NOTIMP)
    reply = proxy(getattr(upstream, scheme)).ask(query("example.net", "ANY"))
    assert reply.rcode() == dns.rcode.NOTIMP
    assert {asked.message.edns for asked in upstream.queries} == {0}


@both_schemes
@pytest.mark.parametrize("servers", [1, 2, 3])
@pytest.mark.parametrize("probes", ["answered", "ignored"])
def test_query_that_times_out_is_sent_three_times(proxy, make_upstream, scheme, servers, probes):
    group = [make_upstream(lambda asked: asked.is_probe and probes == "answered" and asked.answer())
             for _ in range(servers)]
    running = proxy(*(getattr(server, scheme) for server in group), timeout=1)
    assert running.ask().rcode() == dns.rcode.SERVFAIL
    assert 2 <= sum(len(server.queries) for server in group) <= 3


@with_and_without_hedging
def test_every_server_gets_its_one_chance(proxy, make_upstream, backup, hedge):
    deaf = [make_upstream(lambda asked: asked.is_probe and asked.answer()) for _ in range(3)]
    running = proxy(*(server.udp_url for server in deaf), backup.url, timeout=20, **hedge)
    assert answers_of(running.ask()) == [BACKUP]
    assert all(server.queries for server in deaf)
