"""What lists and rules cost: memory and time to load, CPU per query, and reloads under load."""
import concurrent.futures
import json
import pathlib
import re
import signal
import subprocess
import sys
import time

from contenders import LISTEN, NO_CACHE, PORT, UPSTREAM
from measuring import (IN_FLIGHT, PROXY_CORE, batched, in_rounds, print_table, report_targets,
                       run_load, serving, under_load)

MILLION = 10**6
RELOADS = 6
TLDS = ["com", "net", "org", "io", "co.uk"]


def write_list(path, count):
    """Names of 23 characters on average, three to a domain, as in popular lists."""
    with path.open("w") as file:
        for start in range(0, count, MILLION):
            file.write("".join(
                f"0.0.0.0 {i * 2654435761 % 2**28:x}.ads{i // 3 * 40503 % 2**32:x}.{TLDS[i % 5]}\n"
                for i in range(start, min(start + MILLION, count))))


def status_mb(process, key):
    text = pathlib.Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(key + r":\s+(\d+)", text)[1]) / 1024


def command(options, folder, rules):
    path = folder / "policy.json"
    path.write_text(json.dumps({"listen": LISTEN, "upstreams": {"default": UPSTREAM},
                                "rules": rules, **NO_CACHE}))
    return [options.dnsweir, "-c", path]


def listing(name):
    return [{"match": {"list": name}, "action": "nxdomain"}]


def mixed_rules(count):
    """Each of four kinds, all of which the load's queries come close to matching."""
    def match(i):
        client = f"10.{i // 250}.{i % 250}.0/24"
        return [{"suffix": f"zone{i}.net"}, {"client": client}, {"type": 1000 + i},
                {"suffix": "bench.net", "client": client}][i % 4]
    return [{"match": match(i), "action": "nxdomain"} for i in range(count)]


def load_cost(options, folder, rules):
    """Seconds until it is ready, the memory that it wrote, and its peak resident size."""
    start = time.monotonic()
    with subprocess.Popen([*PROXY_CORE, *command(options, folder, rules)],
                          stderr=subprocess.PIPE) as process:
        next(line for line in process.stderr if b"event=ready" in line)
        cost = time.monotonic() - start, status_mb(process, "RssAnon"), status_mb(process, "VmHWM")
        process.kill()
    return cost


def reload_under_load(options, folder):
    """Returns the queries lost, and the memory after each reload."""
    log, sizes = folder / f"{PORT}.log", []
    with serving(command(options, folder, listing("1")), (), PORT, folder) as process, \
            concurrent.futures.ThreadPoolExecutor() as pool:
        load = pool.submit(run_load, options, "127.0.0.1", PORT, 2 * RELOADS, IN_FLIGHT)
        while len(sizes) < RELOADS:
            process.send_signal(signal.SIGHUP)
            while log.read_text().count("event=reloaded") == len(sizes):
                if load.done():
                    sys.exit("The reloads outlasted the load.")
                time.sleep(0.05)
            sizes.append(status_mb(process, "RssAnon"))
        sent, answered, _ = load.result()
    return sent - answered, sizes


def bench(options, folder):
    for name, count in ("0", 10), ("1", MILLION), ("10", 10 * MILLION):
        write_list(folder / name, count)
    few, one, ten = (min(load_cost(options, folder, listing(name)) for _ in range(options.rounds))
                     for name in ("0", "1", "10"))
    print("\n## Lists and rules")
    print_table(["names", "load, s", "own memory, MB", "peak resident, MB"],
                ([names, f"{seconds:.2f}", f"{own:.1f}", f"{peak:.1f}"] for names, (
                    seconds, own, peak) in (("10", few), ("1,000,000", one), ("10,000,000", ten))))

    def measure(rules):
        with serving(command(options, folder, rules), PROXY_CORE, PORT, folder, 60) as process:
            return under_load(process, lambda: batched(options, "127.0.0.1", PORT))
    policies = {"10 names": listing("0"), "10,000,000 names": listing("10"),
                "10 rules": mixed_rules(10), "1,000 rules": mixed_rules(1000)}
    results = in_rounds(options, policies.values(), measure)
    print_table(["cache off", *policies],
                [["CPU µs", *(f"{result.cpu_us:.1f}" for result in results)]])

    lost, sizes = reload_under_load(options, folder)
    return report_targets([
        ("a million names: own memory, MB", one[1], 25),
        ("a million names: load, s", one[0], 1.5),
        ("ten million against one: memory", ten[1] / one[1], 10),
        ("ten million: load, s", ten[0], 15),
        ("CPU with ten million names against 10", results[1].cpu_us / results[0].cpu_us, 1.25),
        ("CPU with 1,000 rules against 10", results[3].cpu_us / results[2].cpu_us, 1.25),
        (f"queries lost in {RELOADS} reloads of a million names", lost, 0),
        ("memory after the last reload against the first", sizes[-1] / sizes[0], 1.05)])
