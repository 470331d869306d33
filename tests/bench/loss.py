"""The slowest answers over a link that loses packets, with and without hedging."""
import contextlib
import functools
import itertools
import random

from dropping import FAR, NEAR, lose, lossy_link
from forwarders import dnsdist, forwarding, programs
from measuring import print_table, run
from paced import LOST, Client, play
from stubs import PORTS, make_certificates, stub

PERCENT = 2
FIRST_PORT = 5500
WARM_UP = 20  # queries before the loss begins, which open connections and are not counted
# Queries a second to each copy of a program, copies, and seconds for each of --rounds.
# The copies give a light rate enough queries in a short time.
LOADS = ((10, 10, 15), (250, 1, 10))


def arrivals(rate, count, seed):
    """At random, because TCP learns of a loss from the next packet, whenever that comes."""
    generator = random.Random(seed)
    return itertools.accumulate(generator.expovariate(rate) for _ in range(count))


def measure(folder, far_side, subjects, rate, copies, count):
    """All at once. Returns the sorted waits of each (transport, program)."""
    ports = itertools.count(FIRST_PORT)
    with contextlib.ExitStack() as stack:
        def start(transport, program):
            port = next(ports)
            stack.enter_context(forwarding(program, folder, port, transport, [FAR]))
            return stack.enter_context(Client(port))

        groups = [[start(*subject) for _ in range(copies)] for subject in subjects]
        clients = list(itertools.chain(*groups))
        play(clients, [(i / WARM_UP, client.ask) for i in range(WARM_UP) for client in clients])
        lose(PERCENT, far_side)
        play(clients, [(second, client.ask) for seed, client in enumerate(clients)
                       for second in arrivals(rate, count, seed)])
        lose(0, far_side)
    return [sorted(reply.wait for client in group for reply in client.replies[WARM_UP:])
            for group in groups]


def slowest(waits):
    """The 95th and 99th percentiles, in ms."""
    return "/".join(f"{waits[len(waits) * percent // 100] * 1000:,.0f}"
                    for percent in (95, 99)).replace("inf", "lost")


def bench(options, folder):
    make_certificates(folder)
    contenders = programs(options, unhedged=True)
    # With one busy connection in place of ten quiet ones, its 99th percentile is lower.
    contenders["dnsdist"] = functools.partial(dnsdist, more="setMaxTCPClientThreads(1)")
    subjects = list(itertools.product(PORTS, contenders.values()))
    columns = {}
    with lossy_link() as far_side, stub(options, folder, "TCP", FAR, far_side), \
            stub(options, folder, "TLS", FAR, far_side):
        for prefix, other_end in ((), FAR), (far_side, NEAR):
            # Linux's own default, whatever the host has chosen: BBR's pacing would add waits.
            run(f"ip route add {other_end} dev lan congctl cubic", prefix)
        for rate, copies, seconds in LOADS:
            count = rate * seconds * options.rounds
            results = measure(folder, far_side, subjects, rate, copies, count)
            for (transport, _), waits in zip(subjects, results):
                columns.setdefault(f"{transport}, {rate}/s", []).append(waits)
    print("\n## Packet loss")
    print_table(["program", *columns, "lost"],
                ([name, *map(slowest, row), sum(waits.count(LOST.wait) for waits in row)]
                 for name, *row in zip(contenders, *columns.values())))
    return True
