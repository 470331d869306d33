"""Allocations fail one by one. Under ASan, the proxy's clean exit also shows that nothing leaked.

DNSWEIR_TEST_ALLOCATIONS=all fails every one of them, and takes minutes.
"""
import contextlib
import itertools
import os
import signal

import dns.message
import dns.rcode
import dns.rdata
import pytest

from harness.client import PING, answers_of, name_of, query, ready, wait_until
from harness.dnssec_tree import Tree, relay, status, validating, verdict
from harness.ports import free_port
from harness.scarcity import Scarcity, build_shim
from harness.signing import Zone
from harness.upstream import ADDRESS

RECOVERY = 40  # seconds: a failure may be remembered for 30
DS = "1 13 2 " + "ab" * 32
serials = itertools.count()
# Either one allocation fails, or all from that one on.
every_shortage = pytest.mark.parametrize("length", [1, 1 << 40], ids=["once", "lasting"])


@pytest.fixture(scope="module")
def shim(tmp_path_factory):
    return build_shim(tmp_path_factory.mktemp("shim"))


@pytest.fixture
def scarcity(shim, tmp_path):
    return Scarcity(shim, tmp_path)


def reply_to(connect, message, timeout=0.3):
    """None if the connection fails, or nothing comes soon."""
    with contextlib.suppress(OSError), connect() as client:
        client.send(message)
        if ready([client.sock], timeout):
            wire = client.receive_wire()
            return wire and dns.message.from_wire(wire)


def sweep(scarcity, length, connect, make_query, is_right, prepare=lambda: None):
    """A query during the shortage may fail, but not be answered wrongly. Then it must work."""
    def answered(message, timeout=0.3):
        reply = reply_to(connect, message, timeout)
        if reply is None or reply.rcode() == dns.rcode.SERVFAIL:
            assert reply is None or not reply.answer
            return False
        assert (reply.id, name_of(reply)) == (message.id, name_of(message)) and is_right(reply)
        return True

    def works():
        wait_until(lambda: answered(make_query(), 2), "a right answer", RECOVERY)

    for _ in "first use", "usual":
        prepare()
        count = scarcity.count(works)
    for number in scarcity.numbers(count):
        print("allocation", number, "of", count)
        prepare()
        message = make_query()
        with scarcity.failing(number, number + length - 1):
            answered(message)
        answered(message)  # from whatever was cached meanwhile
        works()


def new_name():
    return query(f"n{next(serials)}.example")


def has_address(reply):
    return answers_of(reply) == [ADDRESS]


@every_shortage
@pytest.mark.parametrize("transport", ["udp", "tcp", "tls"])
def test_clients(tls, scarcity, transport, length):
    proxy = tls.listener(prefix=scarcity.prefix, log={"queries": "all"})
    connect = (lambda: tls.client(proxy)) if transport == "tls" else getattr(proxy, transport)
    sweep(scarcity, length, connect, new_name, has_address)


@every_shortage
@pytest.mark.parametrize("transport", ["udp", "tcp", "tls"])
def test_upstreams(rig, tls, upstream, scarcity, transport, length):
    """Each query needs a new connection."""
    if transport == "tls":
        upstream = tls.upstream()
    server = {"url": upstream.udp_url if transport == "udp" else upstream.url,
              **(tls.trust if transport == "tls" else {})}
    proxy = rig.start(prefix=scarcity.prefix, upstreams={"default": [server]})

    def hang_up():
        upstream.hang_up()
        proxy.ask(PING)
    sweep(scarcity, length, proxy.udp, new_name, has_address, hang_up)


@every_shortage
@pytest.mark.parametrize("end", ["gateway", "server"])
def test_qrp(rig, serve, scarcity, end, length):
    key = rig.keygen("key")
    prefix = {"gateway": (), "server": (), end: scarcity.prefix}
    server = serve({"prefix": prefix["server"], "log": {}}, key_file="key")
    gateway = rig.start(prefix=prefix["gateway"],
                        upstreams={"default": [{"url": server.url, "public_key": key}]})
    sweep(scarcity, length, gateway.tcp, lambda: query(f"size-5000.n{next(serials)}.net", "TXT"),
          lambda reply: sorted(answers_of(reply)) == [f'"{i:087}"' for i in range(50)])


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tree")
    records = "www A 192.0.2.1\n*.wild A 192.0.2.2\n"
    with Tree(folder, [Zone(folder, "rsa.example", records).sign(8, "nsec"),
                       Zone(folder, "ecdsa.example", records).sign(13, "nsec3"),
                       Zone(folder, "plain.example", records)]) as made:
        yield made


def forge(reply, name, rdtype):
    if name.startswith("forged") and reply.answer:
        reply.answer[0].add(dns.rdata.from_text("IN", "A", "192.0.2.66"))


def test_signature_that_met_a_shortage_is_checked_again(rig, open_folder, tree, scarcity):
    """The validator remembers what it has checked, so each proxy has one first check."""
    def start(name):
        proxy = validating(rig, tree.anchor, tree.url, prefix=scarcity.prefix,
                           control=str(open_folder / name))
        assert status(proxy.ask(query("example", "SOA", want_dnssec=True))) == "NOERROR AD"
        return proxy
    message = query("example", "NS", want_dnssec=True)
    proxy = start("counted")
    count = scarcity.count(lambda: proxy.ask(message))
    for number in scarcity.numbers(count):
        proxy.stop()
        proxy = start(f"control{number}")
        with scarcity.failing(number, number):
            reply_to(proxy.udp, message)
        wait_until(lambda: proxy.ctl("flush").returncode == 0
                   and status(proxy.ask(message)) == "NOERROR AD", "a right answer", RECOVERY)


@pytest.mark.parametrize("name, expected, length", [
    ("www.rsa", "NOERROR AD", 1), ("no.ecdsa", "NXDOMAIN AD", 1), ("www.plain", "NOERROR", 1),
    ("a.wild.ecdsa", "NOERROR AD", 1 << 40), ("forged.wild.rsa", "SERVFAIL", 1)])
def test_validator(rig, open_folder, tree, make_upstream, scarcity, name, expected, length):
    """Each query needs the whole chain of trust, and must never come out as insecure instead."""
    upstream = make_upstream(relay(tree.authority, forge))
    proxy = validating(rig, tree.anchor, upstream.url, prefix=scarcity.prefix,
                       control=str(open_folder / "control"))
    message = query(name + ".example", want_dnssec=True)

    def flush():
        assert proxy.ctl("flush").returncode == 0

    def ask_afresh():
        flush()
        return verdict(proxy.ask(message))

    right = ask_afresh()
    assert right[0] == expected
    flush()
    count = scarcity.count(lambda: proxy.ask(message))
    for number in scarcity.numbers(count):
        print("allocation", number, "of", count)
        flush()
        with scarcity.failing(number, number + length - 1):
            replies = [reply_to(proxy.udp, message)]
        replies.append(reply_to(proxy.udp, message))
        for reply in filter(None, replies):
            assert verdict(reply) in (right, ("SERVFAIL", []))
        wait_until(lambda: ask_afresh() == right, "a right answer", RECOVERY)


@every_shortage
def test_reload(rig, tls, scarcity, length):
    """Two policies take turns. Whichever the log says is in force must be so in every part."""
    secure = tls.upstream()
    key = rig.keygen("key")

    def policy(side):
        (rig.folder / f"{side}.txt").write_text(f"0.0.0.0 a.{side}.net\n||b.{side}.net^\n")
        # Long enough that the buffers for both files must grow.
        (rig.folder / f"{side}.ds").write_text(
            f"other.net. DS {DS}\n{';' * 10000}\nsigned.{side}.net. DS {DS}\n")
        return {
            "$schema": "x" * 10000,
            "dnssec": {"validate": True, "trust_anchors": f"{side}.ds", "telemetry": False},
            "upstreams": {"default": [rig.upstream.url],
                          side: [{"url": secure.url, **tls.trust, "idle_timeout": len(side)}],
                          "qrp": [{"url": f"qrp://127.0.0.1:{unused}", "public_key": key}]},
            "allow": ["127.0.0.0/8"], "rebinding": {"except": [f"{side}.net"]},
            "rules": [
                {"match": {"list": f"{side}.txt"}, "action": "nxdomain"},
                {"match": {"suffix": f"c.{side}.net", "client": "127.0.0.1", "type": "A"},
                 "action": "nxdomain"},
                {"match": {"name": f"bücher.{side}.net"}, "action": "nxdomain"},
                {"match": {"suffix": "tls.net"}, "action": "forward", "upstream": side},
                {"match": {"name": "side.net"}, "action": "answer", "records": f"TXT {side}"}]}

    def check(side):
        with proxy.udp() as client:
            assert answers_of(client.ask(query("side.net", "TXT"))) == [f'"{side}"']
            for zone, label in itertools.product(sides, ["a", "b", "c", "xn--bcher-kva"]):
                reply = client.ask(query(f"{label}.{zone}.net"))
                assert status(reply) == ("NXDOMAIN" if zone == side else "NOERROR")
            assert has_address(client.ask(query(f"n{next(serials)}.tls.net")))
            assert status(client.ask(query(f"signed.{side}.net"))) == "SERVFAIL"

    def reload():
        """True if it took. The log is long by the end, so only its new part is read."""
        with open(log) as file:
            file.seek(0, os.SEEK_END)
            proxy.process.send_signal(signal.SIGHUP)
            seen = []
            wait_until(lambda: seen.append(file.read()) or "event=reload" in "".join(seen) or
                       proxy.process.poll() is not None, "the reload")
        assert proxy.process.poll() is None, proxy.log_text()[-2000:]
        return "event=reloaded" in "".join(seen)

    sides, unused, log = ["left", "right"], free_port(), rig.folder / "proxy-0.log"
    proxy = tls.listener(prefix=scarcity.prefix, log={"queries": "none"}, workers=2,
                         **policy(sides[0]))
    count, refused = scarcity.count(reload), 0
    for number in scarcity.numbers(count):
        print("allocation", number, "of", count)
        proxy.edit_policy(**policy(sides[1]))
        with scarcity.failing(number, number + length - 1):
            adopted = reload()
        refused += not adopted
        if adopted:
            sides.reverse()
        check(sides[0])
    assert refused > 0 and reload()
    assert has_address(tls.client(proxy).ask(query()))
