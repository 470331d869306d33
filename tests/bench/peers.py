"""CPU per answered query among dnsweir, a bare relay and its peers."""
import re

from contenders import PORT, contenders
from measuring import (IN_FLIGHT, PROXY_CORE, Counts, batched, in_rounds, on_load_core, print_table,
                       report_targets, serving, under_load)

NAMES = 2_000_000


def write_names(folder):
    (folder / "names").write_text("".join(f"q{i:07}.bench.net A\n" for i in range(NAMES)))


def dnsperf(options, folder):
    text = on_load_core("dnsperf", "-s", "127.0.0.1", "-p", PORT, "-e", "-d", folder / "names",
                        "-n", 1, "-l", options.seconds, "-q", IN_FLIGHT, "-t", 1, "-b", 1024)
    return Counts(*(float(re.search(label + r"\s+([\d.]+)", text)[1])
                    for label in ("Queries sent:", "NOERROR", r"Run time \(s\):")))


def under_both_loads(options, folder, programs, start):
    """By load, the result of each program. `start(program)` is a context that yields a process."""
    def results(load):
        def measure(program):
            with start(program) as process:
                return under_load(process, load)
        return in_rounds(options, programs, measure)

    write_names(folder)
    return {"batched": results(lambda: batched(options, "127.0.0.1", PORT)),
            "dnsperf": results(lambda: dnsperf(options, folder))}


def print_comparison(names, results):
    print_table(["program", "CPU µs", "under dnsperf", "queries/s", "lost", "idle kB"],
                ([name, f"{ours.cpu_us:.1f}", f"{other.cpu_us:.1f}", f"{ours.rate:,.0f}",
                  ours.lost + other.lost, f"{ours.idle_kb:,}"]
                 for name, ours, other in zip(names, results["batched"], results["dnsperf"])))


def targets(programs, load, results):
    def best(transport):
        return min(result.cpu_us for program, result in zip(programs[3:], results[3:])
                   if program.transport == transport)

    default, uncached, relay = results[:3]
    for label, ours in (load, default), (f"{load}, cache off", uncached):
        yield f"CPU against the best TCP peer, {label}", ours.cpu_us / best("TCP"), 0.2
        yield f"CPU against the best UDP peer, {label}", ours.cpu_us / best("UDP"), 1
        yield f"CPU against the bare relay, {label}", ours.cpu_us / relay.cpu_us, 2
        yield f"queries lost, {label}", ours.lost, 0
        yield f"idle memory in MB, {label}", ours.idle_kb / 1024, 3


def bench(options, folder):
    def start(contender):
        (folder / "settings.yml").write_text(contender.settings)
        return serving(contender.command, PROXY_CORE, PORT, folder)

    programs = contenders(options.dnsweir, options.floor, folder)
    results = under_both_loads(options, folder, programs, start)
    print("\n## Forwarding")
    print_comparison([program.name + ", UDP upstream" * (program.transport == "UDP")
                      for program in programs], results)
    return report_targets([target for load in results
                           for target in targets(programs, load, results[load])])
