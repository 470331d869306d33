"""Is a well-behaved client served, and memory bounded, beside clients that take what they can?"""
import collections
import concurrent.futures
import contextlib
import functools
import itertools
import math
import os
import pathlib
import socket
import subprocess
import sys
import time

import greedy
from clients import (PROXY, allow_descriptors, catch_up, connect, connections, frame, is_answered,
                     peak_memory_mib, query, running)
from contenders import LISTEN, PORT
from measuring import print_table, report_targets, run
from stubs import SERVER_FILE, make_certificates

CLIENTS, PROBES, TIMEOUT = 10000, 50, 1
MEMORY_MIB, TLS_MEMORY_MIB = 64, 256
TLS, SLOW_UPSTREAM = ("127.0.0.1", 5853), ("127.0.0.1", 5302)
# So that no timeout closes connections before they are measured.
ROOMY = {"max_connections": 2 * CLIENTS + 1000, "idle_timeout": 600}
PER_SOURCE_LIMIT = f"""table ip bench {{
  chain input {{
    type filter hook input priority 0
    udp dport {PORT} meter sources {{ ip saddr limit rate over 10000/second }} drop
  }}
}}
"""
serials = itertools.count()


def probe(transport, context):
    """Milliseconds to the answer for a new name, on a new socket and at the first try."""
    kind = socket.SOCK_DGRAM if transport == "UDP" else socket.SOCK_STREAM
    message, start = query(f"www.good{next(serials)}.org"), time.monotonic()
    with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
        sock = stack.enter_context(
            connect("127.0.0.2", kind, TLS if transport == "TLS" else PROXY, TIMEOUT))
        if transport == "TLS":
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            sock = stack.enter_context(context.wrap_socket(sock))
        if is_answered(sock, message) and time.monotonic() - start < TIMEOUT:
            return (time.monotonic() - start) * 1000
    return math.inf


def kernel_drops():
    lines = pathlib.Path("/proc/net/udp").read_text().splitlines()
    return sum(int(line.split()[-1]) for line in lines
               if line.split()[1].endswith(f":{int(PORT):04X}"))


class Table:
    """A row is the worst of the cases in a group. Each case goes to stderr as it ends."""

    def __init__(self):
        self.lost = self.memory = self.tls_memory = 0
        self.groups = collections.defaultdict(list)

    def print(self):
        def row(group, cases):
            udp, stream, wait, memory = zip(*cases)
            return group, min(udp), min(stream), f"{max(wait):.0f}", f"{max(memory):.0f}"

        print("\n## Overload")
        print_table(["beside", f"UDP answers of {PROBES}", "TCP or TLS answers", "longest wait, ms",
                     "peak MiB"], itertools.starmap(row, self.groups.items()))

    def measure(self, group, name, process, stream="TCP", udp_may_be_lost=False):
        context, waits = greedy.tls_context(), {"UDP": [], stream: []}
        time.sleep(0.5)
        held = max(0, len(os.listdir(f"/proc/{process.pid}/fd")) - process.descriptors)
        with concurrent.futures.ThreadPoolExecutor(2 * PROBES) as pool:
            for _ in range(PROBES):
                for transport, futures in waits.items():
                    futures.append(pool.submit(probe, transport, context))
                    time.sleep(0.01)
        answered, longest = [], 0
        for transport, futures in waits.items():
            good = [future.result() for future in futures if future.result() < math.inf]
            answered.append(len(good))
            longest = max([longest, *good])
            self.lost += 0 if udp_may_be_lost and transport == "UDP" else PROBES - len(good)
        memory = peak_memory_mib(process)
        if stream == "TLS":
            self.tls_memory = max(self.tls_memory, memory)
        else:
            self.memory = max(self.memory, memory)
        self.groups[group].append((*answered, longest, memory))
        print(f"{group}, {name}: {held:,} sockets held, {kernel_drops():,} datagrams dropped, "
              f"{answered[0]} + {answered[1]} answered within {longest:.0f} ms, {memory:.0f} MiB",
              file=sys.stderr)


def send_to_all(socks, data):
    for sock in socks:
        with contextlib.suppress(ConnectionError):
            sock.sendall(data)
    catch_up()


def many_tcp_clients(table, proxy):
    measure = functools.partial(table.measure, "10,000 TCP clients")
    with proxy(tcp=ROOMY) as process, connections(CLIENTS) as socks:
        measure("idle", process)
        send_to_all(socks, b"\xff")
        measure("each has sent one byte", process)
        send_to_all(socks, b"\xff" + bytes(30000))
        measure("each has sent 30 kB of a query", process)
    with proxy(tcp={**ROOMY, "max_connections": CLIENTS // 2}, workers=2) as process:
        with connections(CLIENTS):
            measure("idle, room for 5,000, two workers", process)
    large = {"match": {"name": "large.net"}, "action": "answer", "log": False,
             "records": [f"TXT {number:0200}" for number in range(200)]}
    with proxy(tcp=ROOMY, rules=[large]) as process, connections(CLIENTS // 5) as socks:
        send_to_all(socks, frame(query("large.net", 16)) * 50)
        table.measure("2,000 that never read", "2 MB each", process)


def many_tls_clients(table, proxy):
    measure = functools.partial(table.measure, "10,000 TLS clients", stream="TLS")
    listen = [LISTEN, {"url": "tls://%s:%d" % TLS, "cert_file": SERVER_FILE,
                       "key_file": SERVER_FILE}]
    shake_hands = functools.partial(greedy.shake_hands, greedy.tls_context())
    with proxy(tcp=ROOMY, listen=listen) as process:
        with connections(CLIENTS, shake_hands, TLS) as socks:
            measure("idle", process)
            send_to_all(socks, b"\x17\3\3\x40\0" + bytes(16000))
            measure("each has sent most of a record", process)
    with proxy(tcp=ROOMY, listen=listen) as process:
        with connections(CLIENTS, lambda sock: sock.send(b"\x16\3\1\2\0\1"), TLS):
            measure("stalled in the handshake", process)


def greedy_clients(table, proxy, options):
    for name, names in ("cached", (0, 100)), ("new", ()):
        with proxy() as process, greedy.udp_load(options, 1000, *names):
            table.measure("1,000 UDP queries in flight", f"{name} names", process)
    for name, pattern in ("cached", "NNNN.net"), ("new", "CCC-NNNN.net"):
        batches = greedy.batches_of(pattern)
        with proxy() as process, greedy.in_background(greedy.pipeline, batches):
            table.measure("256 full TCP connections", f"{name} names", process)
    for scheme in "tcp", "udp":
        with greedy.slow_upstream(SLOW_UPSTREAM), \
                proxy(upstreams={"default": f"{scheme}://%s:%d" % SLOW_UPSTREAM}) as process, \
                greedy.in_background(greedy.ask_slow_names):
            table.measure("names that are never answered", f"{scheme.upper()} upstream", process)


def floods(table, proxy, options):
    def flood(name, udp_may_be_lost, **policy):
        with proxy(**policy) as process, greedy.udp_load(options, 1 << 31):
            table.measure(name, "new names", process, udp_may_be_lost=udp_may_be_lost)

    flood("a UDP flood", True)
    flood("the flood, with `rate_limit`", True, rate_limit={"queries_per_second": 10000, "slip": 0})
    subprocess.run(["nft", "-f", "-"], input=PER_SOURCE_LIMIT, text=True, check=True)
    try:
        flood("the flood, limited in nftables", False)
    finally:
        run("nft delete table ip bench")


def bench(options, folder):
    @contextlib.contextmanager
    def proxy(**policy):
        with running(options, folder, **policy) as process:
            process.descriptors = len(os.listdir(f"/proc/{process.pid}/fd"))
            yield process

    allow_descriptors(CLIENTS + 1000)
    make_certificates(folder)
    table = Table()
    many_tcp_clients(table, proxy)
    many_tls_clients(table, proxy)
    greedy_clients(table, proxy, options)
    floods(table, proxy, options)
    table.print()
    return report_targets([("the well-behaved client's queries lost", table.lost, 0),
                           ("peak memory, MiB", table.memory, MEMORY_MIB),
                           ("peak memory with TLS clients, MiB", table.tls_memory, TLS_MEMORY_MIB)])
