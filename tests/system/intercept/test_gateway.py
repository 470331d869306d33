"""The transparent proxy, with real iptables, Unbound and client programs.

     client                      gateway                        resolver
  192.168.1.2 ---------- 192.168.1.1   198.51.100.1 ---------- 198.51.100.53
  fd00::2                fd00::1                                Unbound, port 53
                         port 53 REDIRECTed to dnsweir on 5300

The client's resolv.conf names 203.0.113.53, which exists nowhere.
"""

import re
import socket

import dns.rcode
import pytest

from harness.client import PING, answers_of, query, wait_until
from harness.netns import require
from harness.proxy import NO_CACHE, NO_HEDGING


RESOLVER = "198.51.100.53"
ELSEWHERE = ("203.0.113.53", "2001:db8::53")
WILDCARDS = ["0.0.0.0:5300", "[::]:5300"]

UNBOUND = f"""
server:
    interface: {RESOLVER}
    access-control: 198.51.100.0/24 allow
    username: ""
    chroot: ""
    directory: ""
    pidfile: ""
    use-syslog: no
    verbosity: 1
    log-queries: yes
    module-config: "iterator"
    edns-tcp-keepalive: yes
    local-zone: "." static
    local-data: "www.example. A 192.0.2.80"
    local-data: "www.example. AAAA 2001:db8::80"
"""


@pytest.fixture
def gateway(network):
    return network.host("gateway")


@pytest.fixture
def client(network, gateway):
    host = network.host("client")
    network.link(host, ["192.168.1.2/24", "fd00::2/64"], gateway, ["192.168.1.1/24", "fd00::1/64"])
    host.run("ip", "route", "add", "default", "via", "192.168.1.1")
    host.run("ip", "route", "add", "default", "via", "fd00::1")
    return host


@pytest.fixture
def resolver(network, gateway):
    require("unbound")
    host = network.host("resolver")
    network.link(gateway, ["198.51.100.1/24"], host, [f"{RESOLVER}/24"])
    (host.folder / "unbound.conf").write_text(UNBOUND)
    host.log = host.start("unbound", "-d", "-c", host.folder / "unbound.conf")
    wait_until(lambda: "start of service" in host.log.read_text())
    return host


def start(rig, gateway, **policy):
    return rig.start(prefix=gateway.enter, listen=WILDCARDS, upstreams={"default": [RESOLVER]},
                     **policy)


def ask(rig, host, address, message, source=None):
    return rig.client(socket.SOCK_DGRAM, address, 5300, source, host.socket).ask(message)


def test_redirected_clients_are_answered_over_one_tcp_connection(rig, client, gateway, resolver):
    require("dig", "kdig", "getent")
    for tool in ("iptables", "ip6tables"):
        for protocol in ("udp", "tcp"):
            gateway.configure(f"{tool} -t nat -A PREROUTING -p {protocol} --dport 53 "
                              "-j REDIRECT --to-ports 5300")
    client.replace_file("/etc/resolv.conf", f"nameserver {ELSEWHERE[0]}\n")
    client.replace_file("/etc/nsswitch.conf", "hosts: dns\n")
    proxy = start(rig, gateway, **NO_CACHE, **NO_HEDGING)
    special = ["a.bit", "a.exit", "a.gnu", "a.zkey", "a.i2p", "a.onion", "a.local", "a.home.arpa"]

    for program in ("dig", "kdig"):
        for server in ELSEWHERE:
            for transport in ("+notcp", "+tcp"):
                command = (program, f"@{server}", transport)
                assert client.run(*command, "+short", "www.example").split() == ["192.0.2.80"]
                assert client.run(*command, *special).count("status: NXDOMAIN") == len(special)
    assert "KEEPALIVE: 30" in client.run("dig", "+tcp", "+keepalive", "www.example")
    found = client.run("getent", "ahosts", "www.example")
    assert {line.split()[0] for line in found.splitlines()} == {"192.0.2.80", "2001:db8::80"}
    assert client.attempt("getent", "ahosts", "a.i2p.").returncode == 2

    stats = proxy.stop()
    assert stats["queries_udp"] > 0 and stats["queries_tcp"] > 0
    seen = resolver.counters()
    assert seen["TcpPassiveOpens"] == 1
    assert (seen["UdpInDatagrams"], seen["UdpNoPorts"]) == (0, 0)
    asked = re.findall(r"info: 198\.51\.100\.1 (\S+) ", resolver.log.read_text())
    assert set(asked) == {"www.example."}
    assert len(asked) == stats["upstream_queries"]


def test_start_without_a_policy_file_uses_resolv_conf(rig, gateway, resolver):
    gateway.replace_file("/etc/resolv.conf", f"# comment\nsearch lan\nnameserver {RESOLVER}\n")
    if gateway.run(rig.binary, "check") != "defaults: ok\n":
        pytest.skip("a policy file is installed on this host")
    proxy = rig.launch(prefix=gateway.enter)
    for address in ("127.0.0.1", "::1"):
        assert answers_of(ask(rig, gateway, address, query())) == ["192.0.2.80"]
    assert {e["address"] for e in proxy.events("listening")} == {"127.0.0.1:5300", "[::1]:5300"}
    seen = resolver.counters()
    assert (seen["TcpPassiveOpens"], seen["UdpInDatagrams"]) == (1, 0)


def test_wildcard_socket_answers_from_the_address_asked(rig, client, gateway):
    start(rig, gateway)
    added = ["192.168.1.77", "10.9.9.9", "fd00::77", "fd99::9"]
    for address in added:
        gateway.run("ip", "address", "add", address, "dev", "to-client")
    for address in ["192.168.1.1", "fd00::1", *added]:
        assert answers_of(ask(rig, client, address, query(PING))) == ["127.0.0.1"]


def test_same_link_local_addresses_on_two_links(rig, network, gateway):
    require("dig")
    start(rig, gateway)
    hosts = [network.host("left"), network.host("right")]
    for host in hosts:
        network.link(host, ["fe80::2/64"], gateway, ["fe80::1/64"])
    for host in hosts:
        found = host.run("dig", "+short", "-p", 5300, "@fe80::1%to-gateway", PING)
        assert found.split() == ["127.0.0.1"]


def test_default_allow_makes_no_open_resolver(rig, client, gateway):
    start(rig, gateway)
    served = ["10.1.2.3", "172.31.0.1", "169.254.1.1", "fd12::1"]
    refused = ["203.0.113.9", "172.32.0.1", "2001:db8::9"]
    for source in served + refused:
        client.run("ip", "address", "add", source, "dev", "to-gateway")
        gateway.run("ip", "route", "add", source, "dev", "to-client")
        address = "fd00::1" if ":" in source else "192.168.1.1"
        rcode = ask(rig, client, address, query(PING), source).rcode()
        assert rcode == (dns.rcode.NOERROR if source in served else dns.rcode.REFUSED), source
        if source in refused:
            assert rig.client(socket.SOCK_STREAM, address, 5300, source,
                              client.socket).gets_closed()


def test_host_without_ipv6_still_starts(rig, gateway):
    gateway.sysctl("net.ipv6.conf.lo.disable_ipv6", 1)
    proxy = rig.launch("-c", rig.write_policy({}), "--upstream", RESOLVER, prefix=gateway.enter)
    assert proxy.wait_for("listen_skipped")["address"] == "[::1]:5300"
    assert answers_of(ask(rig, gateway, "127.0.0.1", query(PING))) == ["127.0.0.1"]
