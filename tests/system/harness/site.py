"""A LAN behind a masquerading gateway whose firewall drops by default.

     client                      gateway                         internet
  192.168.1.2 ---------- 192.168.1.1   198.51.100.1 ---------- 198.51.100.53   the upstream
  2001:db8:1::2          2001:db8:1::1 2001:db8:2::1           203.0.113.53    servers that
              to-client                  to-internet           2001:db8::53    clients choose

Each server answers with an address of its own, so an answer shows where the query went.
"""
import socket

import dns.edns

from .client import DEADLINE, Client, answers_of, family_of, query
from .netns import add_address, require

MODES = ["redirect", "tproxy", "nfqueue"]
SETUPS = [*((mode, "iptables") for mode in MODES), ("redirect", "nftables"), ("tproxy", "nftables")]
UPSTREAM = "198.51.100.53"
CHOSEN = {4: "203.0.113.53", 6: "2001:db8::53"}
CLIENT = {4: "192.168.1.2", 6: "2001:db8:1::2"}
GATEWAY = {4: "192.168.1.1", 6: "2001:db8:1::1"}
WAN = {4: "198.51.100.1", 6: "2001:db8:2::1"}
FROM_UPSTREAM, FROM_CHOSEN = ["192.0.2.1"], {4: ["192.0.2.4"], 6: ["192.0.2.6"]}
KINDS = {"udp": socket.SOCK_DGRAM, "tcp": socket.SOCK_STREAM}
EVERY_WAY = [(family, transport) for family in (4, 6) for transport in KINDS]

FIREWALL = """*filter
:INPUT DROP
:FORWARD DROP
:OUTPUT DROP
-A INPUT -m conntrack --ctstate ESTABLISHED,RELATED -j ACCEPT
-A INPUT -i lo -j ACCEPT
-A INPUT -p icmpv6 -j ACCEPT
-A FORWARD -m conntrack --ctstate ESTABLISHED,RELATED -j ACCEPT
-A FORWARD -i to-client -j ACCEPT
-A OUTPUT -m conntrack --ctstate ESTABLISHED,RELATED -j ACCEPT
-A OUTPUT -o lo -j ACCEPT
-A OUTPUT -o to-internet -j ACCEPT
-A OUTPUT -p icmpv6 -j ACCEPT
COMMIT
*nat
-A POSTROUTING -o to-internet -j MASQUERADE
COMMIT
"""


class Site:
    def __init__(self, network, make_upstream, rig, scripted=True):
        require("iptables", "nft")
        self.network, self.rig, self._make_upstream = network, rig, make_upstream
        self.gateway, self.client, self.internet = map(
            network.host, ("gateway", "client", "internet"))
        self.prefix = self.gateway.enter
        self.connect_client()
        network.link(self.gateway, [WAN[4] + "/24", WAN[6] + "/64"],
                     self.internet, [UPSTREAM + "/24", "2001:db8:2::53/64"])
        self.gateway.ip(f"route add default via {UPSTREAM}", "route add default via 2001:db8:2::53")
        for setting in "ipv4.ip_forward", "ipv6.conf.all.forwarding":
            self.gateway.sysctl("net." + setting, 1)
        if scripted:
            self.upstream = self.server(UPSTREAM, FROM_UPSTREAM)
            self.chosen = {family: self.server(CHOSEN[family], FROM_CHOSEN[family])
                           for family in (4, 6)}

    def connect_client(self):
        self.network.link(self.client, [CLIENT[4] + "/24", CLIENT[6] + "/64"],
                          self.gateway, [GATEWAY[4] + "/24", GATEWAY[6] + "/64"])
        self.client.ip(*(f"route add default via {address}" for address in GATEWAY.values()))

    def server(self, address, answer, host=None, **options):
        if host is None and address != UPSTREAM:
            self.internet.ip(add_address(address, "lo"))
        return self._make_upstream(lambda asked: asked.answer(address=answer[0]),
                                   address=(address, 53),
                                   make_socket=(host or self.internet).socket, **options)

    def raise_firewall(self, variant="nft"):
        rules = self.gateway.folder / "firewall"
        rules.write_text(FIREWALL)
        for tool in "iptables", "ip6tables":
            self.gateway.configure(f"{tool}-{variant}-restore {rules}")

    def policy(self, mode, intercept=(), **policy):
        """Writes the file that `start` and `firewall` use."""
        self.policy_path = self.rig.write_policy({
            "intercept": {"mode": mode, "interfaces": ["to-client"], **dict(intercept)},
            "upstreams": {"default": [UPSTREAM]},
            "log": {"format": "json", "stats_interval": 0.1}, **policy})

    def try_firewall(self, verb):
        return self.gateway.attempt(*self.prefix[len(self.gateway.enter):], self.rig.binary,
                                    "firewall", verb, "-c", self.policy_path)

    def firewall(self, verb):
        result = self.try_firewall(verb)
        assert (result.returncode, result.stderr) == (0, "")
        return result.stdout

    def start(self):
        return self.rig.launch("-c", self.policy_path, prefix=self.gateway.enter)

    def intercept(self, mode, intercept=(), **policy):
        """Everything at once. Returns the proxy."""
        self.raise_firewall()
        self.policy(mode, intercept, **policy)
        self.firewall("apply")
        return self.start()

    def connect(self, address, transport="udp", host=None, port=53, source=None, timeout=DEADLINE):
        """The socket is connected, so it takes replies only from the address and port asked."""
        sock = self.rig.enter_context(
            (host or self.client).socket(family_of(address), KINDS[transport]))
        sock.settimeout(timeout)
        if source is not None:
            sock.bind(source)
        if transport == "tcp":
            self.rig.tcp_sockets.append(sock)
        sock.connect((address, port))
        return Client(sock)

    def ask(self, address, transport="udp", name="www.example", **where):
        return self._answers(address, transport, query(name), **where)

    def _answers(self, address, transport, message, **where):
        with self.connect(address, transport, **where) as client:
            return answers_of(client.ask(message))

    def is_unanswered(self, address, transport="udp", **where):
        try:
            with self.connect(address, transport, timeout=0.3, **where) as client:
                client.send(query())
                return client.receive_wire() is None
        except OSError:
            return True

    def intercepts(self):
        """Each way, for a reply from the cache and for one that has to come from the upstream."""
        bypassing_the_cache = query(options=[dns.edns.GenericOption(65002, b"")])
        return all(self._answers(CHOSEN[family], transport, message) == FROM_UPSTREAM
                   for family, transport in EVERY_WAY for message in (query(), bypassing_the_cache))

    def tracked_flows(self):
        return self.gateway.run("cat", "/proc/net/nf_conntrack").splitlines()
