"""A well-behaved client is served beside idle, slow and greedy ones. tests/bench has the speeds."""
import contextlib
import resource
import select
import signal
import socket

import pytest

from harness.client import DEADLINE, PING, answers_of, frame, name_of, query, ready, wait_until
from harness.upstream import ADDRESS

ROOMY = {"max_connections": 900, "max_connections_per_client": 900, "idle_timeout": 600}
BUFFERED_MAX = 16 << 20
MODEST = 128  # waiting queries of one client
# Addresses that hash alike have one quota, so one of these may count as the greedy client.
OTHERS = "127.0.0.3", "127.0.0.4", "127.0.0.5"


def is_closed(client):
    poller = select.poll()
    poller.register(client.sock, select.POLLRDHUP)
    return bool(poller.poll(0))


def is_served(client):
    return bool(client.ask(query(PING, use_edns=False)).answer)


def admitted(proxy):
    client = proxy.tcp()
    with contextlib.suppress(ConnectionError):
        client.send(query(PING, use_edns=False))
        return client.receive_wire() and client


def test_full_proxy_with_several_workers_turns_nobody_away(rig):
    proxy = rig.start(workers=4, tcp={**ROOMY, "max_connections": 3})
    clients = []
    for _ in range(40):
        clients.append(proxy.tcp())
        assert is_served(clients[-1])
        wait_until(lambda: sum(not is_closed(client) for client in clients) <= 3)
    assert proxy.stop()["tcp_rejected"] == 0


def test_client_that_does_not_read_makes_room(rig):
    proxy = rig.start(tcp={**ROOMY, "max_connections": 1})
    deaf = proxy.tcp()
    large = query("size-60000.example", "TXT", use_edns=False)
    deaf.ask(large)
    deaf.send(*[large] * 400)
    assert ready([deaf.sock], DEADLINE)
    wait_until(lambda: admitted(proxy))


@pytest.mark.parametrize("junk", [b"", b"short", b"\0\0\x80" + bytes(9)],
                         ids=["empty", "short", "response"])
def test_frame_that_is_no_query_does_not_restart_the_idle_timer(rig, junk):
    client = rig.start(tcp={"idle_timeout": 0.3}).tcp()

    def trickle():
        with contextlib.suppress(ConnectionError):
            client.send(junk)
        return is_closed(client)
    wait_until(trickle, "the end of the connection")


@pytest.fixture
def many_descriptors():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    if limits[1] < 2048:
        pytest.skip("the descriptor limit is too low")
    resource.setrlimit(resource.RLIMIT_NOFILE, (limits[1], limits[1]))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_first_byte_of_a_query_holds_no_whole_buffer(many_descriptors, proxy):
    """With 16 KiB each, these would be beyond the bound."""
    running = proxy(tcp={**ROOMY, "max_connections": 2000, "max_connections_per_client": 2000})
    for number in range(1100):
        running.tcp().sock.send(b"\0")
        assert number % 100 != 99 or is_served(running.tcp())
    assert running.counters()["tcp_shed"] == 0


@pytest.mark.parametrize("transport", ["tcp", "tls"])
def test_unfinished_queries_are_bounded_in_total(tls, transport):
    proxy = tls.listener(tcp=ROOMY)
    connect = proxy.tcp if transport == "tcp" else lambda: tls.client(proxy)
    idle, slow = connect(), [connect() for _ in range(300)]
    for client in slow:
        client.sock.sendall(frame(bytes(65000))[:-1])
    wait_until(lambda: len(slow) - sum(map(is_closed, slow)) <= BUFFERED_MAX // 65000)
    assert proxy.counters()["tcp_shed"] > 0
    assert is_served(idle) and is_served(connect())


def test_unread_replies_are_bounded_in_total(rig):
    proxy = rig.start(tcp=ROOMY, log={"format": "json", "stats_interval": 0.1})
    large = query("size-60000.example", "TXT")
    idle = proxy.tcp()
    idle.ask(large)
    for _ in range(300):
        proxy.tcp().send(*[large] * 50)
    wait_until(lambda: proxy.counters()["tcp_shed"] > 0)
    assert len(answers_of(idle.ask(large))) == 600


def test_full_connections_do_not_keep_udp_waiting(rig):
    """The log's order shows how many TCP queries came before the third batch of datagrams."""
    proxy = rig.start(log={"format": "json", "queries": "all"},
                      rules=[{"match": {"name": "greedy.net"}, "action": "drop", "log": False}])
    greedy, client = [proxy.tcp() for _ in range(8)], proxy.udp()
    assert all(map(is_served, greedy))
    proxy.freeze()
    for connection in greedy:
        connection.send(*[query("greedy.net").to_wire()] * 400, query("last.localhost"))
    client.send(*[query(PING).to_wire()] * 128, query("udp.localhost"))
    proxy.process.send_signal(signal.SIGCONT)
    assert all(name_of(connection.receive()) == "last.localhost" for connection in greedy)
    proxy.stop()
    names = [entry.get("name") for entry in proxy.events()]
    assert names.index("udp.localhost") < names.index("last.localhost")


@pytest.fixture(params=["tcp", "udp", "qrp"])
def congested(request, rig, upstream, proxy, serve):
    """A proxy with room for 256 queries upstream, and a client that waits for 600 slow names."""
    upstream.handler = lambda asked: asked.name.startswith("slow") or asked.answer()
    server = {"url": upstream.udp_url, "max_in_flight": 256}
    if request.param == "tcp":
        server.update(url=upstream.url, max_connections=1)
    elif request.param == "qrp":
        server.update(url=serve({"upstreams": {"default": upstream.url}, "timeout": 60}).url)
    running = proxy(server, timeout=60)
    greedy = running.udp(source="127.0.0.2")
    for batch in range(0, 600, 50):
        greedy.send(*(query(f"slow{batch + i}.net") for i in range(50)))
        assert running.ask(PING).answer
    upstream.wait_queries(MODEST)
    yield running
    upstream.stop()
    for started in rig.proxies:
        started.process.kill()
    rig.proxies.clear()


def test_greedy_client_leaves_room_at_a_slow_upstream(congested):
    clients = [congested.udp(source=source) for source in OTHERS]
    for number, client in enumerate(clients):
        client.send(query(f"quick{number}.net"))
    answered = ready([client.sock for client in clients], DEADLINE)
    assert answers_of(next(c for c in clients if c.sock in answered).receive()) == [ADDRESS]


def test_query_that_joins_a_greedy_clients_does_not_wait_with_it(congested, upstream):
    for source in OTHERS:
        congested.udp(source=source).send(query("slow599.net"))
    upstream.wait_for("slow599.net")


def test_stop_answers_connections_that_wait_in_the_kernel(rig):
    proxy = rig.start()
    accepted = proxy.tcp()
    assert is_served(accepted)
    proxy.freeze()
    clients = [accepted, *(proxy.tcp() for _ in range(200))]
    for client in clients:
        client.send(query(PING), query(PING))
        client.sock.shutdown(socket.SHUT_WR)
    proxy.process.send_signal(signal.SIGTERM)
    proxy.process.send_signal(signal.SIGCONT)
    assert all(client.receive().answer for client in clients * 2)
