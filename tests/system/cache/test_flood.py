"""The guard against floods of random names under one zone."""
import itertools
import threading

import dns.edns
import dns.rcode
import dns.rrset
import pytest

from harness.client import answers_of, name_of, query, wait_until
from harness.proxy import NO_CACHE, NO_FLOOD_GUARD, NO_HEDGING
from harness.upstream import ADDRESS

NXDOMAIN, SERVFAIL = dns.rcode.NXDOMAIN, dns.rcode.SERVFAIL
ZONE = "victim.example"
ATTACKER = "127.0.0.66"
BYSTANDER = "127.0.0.99"
ENOUGH = 250  # names, to be sure of detection
WINDOW = 50
LIMIT = 4
QUEUE = 1024

serials = itertools.count()


def names(kind, count, zone=ZONE):
    return [f"{kind}{next(serials)}.{zone}" for _ in range(count)]


def by_first_label(asked):
    """held* waits for the test, none* does not exist, fail* fails, and the rest have an address."""
    if not asked.name.startswith("held"):
        asked.answer(rcode={"none": NXDOMAIN, "fail": SERVFAIL}.get(asked.name[:4].lower(), 0))


def ask_all(running, wanted, source=ATTACKER):
    with running.udp(source=source) as client:
        for start in range(0, len(wanted), WINDOW):
            window = wanted[start:start + WINDOW]
            client.send(*map(query, window))
            for _ in window:
                client.receive_wire()


def send_all(running, wanted, source=ATTACKER, **options):
    """Returns the clients once the proxy has read every query."""
    before = running.counters()["queries"]
    clients = []
    for start in range(0, len(wanted), WINDOW):
        clients.append(running.tcp(source=source))
        clients[-1].send(*(query(name, **options) for name in wanted[start:start + WINDOW]))
    wait_until(lambda: running.counters()["queries"] == before + len(wanted))
    return clients


def held(upstream):
    return [asked for asked in upstream.queries
            if asked.name.startswith("held") and asked.answered_at is None]


def held_names(upstream):
    """A query that was sent again counts once."""
    return {asked.name for asked in held(upstream)}


@pytest.fixture
def guarded(proxy, upstream):
    upstream.handler = by_first_label
    yield lambda **policy: proxy(**{"flood": {"max_in_flight": LIMIT}, "workers": 1, "timeout": 60,
                                    **policy})
    upstream.stop()  # or the proxy's shutdown would wait for the held answers


@pytest.fixture
def flooded(guarded):
    """A proxy that limits the zone, whose servers have begun to fail."""
    def start(**policy):
        running = guarded(**policy)
        ask_all(running, names("fail", ENOUGH))
        running.wait_for("flood_detected", zone=ZONE, action="limit")
        return running
    return start


@pytest.mark.parametrize("kind, below, zone", [
    ("none", "", ZONE), ("fail", "", ZONE), ("none", "", "victim.co.uk"),
    ("none", "", "a.b.c.victim.example"), ("none", "x{}.", ZONE)])
def test_flood_is_logged_once_with_its_zone(guarded, kind, below, zone):
    running = guarded()
    ask_all(running, [f"{kind}{i}.{below.format(i)}{zone.upper() if i % 2 else zone}"
                      for i in range(2 * ENOUGH)])
    running.stop()
    assert [(event["zone"].lower(), event["max_in_flight"], event["level"], event["action"])
            for event in running.events("flood_detected")] == [
                (zone, LIMIT, "warning", "limit" if kind == "fail" else "watch")]


def test_flood_is_limited_only_once_its_zone_suffers(guarded, upstream):
    running = guarded()
    ask_all(running, names("none", ENOUGH))
    running.wait_for("flood_detected", zone=ZONE, action="watch")
    send_all(running, names("held", 20))
    wait_until(lambda: len(held_names(upstream)) == 20)
    assert running.counters()["flood_limited"] == 0
    for asked in held(upstream):
        asked.answer()
    ask_all(running, names("fail", ENOUGH))
    assert ATTACKER in running.wait_for("flood_detected", zone=ZONE, action="limit")["top_clients"]


@pytest.mark.parametrize("pattern, delay", [
    ("{}.{}.0.10.in-addr.arpa", 0.3), ("{}.{}.0.10.bl.example", 0.7), ("site{}-{}.co.uk", 0.7)])
def test_denials_from_a_far_upstream_cost_nobody_anything(proxy, upstream, pattern, delay):
    upstream.handler = lambda asked: threading.Timer(
        delay, asked.answer, kwargs={"rcode": NXDOMAIN}).start()
    running = proxy(timeout=60)
    for batch in range(2):
        for client in send_all(running, [pattern.format(i, batch) for i in range(ENOUGH)]):
            assert {client.receive().rcode() for _ in range(WINDOW)} == {NXDOMAIN}
    assert running.ask(pattern.format(1, 9), source=BYSTANDER).rcode() == NXDOMAIN
    assert running.stop()["flood_limited"] == 0 and not running.events("flood_detected")


def test_denials_by_many_zones_are_no_flood_at_the_suffix_above(guarded, upstream):
    def deny(asked):
        response = asked.response(rcode=NXDOMAIN)
        zone = asked.message.question[0].name.parent()
        response.authority = [dns.rrset.from_text(zone, 60, "IN", "SOA", "a. b. 1 1 1 1 60")]
        asked.send(response)
    running = guarded()
    upstream.handler = lambda asked: asked.answer() if asked.is_probe else deny(asked)
    with running.udp() as client:
        for i in range(ENOUGH):
            assert client.ask(query(f"www.site{i}.host.example")).rcode() == NXDOMAIN
    running.stop()
    assert not running.events("flood_detected")


def test_bystander_in_the_flooded_zone_does_not_wait(flooded, upstream):
    running = flooded()
    send_all(running, names("held", LIMIT + QUEUE))
    assert running.ask("one-more." + ZONE, source=ATTACKER).rcode() == SERVFAIL
    [client] = send_all(running, names("good", WINDOW), BYSTANDER)
    assert all(client.receive().answer for _ in range(WINDOW))
    assert len(held_names(upstream)) == LIMIT


def test_top_clients_are_named(guarded):
    running = guarded()
    for i in range(ENOUGH // 10):
        ask_all(running, names("none", 1), f"127.0.2.{i + 1}")
        ask_all(running, names("none", 3), "127.0.0.67")
        ask_all(running, names("none", 6))
        ask_all(running, names("good", 8, "other.example"), BYSTANDER)
    clients = running.wait_for("flood_detected")["top_clients"]
    assert clients.index(ATTACKER) < clients.index("127.0.0.67") and BYSTANDER not in clients


def test_unanswered_names_are_a_flood(guarded):
    running = guarded(timeout=0.5)
    for client in send_all(running, names("held", ENOUGH)):
        assert {client.receive().rcode() for _ in range(WINDOW)} == {SERVFAIL}
    send_all(running, names("held", 1))
    running.wait_for("flood_detected", zone=ZONE)


def test_pending_names_are_a_flood_before_any_times_out(guarded, upstream):
    running = guarded()
    send_all(running, names("held", 300))
    wait_until(lambda: send_all(running, names("held", 1)) and running.events("flood_detected"))
    running.wait_for("flood_detected", zone=ZONE, action="limit")
    late = names("held", 100)
    send_all(running, late)
    assert running.ask("www.other.example").answer and not held_names(upstream) & set(late)


@pytest.mark.parametrize("wanted", [
    names("good", 2 * ENOUGH),
    [name for _ in range(ENOUGH) for name in names("good", 3) + names("none", 1)],
    [f"none.zone{i}.example" for i in range(2 * ENOUGH)],
    names("none", 2 * ENOUGH, "example"), names("none", 20),
], ids=["good names", "mostly good", "many zones", "a TLD", "a few mistakes"])
def test_ordinary_traffic_is_no_flood(guarded, wanted):
    running = guarded()
    ask_all(running, wanted)
    assert running.stop()["flood_limited"] == 0 and not running.events("flood_detected")


def test_many_queries_for_one_name_are_no_flood(guarded, upstream):
    running = guarded()
    clients = send_all(running, names("held", 1) * ENOUGH)
    upstream.wait_queries(1)[0].answer(rcode=NXDOMAIN)
    assert {client.receive().rcode() for client in clients} == {NXDOMAIN}
    assert running.ask("www." + ZONE).answer
    running.stop()
    assert not running.events("flood_detected")


def test_blocked_names_are_no_flood(guarded):
    running = guarded(rules={"match": {"suffix": ZONE}, "action": "nxdomain"})
    ask_all(running, names("none", ENOUGH))
    running.stop()
    assert not running.events("flood_detected")


def test_flood_under_a_peer_to_peer_tld_keeps_the_name_out_of_the_log(guarded):
    running = guarded(rules={"match": {"suffix": "onion"}, "action": "forward"})
    ask_all(running, names("none", ENOUGH, "secret.onion"))
    running.stop()
    assert "secret" not in running.log_text() and running.events("flood_detected")


@pytest.mark.parametrize("policy, limit", [({}, LIMIT), ({"flood": {}}, 64), (NO_CACHE, LIMIT)])
def test_zone_is_capped_and_others_are_not(flooded, upstream, policy, limit):
    running = flooded(**policy)
    send_all(running, names("held", 100))
    send_all(running, names("held", 100, "not" + ZONE))
    assert running.ask("www.other.example", source=ATTACKER).answer
    wait_until(lambda: len(held_names(upstream)) >= 100 + limit)
    assert sum(name.endswith("." + ZONE) for name in held_names(upstream)) == limit
    assert running.counters()["flood_limited"] >= 100 - limit


def test_large_queries_are_capped_too(flooded, upstream):
    send_all(flooded(), names("held", 20), options=[dns.edns.GenericOption(65002, bytes(500))])
    assert len(held_names(upstream)) == LIMIT


def test_queries_for_one_name_take_one_slot(flooded, upstream):
    running = flooded()
    send_all(running, names("held", 1) * 20)
    send_all(running, names("held", 1))
    assert len(held_names(upstream)) == 2


def test_waiting_queries_get_their_turn(flooded, upstream):
    running = flooded(**NO_HEDGING)
    wanted = names("held", 20)
    [client] = send_all(running, wanted)
    answered = []
    for _ in wanted:
        asked = wait_until(lambda: held(upstream))[0]
        assert len(held_names(upstream)) <= LIMIT
        asked.answer()
        reply = client.receive()
        assert answers_of(reply) == [ADDRESS]
        answered.append(name_of(reply))
    assert answered == wanted


def test_queries_beyond_the_queue_fail_at_once(flooded, upstream):
    running = flooded()
    send_all(running, names("held", LIMIT + QUEUE))
    assert running.counters()["servfail"] == ENOUGH
    assert running.ask("one-more." + ZONE, source=ATTACKER).rcode() == SERVFAIL
    assert running.ask("www.other.example").answer and len(held_names(upstream)) == LIMIT


def test_waiting_ends_with_the_timeout_and_frees_every_slot(flooded, upstream):
    running = flooded(timeout=0.5)
    [client] = send_all(running, names("held", WINDOW))
    assert {client.receive().rcode() for _ in range(WINDOW)} == {SERVFAIL}
    wait_until(lambda: running.ask(names("good", 1)[0], source=ATTACKER).answer)


def test_waiting_queries_of_a_client_that_left_harm_nobody(flooded, upstream):
    running = flooded()
    send_all(running, names("held", 20))[0].reset()
    [client] = send_all(running, names("good", 1))
    upstream.handler = lambda asked: asked.answer()
    for asked in held(upstream):
        asked.answer()
    assert client.receive().answer


def test_cached_names_and_their_refreshes_are_not_limited(guarded, upstream):
    def briefly(asked):
        response = asked.response(address=None)
        response.answer = [dns.rrset.from_text(asked.name + ".", 1, "IN", "A", ADDRESS)]
        asked.send(response)
    running = guarded(**NO_HEDGING)
    running.ask("www." + ZONE)
    upstream.handler = briefly
    running.ask("brief." + ZONE)
    upstream.handler = by_first_label
    ask_all(running, names("fail", ENOUGH))
    send_all(running, names("held", 20))
    assert len(held_names(upstream)) == LIMIT
    assert running.ask("www." + ZONE).answer and upstream.names().count("www." + ZONE) == 1
    wait_until(lambda: running.ask("brief." + ZONE, source=ATTACKER).answer[0].ttl > 30)


def test_flood_through_one_group_leaves_the_zone_alone_in_another(flooded, upstream, make_upstream):
    running, office = flooded(**NO_HEDGING), make_upstream()
    running.reload(
        upstreams={"default": upstream.url, "office": office.url},
        rules={"match": {"suffix": "office." + ZONE}, "action": "forward", "upstream": "office"})
    send_all(running, names("held", 20) + ["www.office." + ZONE])
    assert len(held_names(upstream)) == LIMIT and office.names() == ["www.office." + ZONE]


def test_flood_ends_and_the_cap_with_it(flooded, upstream):
    running = flooded()
    wait_until(lambda: ask_all(running, names("good", WINDOW)) or running.events("flood_ended"),
               "the end", 30)
    assert running.wait_for("flood_ended")["zone"] == ZONE
    send_all(running, names("held", 20))
    wait_until(lambda: len(held_names(upstream)) == 20)


def test_zero_turns_the_guard_off(guarded, upstream):
    running = guarded(**NO_FLOOD_GUARD)
    ask_all(running, names("fail", ENOUGH))
    send_all(running, names("held", 100))
    wait_until(lambda: len(held_names(upstream)) == 100)
    assert not running.events("flood_detected")


@pytest.mark.parametrize("limit", [0, 10])
def test_reload_changes_the_cap_and_strands_no_query(flooded, upstream, limit):
    running = flooded(**NO_HEDGING)
    [client] = send_all(running, names("held", 20))
    assert running.reload(flood={"max_in_flight": limit})["event"] == "reloaded"
    held(upstream)[0].answer()
    wait_until(lambda: len(held_names(upstream)) == (limit or 19))
    upstream.handler = lambda asked: asked.answer()
    for asked in held(upstream):
        asked.answer()
    assert all(client.receive().answer for _ in range(20))


def test_waiting_queries_outlive_their_group(flooded, upstream, make_upstream):
    running = flooded()
    [client] = send_all(running, names("held", 20))
    running.reload(upstreams={"default": make_upstream().url})
    upstream.handler = lambda asked: asked.answer()
    for asked in held(upstream):
        asked.answer()
    assert len({name_of(client.receive()) for _ in range(20)}) == 20


@pytest.mark.parametrize("keys, message", [
    ({"max_in_flight": -1}, "flood.max_in_flight: bad value -1"),
    ({"max_in_flight": 1.5}, "flood.max_in_flight: bad value 1.5"),
    ({"max_inflight": 1}, 'did you mean "max_in_flight"'), (True, "flood: bad value true")])
def test_bad_values(rig, keys, message):
    result = rig.command("check", "--upstream", rig.upstream.url, "-c",
                         rig.write_policy({"flood": keys}))
    assert result.returncode == 1 and message in result.stderr
