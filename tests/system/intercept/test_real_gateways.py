"""What else runs on gateways: bridges, reverse-path checks, VPNs' marks, and long-lived flows."""
import pytest

from harness.client import query
from harness.site import CHOSEN, CLIENT, FROM_CHOSEN, FROM_UPSTREAM, GATEWAY, MODES, SETUPS

every_setup = pytest.mark.parametrize("mode, backend", SETUPS)


def from_a_fixed_port(site):
    return site.ask(CHOSEN[4], source=(CLIENT[4], 4000))


@every_setup
def test_device_with_a_fixed_source_port_follows_the_rules(site, mode, backend):
    site.raise_firewall()
    site.policy(mode, {"backend": backend})
    site.start()
    for verb, exempt, expected in [
            ("remove", [], FROM_CHOSEN[4]), ("apply", [], FROM_UPSTREAM),
            ("apply", [CLIENT[4]], FROM_CHOSEN[4]), ("apply", [], FROM_UPSTREAM),
            ("remove", [], FROM_CHOSEN[4])]:
        site.policy(mode, {"backend": backend, "exempt": exempt})
        site.firewall(verb)
        assert from_a_fixed_port(site) == expected


@every_setup
def test_device_with_a_fixed_source_port_follows_the_proxy_under_bypass(site, mode, backend):
    proxy = site.intercept(mode, {"backend": backend, "on_failure": "bypass"})
    assert from_a_fixed_port(site) == FROM_UPSTREAM
    proxy.stop()
    assert from_a_fixed_port(site) == FROM_CHOSEN[4]
    site.start()
    assert from_a_fixed_port(site) == FROM_UPSTREAM


@pytest.mark.parametrize("mode", MODES)
def test_connection_from_before_the_rules_stops_escaping(site, mode):
    site.raise_firewall()
    client = site.connect(CHOSEN[4], "tcp")
    assert client.ask(query()).answer
    site.policy(mode)
    site.start()
    site.firewall("apply")
    client.send(query("a.onion"))
    assert client.gets_closed() and site.chosen[4].names() == ["www.example"]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("br_netfilter", [0, 1])
def test_lan_bridge(site, mode, br_netfilter):
    site.gateway.configure("ip link add br-lan up type bridge")
    for tool in "iptables", "ip6tables":
        site.gateway.sysctl(f"net.bridge.bridge-nf-call-{tool}", br_netfilter)
    site.gateway.ip("address flush to-client", "link set to-client master br-lan",
                    f"address add {GATEWAY[4]}/24 dev br-lan",
                    f"address add {GATEWAY[6]}/64 dev br-lan nodad")
    site.policy(mode, {"interfaces": "br-lan"})
    if (mode, br_netfilter) == ("tproxy", 1):
        result = site.try_firewall("apply")
        assert result.returncode == 1 and "intercept.port to 53" in result.stderr
        site.policy(mode, {"interfaces": "br-lan", "port": 53})
    site.firewall("apply")
    site.start()
    assert site.intercepts()


@pytest.mark.parametrize("mode", MODES)
def test_reverse_path_checks_that_use_the_mark(site, mode):
    for setting in "rp_filter", "src_valid_mark":
        site.gateway.sysctl(f"net.ipv4.conf.all.{setting}", 1)
    site.gateway.run("nft", "-f", "-", text="""table ip6 paths { chain check {
        type filter hook prerouting priority 10; meta l4proto icmpv6 accept
        fib saddr . mark . iif oif missing drop; }; }""")
    site.intercept(mode)
    assert site.intercepts()


@every_setup
@pytest.mark.parametrize("on_failure", ["block", "bypass"])
def test_rule_that_restores_marks(site, mode, backend, on_failure):
    site.gateway.configure("iptables -t mangle -A PREROUTING -j CONNMARK --restore-mark")
    site.intercept(mode, {"backend": backend, "on_failure": on_failure})
    assert site.intercepts()


def test_tproxy_with_ipv6_off_on_the_loopback_interface(site):
    site.gateway.sysctl("net.ipv6.conf.lo.disable_ipv6", 1)
    site.policy("tproxy")
    result = site.try_firewall("apply")
    assert result.returncode == 0 and "lo.disable_ipv6" in result.stderr
    site.start()
    assert site.ask(CHOSEN[4]) == FROM_UPSTREAM
