"""A rule's own `do_bit` and `log`, and the rate limit."""
import dns.flags
import dns.rcode
import pytest

from harness.client import PING, query, wait_until


def rule(name, **options):
    return {"name": name, "match": {"name": name + ".example"}, "action": "forward", **options}


def test_do_bit_of_a_rule(rig):
    proxy = rig.start(rules=[rule("passed", do_bit="pass"), rule("strict", do_bit="FORMERR"),
                             rule("lenient", do_bit={"min_bufsize": 512}), rule("usual")])
    replies = {name: proxy.ask(query(name + ".example", want_dnssec=True, payload=512))
               for name in ("passed", "strict", "lenient", "usual")}
    assert replies.pop("strict").rcode() == dns.rcode.FORMERR
    assert {name for name in replies if replies[name].ednsflags & dns.flags.DO} == {
        "passed", "lenient"}


@pytest.mark.parametrize("usual, lines", [("none", 0), ("policy", 1), ("all", 2)])
def test_log_of_a_rule(rig, usual, lines):
    proxy = rig.start(log={"queries": usual}, rules=[
        rule("off", log=False), rule("on", log="true"), rule("all", log="all"), rule("usual")])
    names = ["off", "on", "all", "usual"]
    for name in names:
        proxy.ask(name + ".example")
    proxy.stop()
    assert [len(proxy.events(name=name + ".example")) for name in names] == [
        0, max(lines, 1), 2, lines]


def flood(proxy, source, count):
    """From many ports, so that every worker sees some. Returns the replies."""
    clients = [proxy.udp(source=source) for _ in range(count)]
    before = proxy.counters()["queries"]
    for client in clients:
        client.send(query(PING))
    wait_until(lambda: proxy.counters()["queries"] == before + count)
    replies = []
    for client in clients:
        client.sock.setblocking(False)
        try:
            replies.append(client.receive())
        except BlockingIOError:
            pass
    return replies


@pytest.mark.parametrize("slip, truncated", [(0, range(1)), (1, range(75, 81)), (4, range(17, 21))])
def test_rate_limit(proxy, slip, truncated):
    running = proxy(workers=2, rate_limit={"queries_per_second": 1, "burst": 20, "slip": slip,
                                           "exempt": "127.0.0.4"})
    replies = flood(running, "127.0.0.2", 100)
    assert sum(bool(reply.answer) for reply in replies) in range(20, 26)
    assert sum(bool(reply.flags & dns.flags.TC) for reply in replies) in truncated
    assert running.ask(PING, "tcp", source="127.0.0.2").answer
    assert running.ask(PING, source="127.0.0.3").answer
    assert sum(bool(reply.answer) for reply in flood(running, "127.0.0.4", 100)) == 100
    running.wait_for("policy", rule="rate_limit", client="127.0.0.2")


def test_allowance_comes_back(proxy):
    running = proxy(rate_limit={"queries_per_second": 5, "burst": 1, "slip": 1})
    wait_until(lambda: running.ask(PING).flags & dns.flags.TC)
    wait_until(lambda: running.ask(PING).answer)
