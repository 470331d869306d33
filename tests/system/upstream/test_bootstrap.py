"""Upstreams given by host name, and the bootstrap servers that resolve them."""
import socket

import dns.rcode
import dns.rdatatype
import dns.rrset
import pytest

from harness.certificates import NAME
from harness.client import answers_of, query, require_ipv6, wait_until
from harness.ports import free_port
from harness.proxy import NO_CACHE, NO_HEDGING, with_and_without_hedging
from harness.upstream import ADDRESS, Upstream, hold


def resolving(*addresses, ttl=600, owner=None):
    """A handler that gives these addresses, behind a CNAME to `owner` if there is one."""
    def handle(asked):
        response, question = asked.response(address=None), asked.message.question[0]
        if owner:
            response.answer.append(dns.rrset.from_text(question.name, ttl, "IN", "CNAME", owner))
        rdtype = dns.rdatatype.to_text(question.rdtype)
        if found := [each for each in addresses if rdtype == ("AAAA" if ":" in each else "A")]:
            response.answer.append(
                dns.rrset.from_text_list(owner or question.name, ttl, "IN", rdtype, found))
        asked.send(response.to_wire(want_shuffle=False))
    return handle


def failing(asked):
    asked.answer(rcode=dns.rcode.SERVFAIL)


@pytest.fixture
def finder(make_upstream):
    return make_upstream(resolving("127.0.0.1"))


@pytest.fixture
def by_name(proxy, finder, upstream):
    def start(scheme="tcp", **policy):
        return proxy(f"{scheme}://{NAME}:{upstream.port}", **{"bootstrap": [finder.url], **policy})
    return start


@pytest.mark.parametrize("scheme", ["tcp", "udp"])
def test_bootstrap_server_is_asked_only_for_the_host_name(by_name, finder, upstream, scheme):
    running = by_name(scheme, **NO_HEDGING)
    assert all(running.ask(f"n{i}.example").answer for i in range(5))
    assert {asked.transport for asked in upstream.queries} == {scheme}
    assert sorted(asked.message.question[0].to_text() for asked in finder.queries) == [
        f"{NAME}. IN A", f"{NAME}. IN AAAA"]
    running.wait_for("upstream_located", upstream=f"{scheme}://{NAME}:{upstream.port}",
                     addresses="127.0.0.1")


def test_certificate_is_checked_against_the_host_name_not_its_alias(proxy, finder, tls):
    finder.handler = resolving("127.0.0.1", owner="alias.example.")
    for name, is_good in (NAME, True), ("alias.example", False):
        server = tls.upstream(tls.ca.issue([name, "127.0.0.1"]))
        running = proxy({"url": f"tls://{NAME}:{server.port}", "ca_file": tls.ca.cert_file},
                        bootstrap=[finder.udp_url])
        assert bool(running.ask().answer) == is_good
        assert server.sessions()[0].sni == NAME


def test_bootstrap_over_tls(by_name, tls):
    finder = tls.upstream(handler=resolving("127.0.0.1"))
    assert by_name(bootstrap=[{"url": finder.url, **tls.trust}]).ask().answer


def test_queries_wait_for_the_first_lookup(by_name, finder):
    finder.handler = hold
    running = by_name(timeout=30)
    client = running.udp()
    client.send(*(query(f"n{i}.example") for i in range(10)))
    wait_until(lambda: running.counters()["queries"] == 10)
    for asked in finder.wait_queries(2):
        resolving("127.0.0.1")(asked)
    assert all(client.receive().answer for _ in range(10))


def test_unanswered_aaaa_query_does_not_fail_the_first_client(by_name, finder):
    finder.handler = lambda asked: (
        asked.message.question[0].rdtype == dns.rdatatype.AAAA or resolving("127.0.0.1")(asked))
    assert by_name().ask().answer


@pytest.mark.parametrize("scheme", ["tcp", "udp"])
def test_addresses_are_tried_in_turn(by_name, finder, scheme):
    finder.handler = resolving("127.0.0.2", "127.0.0.3", "127.0.0.1")
    assert by_name(scheme).ask().answer


def test_host_with_only_an_ipv6_address(by_name, finder, make_upstream, upstream):
    require_ipv6()
    finder.handler, server = resolving("::1"), make_upstream(address=("::1", upstream.port))
    assert by_name().ask().answer and server.queries


def test_server_that_moved_is_looked_up_again(by_name, finder, make_upstream, upstream):
    running = by_name(**NO_CACHE)
    assert running.ask().answer
    moved = make_upstream(address=("127.0.0.2", upstream.port))
    finder.handler = resolving("127.0.0.2")
    upstream.stop()
    wait_until(lambda: running.ask().answer)
    assert moved.queries


def test_expired_address_is_kept_if_the_lookup_fails(by_name, finder, upstream):
    finder.handler = resolving("127.0.0.1", ttl=0)
    running = by_name(**NO_CACHE)
    assert running.ask().answer
    finder.handler = failing
    wait_until(lambda: answers_of(running.ask()) != [ADDRESS] or running.events("bootstrap_failed"))
    assert len(finder.queries) <= 8
    upstream.hang_up()
    assert running.ask().answer and not running.events("upstream_down")


@pytest.mark.parametrize("handler", [
    failing, resolving(), lambda asked: asked.answer(rcode=dns.rcode.NXDOMAIN)],
    ids=["SERVFAIL", "no address", "NXDOMAIN"])
@with_and_without_hedging
def test_next_server_takes_over_from_one_that_is_not_resolved(
        proxy, finder, upstream, handler, hedge):
    finder.handler, url = handler, f"tcp://{NAME}:{upstream.port}"
    running = proxy(url, upstream.url, bootstrap=[finder.url], **hedge)
    assert running.ask().answer
    assert running.wait_for("bootstrap_failed", upstream=url)["reason"]


def test_reload_and_stop_during_a_lookup(by_name, finder, make_upstream):
    finder.handler = hold
    running = by_name(timeout=0.5)
    running.udp().send(query())
    finder.wait_queries(2)
    other = make_upstream(resolving("127.0.0.1"))
    assert running.reload(bootstrap=[other.url])["event"] == "reloaded"
    wait_until(lambda: running.ask("later.example").answer)


def test_no_deadlock_while_resolv_conf_points_at_the_proxy(network, rig, tls):
    host = network.host("gateway")
    host.replace_file("/etc/resolv.conf", "nameserver 127.0.0.1\n")
    finder = Upstream(resolving("127.0.0.3"), address=("127.0.0.2", 53), make_socket=host.socket)
    rig.callback(finder.stop)
    tls.upstream(address=("127.0.0.3", 853), make_socket=host.socket)
    running = rig.start(prefix=host.enter, port=53, bootstrap=["127.0.0.2"], upstreams={
        "default": {"url": f"tls://{NAME}", "ca_file": tls.ca.cert_file}})
    client = rig.client(socket.SOCK_DGRAM, "127.0.0.1", 53, make_socket=host.socket)
    assert client.ask(query()).answer
    assert running.stop()["queries"] == 1


@pytest.mark.parametrize("policy", [{}, {"bootstrap": []}, {"bootstrap": [f"tcp://{NAME}"]},
                                    {"bootstrap": ["original"]}])
def test_host_name_needs_bootstrap_servers_by_address(rig, policy):
    path = rig.write_policy({"upstreams": {"default": f"tls://{NAME}"}, **policy})
    result = rig.command("check", "-c", path)
    assert result.returncode == 1 and "bootstrap" in result.stderr.replace(str(path), "")


def test_query_command_takes_a_bootstrap_server(rig, finder, tls):
    result = rig.command("query", "--bootstrap", finder.url, "--ca-file", tls.ca.cert_file,
                         f"tls://{NAME}:{tls.upstream().port}", "www.example")
    assert result.returncode == 0 and ADDRESS in result.stdout


def test_error_for_one_family_is_no_failure(by_name, finder):
    finder.handler = lambda asked: (
        failing if asked.message.question[0].rdtype == dns.rdatatype.AAAA else
        resolving("127.0.0.1"))(asked)
    running = by_name(**NO_HEDGING)
    assert running.ask().answer
    running.counters()
    assert len(finder.queries) == 2 and not running.events("bootstrap_failed")


def test_qrp_server_by_name_from_the_command_line(rig, serve, finder):
    port = free_port()
    running = rig.launch("-c", rig.write_policy({}), "--listen", f"127.0.0.1:{port}", "--bootstrap",
                         finder.url, "--upstream", f"qrp://{NAME}:{serve().port}", port=port)
    assert answers_of(running.ask()) == [ADDRESS]
