"""The whole cost of an intercepted query, the kernel's work included, for dnsweir and its peers.

The client and the upstream are each behind a veth pair. Load, proxy and stub share one core, and
the figure is that core's busy time, since netfilter and veth run in whichever process sends.
"""
import argparse
import collections.abc
import contextlib
import itertools
import json
import os
import pathlib
import statistics
import sys
import time
import typing

import forwarders
from contenders import PORT
from measuring import (CORES, LOAD_CORE, neighbour, print_table, report_targets, run, run_load,
                       serving)
from stubs import PORTS, stub

GATEWAY, GATEWAY_MAC, CHOSEN = "192.168.1.1", "02:00:00:00:00:01", "203.0.113.53"
# No interface has the client's addresses, so its replies reach only the load's packet socket.
CLIENT, CLIENT_MAC, CLIENT_HOST = "192.168.1.3", "02:00:00:00:00:03", "192.168.1.2"
WAN, UPSTREAM = "198.51.100.1", "198.51.100.53"
IN_FLIGHT = 128  # few enough for the peers' socket buffers
QUERIES = 40_000  # fewer than there are ports, so that each is a new flow
POPULAR = 1000  # names
ROUNDS = 5
FLOWS = pathlib.Path("/proc/sys/net/netfilter/nf_conntrack_count")
KINDS = "hit", "miss"

Command = list[str | pathlib.Path]


class Network(typing.NamedTuple):
    at_client: list[str]  # the prefix for a command there
    at_upstream: list[str]
    apply_rules: collections.abc.Callable[[], None]  # which also forgets the tracked flows


class Result(typing.NamedTuple):
    cpu_us: float
    lost: int


def commands(options: argparse.Namespace, folder: pathlib.Path,
             policy: pathlib.Path) -> dict[str, dict[str, Command]]:
    """By program, then for "hit" and "miss". The peers get dnsweir's own REDIRECT rules."""
    def peer(name: str, setup: forwarders.Setup) -> dict[str, Command]:
        (folder / name).write_text(setup[1])
        return dict.fromkeys(KINDS, [*setup[0], folder / name])

    everywhere = f"0.0.0.0:{PORT}"
    return {
        "dnsweir": dict.fromkeys(KINDS, [options.dnsweir, "-c", policy]),
        "dnsdist": peer("dnsdist.conf", forwarders.dnsdist(PORT, "TCP", [UPSTREAM], more=f"""
addLocal("{GATEWAY}:{PORT}")
getPool(""):setCache(newPacketCache(1000000))""")),
        "Unbound": peer("unbound.conf", forwarders.unbound(PORT, "TCP", [UPSTREAM], more=f"""
  interface: {GATEWAY}@{PORT}
  access-control: {CLIENT} allow""", cache=True)),
        "bare echo or relay": {
            "hit": [options.floor, "echo", everywhere],
            "miss": [options.floor, "relay", everywhere, f"{UPSTREAM}:{PORTS['TCP']}"]},
    }


def busy_clock() -> float:
    """Seconds that the load's core has worked. The kernel measures only idle time exactly."""
    lines = pathlib.Path("/proc/stat").read_text().splitlines()
    ticks = next(line for line in lines if line.startswith(f"cpu{CORES[-1]} ")).split()
    idle, iowait, stolen = int(ticks[4]), int(ticks[5]), int(ticks[8])
    return time.monotonic() - (idle + iowait + stolen) / os.sysconf("SC_CLK_TCK")


@contextlib.contextmanager
def intercepting(dnsweir: str, policy: pathlib.Path) -> collections.abc.Iterator[Network]:
    def apply_rules() -> None:
        run(f"{dnsweir} firewall apply -c {policy}")

    with neighbour(GATEWAY, CLIENT_HOST) as at_client, \
            neighbour(WAN, UPSTREAM, "wan") as at_upstream:
        run(f"ip link set lan address {GATEWAY_MAC}")
        run(f"ip neighbour add {CLIENT} lladdr {CLIENT_MAC} dev lan")
        apply_rules()
        yield Network(at_client, at_upstream, apply_rules)
        run(f"{dnsweir} firewall remove")


def measure(options: argparse.Namespace, folder: pathlib.Path, network: Network, command: Command,
            kind: str) -> Result:
    """For hits the stub is stopped once the cache is filled, so a miss would be a lost query."""
    def ask(first: int, names: int, queries: int) -> float:
        return run_load(options, "--frames", "lan", CLIENT, GATEWAY_MAC, CHOSEN, 53, 10, IN_FLIGHT,
                        first, names, queries, prefix=network.at_client)[1]

    with stub(options, folder, "TCP", UPSTREAM, [*LOAD_CORE, *network.at_upstream]) as upstream, \
            serving(command, LOAD_CORE, PORT, folder):
        if ask(0, POPULAR, 3 * POPULAR) == 0:
            sys.exit(f"{command[0]} answers no intercepted query.")
        if kind == "hit":
            upstream.kill()
        network.apply_rules()
        flows, before = int(FLOWS.read_text()), busy_clock()
        right = ask(0, POPULAR, QUERIES) if kind == "hit" else ask(POPULAR, QUERIES, QUERIES)
        busy = busy_clock() - before
        if right == 0 or int(FLOWS.read_text()) - flows < 0.99 * right:
            sys.exit(f"{command[0]}: the queries were not answered, or were not new flows.")
    return Result(busy / right * 1e6, QUERIES - int(right))


def bench(options: argparse.Namespace, folder: pathlib.Path) -> bool:
    policy = folder / "gateway.json"
    policy.write_text(json.dumps({"intercept": {"mode": "redirect", "interfaces": "lan"},
                                  "upstreams": {"default": f"tcp://{UPSTREAM}"}}))
    programs = commands(options, folder, policy)
    results = collections.defaultdict(list)
    with intercepting(options.dnsweir, policy) as network:
        for _, kind, name in itertools.product(range(ROUNDS), KINDS, programs):
            results[name, kind].append(
                measure(options, folder, network, programs[name][kind], kind))

    def cost(name: str, kind: str) -> str:
        return f"{statistics.median(result.cpu_us for result in results[name, kind]):.1f}"

    def lost(name: str) -> int:
        return sum(result.lost for kind in KINDS for result in results[name, kind])

    print("\n## On a gateway")
    print_table(["program", "hit, CPU µs", "miss, CPU µs", "lost"],
                ([name, *(cost(name, kind) for kind in KINDS), lost(name)] for name in programs))
    return report_targets([("queries lost", lost("dnsweir"), 0)])
