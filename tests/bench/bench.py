"""Compares CPU per answered query among dnsweir, a bare relay and its peers."""
import argparse
import collections
import contextlib
import os
import pathlib
import re
import socket
import statistics
import subprocess
import sys
import tempfile
import time

from contenders import PORT, UPSTREAM_PORT, contenders

NAMES = 2_000_000
IN_FLIGHT = "200"
CORES = sorted(os.sched_getaffinity(0))
PROXY_CORE = ["taskset", "-c", str(CORES[0])]
# Load and stub share a core. Batch scheduling keeps them from preempting each other per packet.
LOAD_CORE = ["taskset", "-c", str(CORES[-1]), "chrt", "--batch", "0"]

Result = collections.namedtuple("Result", "cpu_us rate lost idle_kb")


def enter_namespace():
    if "DNSWEIR_BENCH_INSIDE" not in os.environ:
        os.environ["DNSWEIR_BENCH_INSIDE"] = "1"
        os.execvp("unshare", ["unshare", "-n" if os.geteuid() == 0 else "-rn", sys.executable,
                              "-B", *sys.argv])
    subprocess.run("ip link set lo up".split(), check=True)


@contextlib.contextmanager
def serving(command, core, port, folder):
    """Yields the process once it answers on `port`."""
    log = folder / f"{port}.log"
    with log.open("w") as output, socket.socket(type=socket.SOCK_DGRAM) as probe:
        process = subprocess.Popen([*core, *command], cwd=folder,
                                   stdout=output, stderr=output)
        try:
            probe.settimeout(0.1)
            deadline = time.monotonic() + 10
            while True:
                probe.sendto(b"\0\1\1\0\0\1\0\0\0\0\0\0\5ready\3net\0\0\1\0\1",
                             ("127.0.0.1", int(port)))
                with contextlib.suppress(TimeoutError):
                    probe.recv(512)
                    break
                if time.monotonic() > deadline:
                    sys.exit(f"{command[0]} does not answer:\n{log.read_text()}")
            yield process
        finally:
            process.kill()
            process.wait()


def cpu_seconds(pid):
    """User and system time of all threads, from the process's CPU clock."""
    return time.clock_gettime((~pid << 3) | 2)


def idle_memory_kb(pid):
    """Pages that the process wrote. Clean ones belong to files, and can be dropped or shared."""
    text = pathlib.Path(f"/proc/{pid}/smaps_rollup").read_text()
    return int(re.search(r"Anonymous:\s+(\d+)", text)[1])


def on_load_core(*command):
    return subprocess.check_output([*LOAD_CORE, *map(str, command)], text=True, timeout=60)


def batched(options, folder):
    """Like dnsperf below: returns queries sent, queries answered and seconds."""
    return map(float, on_load_core(options.load, PORT, options.seconds, IN_FLIGHT).split())


def dnsperf(options, folder):
    text = on_load_core("dnsperf", "-s", "127.0.0.1", "-p", PORT, "-e", "-d", folder / "names",
                        "-n", 1, "-l", options.seconds, "-q", IN_FLIGHT, "-t", 1, "-b", 1024)
    return (float(re.search(label + r"\s+([\d.]+)", text)[1])
            for label in ("Queries sent:", "NOERROR", r"Run time \(s\):"))


def measure(contender, load, options, folder):
    (folder / "settings.yml").write_text(contender.settings)
    with serving(contender.command, PROXY_CORE, PORT, folder) as process:
        idle_kb = idle_memory_kb(process.pid)
        before = cpu_seconds(process.pid)
        sent, answered, elapsed = load(options, folder)
        used = cpu_seconds(process.pid) - before
    return Result(used / answered * 1e6, answered / elapsed, int(sent - answered), idle_kb)


def summarise(rounds):
    cpu, rate, lost, idle = zip(*rounds)
    return Result(statistics.median(cpu), statistics.median(rate), sum(lost), max(idle))


def report(programs, results):
    """Prints both tables. True if every target holds."""
    print("| program | upstream | CPU µs per query | queries/s | lost | idle memory, kB |")
    print("|---|---|--:|--:|--:|--:|")
    for program, result in zip(programs, results):
        print(f"| {program.name} | {program.transport} | {result.cpu_us:.1f} | "
              f"{result.rate:,.0f} | {result.lost} | {result.idle_kb:,} |")
    relay, ours = results[:2]

    def against_best(transport):
        return ours.cpu_us / min(result.cpu_us for program, result in zip(programs[2:], results[2:])
                                 if program.transport == transport)
    targets = [("CPU against the best TCP peer", against_best("TCP"), 0.2),
               ("CPU against the best UDP peer", against_best("UDP"), 1),
               ("CPU against the bare relay", ours.cpu_us / relay.cpu_us, 2),
               ("queries lost", ours.lost, 0), ("idle memory, MB", ours.idle_kb / 1024, 3)]
    print("\n| dnsweir | measured | at most | |\n|---|--:|--:|---|")
    for name, value, limit in targets:
        print(f"| {name} | {value:.3g} | {limit} | {'met' if value <= limit else 'MISSED'} |")
    return all(value <= limit for _, value, limit in targets)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dnsweir", type=os.path.abspath)
    parser.add_argument("floor", type=os.path.abspath)
    parser.add_argument("load", type=os.path.abspath)
    parser.add_argument("--seconds", type=int, default=1, choices=range(1, 11), metavar="1..10")
    parser.add_argument("--rounds", type=int, default=3, choices=range(1, 6), metavar="1..5")
    options = parser.parse_args()
    if len(CORES) < 2:
        sys.exit("The benchmark needs two processors: one for the proxy and one for the load.")
    os.environ["PATH"] += ":/usr/sbin"
    enter_namespace()
    with tempfile.TemporaryDirectory() as name:
        folder = pathlib.Path(name)
        (folder / "names").write_text("".join(f"q{i:07}.bench.net A\n" for i in range(NAMES)))
        programs = contenders(options.dnsweir, options.floor, folder)
        with serving([options.floor, "stub", UPSTREAM_PORT], LOAD_CORE, UPSTREAM_PORT, folder):
            met = {}
            for load in batched, dnsperf:
                rounds = [[measure(program, load, options, folder) for program in programs]
                          for _ in range(options.rounds)]
                print(f"\n### Load: {load.__name__}\n")
                met[load] = report(programs, [summarise(results) for results in zip(*rounds)])
    sys.exit(not all(met.values()))


if __name__ == "__main__":
    main()
