"""What docs/redundancy.md says of a VRRP pair and of a QRP fleet. `make bench` times the pair."""
import socket
import time

import pytest

from harness import qrp
from harness.client import query
from harness.netns import Network
from harness.pair import Gateway, Pair
from harness.proxy import NO_CACHE, Rig

ANYCAST, PORT = "203.0.113.7", 5400
LOG = {"format": "json", "stats_interval": 0.1}


def test_clients_follow_the_address_through_each_fault(tmp_path):
    """The same sockets throughout, so they come back to conntrack entries that they left."""
    with Network(tmp_path) as network, Rig(tmp_path) as rig, Pair(network, rig) as pair:
        pair.start()
        pair.start_clients(rate=20)
        for fault in Gateway.cut_off, Gateway.proxy_killed, Gateway.proxy_frozen:
            active, standby = pair.settle()
            with fault(active):
                pair.wait_for_answers(standby, time.monotonic())
        pair.settle()
        for gateway in pair.gateways:
            assert "localhost" not in gateway.proxy.log_text()


class Fleet:
    """A gateway, a router, and two servers that both have the address ANYCAST."""

    def __init__(self, network, make_upstream, rig, secrets=("fleet.secret", "fleet.secret")):
        self.rig = rig
        self.gateway, self.router = map(network.host, ("gateway", "router"))
        network.link(self.gateway, ["10.0.0.2/24"], self.router, ["10.0.0.1/24"])
        self.gateway.ip("route add default via 10.0.0.1")
        self.router.sysctl("net.ipv4.ip_forward", 1)
        self.key = rig.keygen("server.key")
        for secret in set(secrets):
            rig.keygen(secret)
        self.marks = ["a", "a"]  # what each server's resolver fills its answers with
        self.servers = []
        for index, secret in enumerate(secrets):
            host = network.host(f"server{index}")
            network.link(host, [f"10.1.{index}.2/24"], self.router, [f"10.1.{index}.1/24"])
            host.ip(f"address add {ANYCAST} dev lo", f"route add default via 10.1.{index}.1")
            make_upstream(lambda asked, index=index: self._answer(asked, index),
                          address=("127.0.0.1", 53), make_socket=host.socket)
            self.servers.append(rig.start(
                prefix=host.enter, log=LOG, upstreams={"default": "127.0.0.1"},
                listen={"url": f"qrp://{ANYCAST}:{PORT}", "key_file": "server.key",
                        "secret_file": secret}))

    def _answer(self, asked, index):
        records = 40 if asked.name.startswith("big") else 1
        response = qrp.text_answer(asked.message, records, self.marks[index])
        asked.send(response.to_wire(max_size=65535, want_shuffle=False))

    def route(self, *indexes):
        self.router.configure(f"ip route replace {ANYCAST} " + " ".join(
            f"nexthop via 10.1.{index}.2" for index in indexes))

    def client(self):
        sock = self.rig.client(socket.SOCK_DGRAM, ANYCAST, PORT, make_socket=self.gateway.socket)
        return qrp.Client(sock.sock, self.key)

    def counts(self, name):
        return [server.counters()[name] for server in self.servers]


def payload_of(name):
    return query(name, "TXT").to_wire()[2:]


@pytest.fixture
def fleet(network, make_upstream, rig):
    return Fleet(network, make_upstream, rig)


def test_ecmp_spreads_sockets_that_share_one_token(fleet):
    fleet.route(0, 1)
    fleet.router.sysctl("net.ipv4.fib_multipath_hash_policy", 1)
    token = fleet.client().setup().token
    for _ in range(32):
        client = fleet.client()
        client.token = token
        assert client.exchange(client.request(*qrp.initial(payload_of("a.example"))))[0] == (
            qrp.SINGLE)
    assert all(fleet.counts("queries_qrp"))


def test_gateway_stays_with_one_server_until_its_route_goes(fleet, rig):
    fleet.route(0, 1)
    fleet.router.sysctl("net.ipv4.fib_multipath_hash_policy", 1)
    fleet.marks = ["a", "b"]
    proxy = rig.start(prefix=fleet.gateway.enter, upstreams={
        "default": {"url": f"qrp://{ANYCAST}:{PORT}", "public_key": fleet.key}}, **NO_CACHE)
    client = rig.client(socket.SOCK_DGRAM, "127.0.0.1", proxy.port,
                        make_socket=fleet.gateway.socket)

    def servers_that_answer():
        replies = [client.ask(query(f"{i}.example", "TXT")) for i in range(20)]
        return {b"ab".index(reply.answer[0][0].strings[0][0]) for reply in replies}
    [first] = servers_that_answer()
    fleet.route(1 - first)
    assert servers_that_answer() == {1 - first}
    seen = fleet.servers[1 - first].counters()
    assert (seen["qrp_setups"], seen["qrp_bad_token"], seen["qrp_key_exchanges"]) == (0, 0, 1)


def test_follow_up_at_another_server_needs_the_same_bytes(fleet):
    fleet.route(0)
    client = fleet.client().setup()
    same, other = payload_of("big.example"), payload_of("big.example.net")
    pages = client.fetch(same)
    [first] = client.pages(qrp.initial(other, count=1))
    fleet.route(1)
    [second] = client.pages(qrp.follow_up(same, pages[0].cookie, 1, 1, pages[0].size))
    assert second.data == pages[1].data
    fleet.marks[1] = "b"
    assert client.status(client.request(*qrp.follow_up(other, first.cookie, 1, 1, first.size))) == 2


def test_server_with_another_secret_refuses_the_token(network, make_upstream, rig):
    fleet = Fleet(network, make_upstream, rig, secrets=("one.secret", "two.secret"))
    fleet.route(0)
    client = fleet.client().setup()
    fleet.route(1)
    opcode, body = client.exchange(client.request(*qrp.initial(payload_of("a.example"))))
    assert (opcode, body[4]) == (qrp.SETUP, 1)
