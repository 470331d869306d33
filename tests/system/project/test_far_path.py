"""The harness's path with delay. Only least times are asserted, which hold on a busy machine."""
import contextlib
import os
import socket
import time

import dns.rrset
import pytest

from harness.client import DEADLINE, Client, answers_of, query
from harness.far_path import FarPath, port_of
from harness.ports import free_port
from harness.upstream import ADDRESS

ROUND_TRIP = 0.1


@contextlib.contextmanager
def taking(round_trips):
    start = time.monotonic()
    yield
    assert time.monotonic() - start >= round_trips * ROUND_TRIP


def test_handshake_and_exchange_each_take_a_round_trip(far_path, nsd):
    far_path.delay(nsd, ROUND_TRIP)
    with taking(1):
        client = Client(socket.create_connection(("127.0.0.1", port_of(nsd)), DEADLINE))
    with client, taking(1):
        assert answers_of(client.ask(query("example.net", "NS"))) == ["ns.example.net."]


def test_refusal_takes_a_round_trip(far_path):
    far_path.delay(port := free_port(), ROUND_TRIP)
    with taking(1), pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port), DEADLINE)


def test_datagram_in_fragments_arrives_whole(far_path, rig, upstream):
    def answer_at_length(asked):
        response = asked.response(address=None)
        response.answer = [dns.rrset.from_text(asked.name + ".", 60, "IN", "TXT",
                                               *(f"{i:0200}" for i in range(20)))]
        asked.send(response)
    upstream.handler = answer_at_length
    far_path.delay(upstream, ROUND_TRIP)
    with taking(1):
        reply = rig.client(socket.SOCK_DGRAM, "127.0.0.1", upstream.port).ask(query())
    assert len(answers_of(reply)) == 20


@pytest.mark.parametrize("scheme, round_trips", [("udp", 1), ("tcp", 2), ("tls", 3)])
def test_proxy_reaches_a_far_upstream(far_path, proxy, upstream, tls, scheme, round_trips):
    server = tls.upstream() if scheme == "tls" else upstream
    far_path.delay(server, ROUND_TRIP)
    with taking(round_trips):
        running = proxy({"url": f"{scheme}://127.0.0.1:{server.port}",
                         **(tls.trust if scheme == "tls" else {})})
        assert answers_of(running.ask()) == [ADDRESS]


def test_other_ports_stay_near_and_a_far_one_comes_back(far_path, rig, upstream, backup):
    def client_of(server):
        return rig.client(socket.SOCK_DGRAM, "127.0.0.1", server.port)
    far_path.delay(upstream, 10 * DEADLINE)
    client_of(upstream).send(query("held.example"))
    client_of(backup).ask(query())
    far_path.clear()
    client_of(upstream).ask(query("near.example"))
    assert upstream.names() == ["near.example"]


def test_thread_returns_to_its_namespace(far_path):
    before = os.readlink("/proc/thread-self/ns/net")
    with FarPath():
        assert os.readlink("/proc/thread-self/ns/net") != before
    assert os.readlink("/proc/thread-self/ns/net") == before
