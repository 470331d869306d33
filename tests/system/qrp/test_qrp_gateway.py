"""QRP from end to end, on the network that harness/site.py draws.

  dig --> intercepting gateway ==QRP==> dnsweir on 198.51.100.53 --> Unbound or NSD on its loopback
"""
import pytest

from harness.client import wait_until
from harness.netns import require
from harness.site import CHOSEN, UPSTREAM, Site

RECORDS = 230  # of 261 bytes each
SERVER_6 = "2001:db8:2::53"
LOG = {"format": "json", "stats_interval": 0.1}
UNBOUND = """
server:
    interface: 127.0.0.1@5353
    username: ""
    chroot: ""
    directory: ""
    pidfile: ""
    use-syslog: no
    verbosity: 1
    module-config: "iterator"
    rrset-roundrobin: no
    local-zone: "." static
    local-data: "small.example. A 192.0.2.80"
""" + "".join(f"    local-data: 'big.example. TXT \"{i:0248}\"'\n" for i in range(RECORDS))


@pytest.fixture
def site(network, make_upstream, rig):
    require("unbound", "dig")
    made = Site(network, make_upstream, rig, scripted=False)
    (made.internet.folder / "unbound.conf").write_text(UNBOUND)
    log = made.internet.start("unbound", "-d", "-c", made.internet.folder / "unbound.conf")
    wait_until(lambda: "start of service" in log.read_text())
    made.key = rig.keygen("server.key")
    return made


def serve(site, port, address=UPSTREAM, **options):
    return site.rig.start(
        prefix=site.internet.enter, allow=["198.51.100.0/24", "2001:db8:2::/64"], log=LOG,
        listen={"url": f"qrp://{address}:{port}", "key_file": "server.key", **options},
        upstreams={"default": "127.0.0.1:5353"})


def gateway(site, url, timeout=4, **options):
    return site.intercept("nfqueue", upstreams={"default": {"url": url, **options}},
                          timeout=timeout)


def filter_packets(host, *rules):
    host.run("nft", "-f", "-", text="table inet faults { chain faults { type filter hook "
             "prerouting priority -500; " + "; ".join(rules) + "; }; }")


def big_answer_arrives(site):
    found = site.client.run("dig", "+short", "+tries=1", "+time=15", "@" + CHOSEN[4],
                            "big.example", "TXT")
    return sorted(found.split()) == [f'"{i:0248}"' for i in range(RECORDS)]


def fragments(site):
    return sum(host.counters()[name] for host in (site.gateway, site.internet)
               for name in ("IpFragCreates", "IpReasmReqds", "Ip6FragCreates", "Ip6ReasmReqds"))


@pytest.mark.parametrize("port", [5400, 53], ids=["direct", "tunnelled"])
@pytest.mark.parametrize("encrypted", [False, True], ids=["clear", "encrypted"])
def test_60_kb_at_mtu_600_with_a_tenth_lost(site, port, encrypted):
    for host, interface in (site.gateway, "to-internet"), (site.internet, "to-gateway"):
        host.ip(f"link set {interface} mtu 600")
        filter_packets(host, f"iifname {interface} meta l4proto udp numgen random mod 10 0 drop")
    server = serve(site, port)
    proxy = gateway(site, f"qrp://{UPSTREAM}:{port}", timeout=12, mtu=600,
                    **({"public_key": site.key} if encrypted else {}))
    assert big_answer_arrives(site)
    assert fragments(site) == 0 and proxy.counters()["qrp_pages_lost"] > 0
    seen = server.counters()
    assert (seen["qrp_key_exchanges"], seen["queries"]) == (encrypted, seen["queries_qrp"])


@pytest.mark.parametrize("port", [5400, 53])
def test_ipv6_packets_keep_within_the_mtu(site, port):
    filter_packets(site.gateway, "iifname to-internet meta length > 600 drop")
    serve(site, port, f"[{SERVER_6}]")
    proxy = gateway(site, f"qrp://[{SERVER_6}]:{port}", mtu=600, public_key=site.key)
    assert big_answer_arrives(site) and proxy.counters()["qrp_pages_lost"] < 64


def test_server_keeps_to_the_path_mtu_that_it_knows(site):
    site.internet.ip("link set to-gateway mtu 800")
    serve(site, 5400)
    proxy = gateway(site, f"qrp://{UPSTREAM}:5400", mtu=1500)
    assert big_answer_arrives(site) and fragments(site) == 0 and not proxy.events("qrp_mtu")


@pytest.mark.parametrize("port", [5400, 53])
def test_mtu_is_lowered_when_large_packets_vanish(site, port):
    filter_packets(site.gateway, "iifname to-internet meta length > 700 drop")
    serve(site, port)
    proxy = gateway(site, f"qrp://{UPSTREAM}:{port}", timeout=8)
    assert big_answer_arrives(site)
    proxy.wait_for("qrp_mtu", mtu=600)


def test_transfer_survives_a_switch_to_a_server_with_the_same_secret(site):
    """After ten packets, the gateway's requests go to the other port, and back under the first."""
    site.rig.keygen("fleet.secret")
    first, second = (serve(site, port, secret_file="fleet.secret") for port in (5400, 5401))
    site.internet.run("nft", "-f", "-", text="""table ip anycast {
        chain requests { type filter hook prerouting priority -300
            udp dport 5400 numgen inc mod 100000 >= 10 udp dport set 5401; }
        chain responses { type filter hook output priority -300
            udp sport 5401 udp sport set 5400; }
    }""")
    gateway(site, f"qrp://{UPSTREAM}:5400", mtu=600, count=2, public_key=site.key)
    assert big_answer_arrives(site)
    before, after = first.counters(), second.counters()
    assert before["qrp_follow_ups"] > 0 and after["qrp_follow_ups"] > 0
    assert (after["qrp_setups"], after["qrp_bad_token"], after["qrp_bad_cookie"]) == (0, 0, 0)


def test_port_53_serves_ordinary_dns_too(site):
    serve(site, 53, require_encryption=True)
    for transport in "+notcp", "+tcp":
        assert site.gateway.run("dig", "+short", transport, "@" + UPSTREAM,
                                "small.example").split() == ["192.0.2.80"]


def test_gateway_gets_a_new_address(site):
    serve(site, 5400)
    gateway(site, f"qrp://{UPSTREAM}:5400")
    assert big_answer_arrives(site)
    site.gateway.ip("address del 198.51.100.1/24 dev to-internet",
                    "address add 198.51.100.2/24 dev to-internet")
    assert site.ask(CHOSEN[4], name="small.example") == ["192.0.2.80"]
