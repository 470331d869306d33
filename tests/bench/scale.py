"""Throughput, latency and memory at one and ten times a usual gateway's clients and names."""
import collections
import itertools
import socket
import statistics
import time

from clients import PROXY, allow_descriptors, connect, connections, is_answered, query, running
from measuring import (IN_FLIGHT, idle_memory_kb, print_table, report_targets, run_load,
                       under_load)

CLIENTS, CONNECTIONS, NAMES = 100, 100, 10000
SIZES = 1, 10  # times those
SAMPLES, UNLIMITED = 300, (1 << 32) - 1
Figures = collections.namedtuple("Figures", "hits misses waits memory_kb lost")
serials = itertools.count()


def waits_us(socks, names):
    """One query a millisecond. Returns the waits for right answers."""
    waits = []
    for sock, name in zip(itertools.cycle(socks), names):
        message, start = query(name), time.perf_counter()
        if is_answered(sock, message):
            waits.append((time.perf_counter() - start) * 1e6)
        time.sleep(0.001)
    return waits


def measure(options, folder, times):
    def load(seconds, first, names, queries=UNLIMITED):
        return run_load(options, *PROXY, seconds, IN_FLIGHT, first, names, queries, CLIENTS * times)

    names = NAMES * times
    cached = [f"{number * names // SAMPLES:08x}.bench.net" for number in range(SAMPLES)]
    with running(options, folder) as process, connect("127.0.0.2", socket.SOCK_DGRAM) as udp:
        sent, answered, _ = load(20, 0, names, names)
        with connections(CONNECTIONS * times,
                         lambda sock: is_answered(sock, query(cached[0]))) as socks:
            memory_kb = idle_memory_kb(process.pid)
            waits = [waits_us([udp], cached), waits_us(socks[::times], cached),
                     waits_us([udp], [f"{next(serials)}.new.net" for _ in cached])]
            hits = under_load(process, lambda: load(options.seconds, 0, names))
            misses = under_load(process, lambda: load(options.seconds, names, UNLIMITED))
    lost = sent - answered + hits.lost + misses.lost + sum(SAMPLES - len(some) for some in waits)
    return Figures(hits, misses, waits, memory_kb, int(lost))


def bench(options, folder):
    def medians(figure):
        """For the usual size, and for ten times that."""
        return [statistics.median(map(figure, results)) for results in zip(*rounds)]

    def latency(index):
        middle, slow = (medians(lambda figures: statistics.quantiles(
            figures.waits[index], n=100)[percent - 1]) for percent in (50, 99))
        return [f"{a:.0f}/{b:.0f}" for a, b in zip(middle, slow)]

    allow_descriptors(10 * CONNECTIONS + 1000)
    rounds = [[measure(options, folder, times) for times in SIZES] for _ in range(options.rounds)]
    hit = medians(lambda figures: figures.hits.cpu_us)
    miss = medians(lambda figures: figures.misses.cpu_us)
    memory = medians(lambda figures: figures.memory_kb)
    columns = {
        "clients": [f"{CLIENTS * times:,}" for times in SIZES],
        "names": [f"{NAMES * times:,}" for times in SIZES],
        "hit, CPU µs": [f"{value:.1f}" for value in hit],
        "miss, CPU µs": [f"{value:.1f}" for value in miss],
        "hit, wait": latency(0), "TCP hit, wait": latency(1), "miss, wait": latency(2),
        "memory, kB": [f"{value:,.0f}" for value in memory]}
    print("\n## Scale")
    print_table(list(columns), zip(*columns.values()), labels=0)
    return report_targets([
        ("CPU for a cached name, ten times against usual", hit[1] / hit[0], 1.5),
        ("CPU for a new name, ten times against usual", miss[1] / miss[0], 1.5),
        ("memory, ten times against usual", memory[1] / memory[0], 10),
        ("queries lost", sum(figures.lost for results in rounds for figures in results), 0)])
