"""What a hit, a miss and a validated miss cost, and how much of a flood gets upstream."""
import contextlib
import json
import os
import pathlib
import random
import socket
import sys
import threading
from string import ascii_lowercase

import dns.flags
import dns.message
import dns.query
import dns.rcode

from contenders import UNBOUND_ALONE, LISTEN, NO_CACHE, PORT, UPSTREAM_PORT, Contender
from measuring import (CORES, IN_FLIGHT, LOAD_CORE, PROXY_CORE, in_rounds, print_costs, print_table,
                       report_targets, run_load, serving, under_load)

sys.path.append(str(pathlib.Path(__file__).resolve().parents[1] / "system"))
from harness import signing  # noqa: E402

ZONE = "bench.net"  # of the load's names
FILLER_PORT = "5302"
POPULAR, RANDOM, SIGNED = 1000, 1000, 5000  # names
OVERFLOW = 300_000  # more names than the cache holds by default
SMALL_ZONE = "".join(f"{name} A 192.0.2.1\n" for name in ("@", "www", "mail", "ftp", "shop", "vpn"))
ALGORITHMS = {"ECDSA P-256": 13, "RSA 2048": 8}


def dnsweir(options, name, port, transport="TCP", **policy):
    return Contender(name, transport, [options.dnsweir, "-c", "settings.yml"], json.dumps({
        "listen": LISTEN, "upstreams": {"default": f"{transport.lower()}://127.0.0.1:{port}"},
        **policy}))


def validating(zone):
    return {"dnssec": {"validate": True, "trust_anchors": zone.anchor()}}


def unbound(port, zone=None):
    """It validates `zone`. Forwarding the root keeps it from asking any other server."""
    validation = f'trust-anchor-file: "{zone.anchor()}"' if zone else "module-config: iterator"
    return Contender("Unbound", "UDP", "unbound -d -c settings.yml".split(), f"""
server:
  interface: 127.0.0.1@{PORT}
{UNBOUND_ALONE}
  aggressive-nsec: yes
  trust-anchor-signaling: no
  {validation}
forward-zone:
  name: .
  forward-addr: 127.0.0.1@{port}
""")


def caches(options):
    """dnsweir, the bare echo, then the peers."""
    return [
        dnsweir(options, "dnsweir", FILLER_PORT),
        Contender("bare echo", "", [options.floor, "echo", PORT], ""),
        Contender("dnsdist", "UDP", "dnsdist --supervised --disable-syslog -C settings.yml".split(),
                  f"""
setLocal("{LISTEN}")
setSecurityPollSuffix("")
setUDPMultipleMessagesVectorSize(64)
newServer({{address="127.0.0.1:{FILLER_PORT}"}}):setUp()
getPool(""):setCache(newPacketCache(1000000))
"""),
        unbound(FILLER_PORT),
        Contender("dnsmasq", "UDP", "dnsmasq -d -C settings.yml".split(), f"""
port={PORT}
no-resolv
no-hosts
cache-size=10000
dns-forward-max=1000
server=127.0.0.1#{FILLER_PORT}
"""),
    ]


def running(contender, folder):
    (folder / "settings.yml").write_text(contender.settings)
    return serving(contender.command, PROXY_CORE, PORT, folder)


def load(options, seconds, first, names, *queries):
    return run_load(options, "127.0.0.1", PORT, seconds, IN_FLIGHT, first, names, *queries)


def each_once(options, first, names):
    return load(options, 30, first, names, names)


@contextlib.contextmanager
def authority(folder, zone):
    """Yields the port of an NSD on the load's core."""
    with contextlib.ExitStack() as stack:
        os.sched_setaffinity(0, CORES[-1:])
        stack.callback(os.sched_setaffinity, 0, CORES)
        yield stack.enter_context(signing.serving(folder, [zone]))


@contextlib.contextmanager
def counting(port):
    """Yields the port of a UDP relay to `port`, and the list of the queries that it has passed."""
    def relay():
        while (received := front.recvfrom(65535))[0]:
            queries.append(received[0])
            back.send(received[0])
            front.sendto(back.recv(65535), received[1])

    queries = []
    with socket.socket(type=socket.SOCK_DGRAM) as front, \
            socket.socket(type=socket.SOCK_DGRAM) as back:
        front.bind(("127.0.0.1", 0))
        back.connect(("127.0.0.1", port))
        back.settimeout(10)
        thread = threading.Thread(target=relay)
        thread.start()
        try:
            yield front.getsockname()[1], queries
        finally:
            back.sendto(b"", front.getsockname())
            thread.join()


def expect_secure(contender, label, rcode):
    """A figure means nothing unless the program validates."""
    query = dns.message.make_query(f"{label}.{ZONE}", "A", flags=dns.flags.RD | dns.flags.AD)
    reply = dns.query.udp(query, "127.0.0.1", 10, int(PORT))
    if (reply.rcode(), bool(reply.answer)) != (rcode, not rcode) or not reply.flags & dns.flags.AD:
        sys.exit(f"{contender.name} gives no secure {dns.rcode.to_text(rcode)}:\n{reply}")


def random_names(options, folder):
    """They are asked one at a time, from a cold start. Queries for keys count too."""
    def measure(make_contender, rcode):
        with counting(port) as (relay_port, queries), \
                running(contender := make_contender(relay_port), folder):
            chance = random.Random(1)
            for _ in range(RANDOM):
                expect_secure(contender, "".join(chance.choices(ascii_lowercase, k=12)), rcode)
            return sum(b"\5ready\3net" not in query for query in queries)

    counts = {}
    for denial in "nsec", "nsec3":
        for wildcard, rcode in ("", dns.rcode.NXDOMAIN), ("* A 192.0.2.2", dns.rcode.NOERROR):
            zone = signing.Zone(folder, ZONE, SMALL_ZONE + wildcard).sign(denial=denial)
            with authority(folder, zone) as port:
                ours = measure(lambda to: dnsweir(options, "dnsweir", to, "UDP",
                                                  **validating(zone)), rcode)
                theirs = measure(lambda to: unbound(to, zone), rcode)
            counts[denial.upper() + ", wildcard" * bool(wildcard)] = ours, theirs
    print_table(["upstream queries", *counts], zip(["dnsweir", "Unbound"], *counts.values()))
    for name, (ours, _) in counts.items():
        yield f"upstream queries: {name}", ours, 30


def hits(options, folder):
    """The upstream is gone once the cache is filled, so a miss would be a lost query."""
    def measure(contender):
        with contextlib.ExitStack() as stack:
            with serving([options.floor, "stub", FILLER_PORT], LOAD_CORE, FILLER_PORT, folder):
                process = stack.enter_context(running(contender, folder))
                load(options, 30, 0, POPULAR, 3 * POPULAR)
            return under_load(process, lambda: load(options, options.seconds, 0, POPULAR))

    contenders = caches(options)
    ours, echo, dnsdist, *_ = results = in_rounds(options, contenders, measure)
    print_costs("hit", [contender.name for contender in contenders], results)
    yield "a hit against dnsdist's", ours.cpu_us / dnsdist.cpu_us, 1
    yield "a hit against the bare echo", ours.cpu_us / echo.cpu_us, 1.3
    yield "hits lost", ours.lost, 0


def misses(options, folder):
    """The cache is filled first, so that every miss also evicts."""
    def measure(contender):
        with running(contender, folder) as process:
            each_once(options, 0, OVERFLOW)
            return under_load(process, lambda: load(options, options.seconds, OVERFLOW, 2**31))

    contenders = [dnsweir(options, "cache off", UPSTREAM_PORT, **NO_CACHE),
                  dnsweir(options, "cache on", UPSTREAM_PORT)]
    off, on = in_rounds(options, contenders, measure)
    yield "a miss, cache on against off", on.cpu_us / off.cpu_us, 1.3
    yield "misses lost", on.lost, 0


def validated_misses(options, folder):
    """Each name has a signature of its own, and is asked once. The keys are fetched beforehand."""
    def measure(contender):
        with running(contender, folder) as process:
            expect_secure(contender, "www", dns.rcode.NOERROR)
            return under_load(process, lambda: each_once(options, 0, SIGNED))

    records = SMALL_ZONE + "".join(f"{i:08x} A 192.0.2.1\n" for i in range(SIGNED))
    costs = []
    for name, algorithm in ALGORITHMS.items():
        zone = signing.Zone(folder, ZONE, records).sign(
            keys=[signing.Key(folder, algorithm, bits=2048 if algorithm == 8 else 256)])
        with authority(folder, zone) as port:
            contenders = [dnsweir(options, "dnsweir", port, **validating(zone)),
                          dnsweir(options, "dnsweir", port, "UDP", **validating(zone)),
                          unbound(port, zone)]
            *ours, theirs = results = in_rounds(options, contenders, measure)
        costs.append([f"{result.cpu_us:.0f}" for result in results])
        yield (f"a validated miss against Unbound's, {name}",
               max(result.cpu_us for result in ours) / theirs.cpu_us, 1)
        yield f"validated misses lost, {name}", sum(result.lost for result in ours), 0
    print_table(["validated miss, CPU µs", *ALGORITHMS],
                zip([f"{one.name}, {one.transport} upstream" for one in contenders], *costs))


def bench(options, folder):
    print("\n## Cache and validator")
    return report_targets([target for part in (hits, misses, validated_misses, random_names)
                           for target in part(options, folder)])
