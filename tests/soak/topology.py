"""The soak's namespaces, addresses and injected loss.

    client ----------------- redirect, tproxy, nfqueue ----------------- internet
    the load, and a relay    a gateway for each mode                     stubs, NSD, and two
    that asks over QRP                                                   QRP servers
"""
import contextlib
import json

from harness.netns import add_address
from harness.site import MODES

FAMILIES = 4, 6
SIDES = "first", "second"  # every group has a server on each
PLAIN_PORT, QRP_PORT, RELAY_PORT, METRICS_PORT = 5353, 5400, 5300, 9153

# A group's tag is its position, from 1, as in question.c.
GROUPS = {"tcp": 4, "udp": 6, "tls": 4, "qrp": 4, "boxed": 6, "tunnel": 4}
TAGS = {group: position for position, group in enumerate(GROUPS, 1)}
QRP_GROUPS = "qrp", "boxed", "tunnel"
SIGNED_SERVER = "198.51.100.250"


def with_port(address, port):
    return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"


def on_link(mode, link, family, host):
    """`link` is lan or wan. The gateway is host 1 on both."""
    number = 2 * MODES.index(mode) + (link == "wan") + 1
    return f"10.0.{number}.{host}" if family == 4 else f"fd00:{number}::{host}"


def server(side, group):
    number = 100 * SIDES.index(side) + TAGS[group]
    return f"198.51.100.{number}" if GROUPS[group] == 4 else f"2001:db8::{number}"


def chosen_servers(mode):
    """The tags of the servers that clients ask through this gateway, by address."""
    first = 10 * MODES.index(mode) + 10
    return {f"203.0.113.{tag}" if tag % 2 else f"2001:db8:53::{tag}": tag
            for tag in range(first, first + 4)}


class Topology:
    def __init__(self, network):
        self.client, self.internet = network.host("client"), network.host("internet")
        self.gateways = {mode: network.host(mode) for mode in MODES}
        self.internet.ip(*(add_address(address, "lo") for address in [
            SIGNED_SERVER, *(server(side, group) for side in SIDES for group in GROUPS),
            *(address for mode in MODES for address in chosen_servers(mode))]))
        for mode, gateway in self.gateways.items():
            for link, neighbour in ("lan", self.client), ("wan", self.internet):
                ends = [[on_link(mode, link, 4, host) + "/24", on_link(mode, link, 6, host) + "/64"]
                        for host in (1, 2)]
                network.link(gateway, ends[0], neighbour, ends[1])
            gateway.ip(*(f"route add default via {on_link(mode, 'wan', family, 2)}"
                         for family in FAMILIES))
            self.client.ip(*(
                f"route add {address} via {on_link(mode, 'lan', 6 if ':' in address else 4, 1)}"
                for address in chosen_servers(mode)))
            for setting in "ipv4.ip_forward", "ipv6.conf.all.forwarding":
                gateway.sysctl("net." + setting, 1)
        for host in self.client, *self.gateways.values():
            # Ahead of the raw table, where nfqueue takes its packets.
            host.run("nft", "-f", "-", text="""table inet soak {
                counter lost {}
                chain lose { type filter hook prerouting priority -350; }
            }""")

    @contextlib.contextmanager
    def dropping(self, hosts, match, percent, counted=False):
        """`counted` is for the load's own datagrams, each of which costs it one reply."""
        for host in hosts:
            host.run("nft", f"add rule inet soak lose {match} numgen random mod 100 < {percent} "
                            f"{'counter name lost' * counted} drop")
        yield
        for host in hosts:
            host.run("nft", "flush chain inet soak lose")

    def datagrams_dropped(self):
        listings = (json.loads(host.run("nft", "-j", "list counter inet soak lost"))
                    for host in (self.client, *self.gateways.values()))
        return sum(listing["nftables"][-1]["counter"]["packets"] for listing in listings)
