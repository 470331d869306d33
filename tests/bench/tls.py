"""CPU per answered query from UDP to TLS, among dnsweir and its peers."""
import functools

from contenders import PORT
from forwarders import forwarding, programs
from measuring import LOAD_CORE, PROXY_CORE, report_targets
from peers import print_comparison, under_both_loads
from stubs import make_certificates, stub


def bench(options, folder):
    def start(program):
        return forwarding(program, folder, PORT, "TLS", ["127.0.0.1"], PROXY_CORE)

    make_certificates(folder)
    others = programs(options)
    uncached = others.pop("dnsweir")
    contenders = {"dnsweir": functools.partial(uncached, cache={}), "dnsweir, cache off": uncached,
                  **others}
    with stub(options, folder, "TLS", "127.0.0.1", LOAD_CORE):
        results = under_both_loads(options, folder, contenders.values(), start)
    print("\n## TLS")
    print_comparison(contenders, results)
    targets = []
    for load, (default, cache_off, *peers) in results.items():
        for label, ours in (load, default), (f"{load}, cache off", cache_off):
            targets += [(f"CPU against the best peer, {label}",
                         ours.cpu_us / min(peer.cpu_us for peer in peers), 0.25),
                        (f"queries lost, {label}", ours.lost, 0)]
    return report_targets(targets)
