"""CPU per query of each mode, against a plain listener on the same veth pair."""
import json

from contenders import LISTEN, NO_CACHE, PORT, UPSTREAM
from measuring import (PROXY_CORE, batched, in_rounds, neighbour, print_costs, report_targets, run,
                       serving, under_load)

GATEWAY, CLIENT, CHOSEN = "192.168.1.1", "192.168.1.2", "203.0.113.53"
AT_MOST = {"redirect": 1.5, "tproxy": 1.5, "nfqueue": 3}


def bench(options, folder):
    path = folder / "policy.json"

    def measure(mode):
        policy = {"listen": [LISTEN, f"{GATEWAY}:53"]} if mode == "plain" else {
            "intercept": {"mode": mode, "interfaces": "lan"}}
        path.write_text(json.dumps({"upstreams": {"default": UPSTREAM}, **NO_CACHE, **policy}))
        run(f"{options.dnsweir} firewall {'remove' if mode == 'plain' else 'apply'} -c {path}")
        server = GATEWAY if mode == "plain" else CHOSEN
        with serving([options.dnsweir, "-c", path], PROXY_CORE, PORT, folder) as process:
            return under_load(process, lambda: batched(options, server, 53, at_client))

    modes = ["plain", *AT_MOST]
    with neighbour(GATEWAY, CLIENT) as at_client:
        results = dict(zip(modes, in_rounds(options, modes, measure)))
        run(f"{options.dnsweir} firewall remove")
    print("\n## Interception")
    print_costs("mode, cache off", results, results.values())
    return report_targets([
        *((f"{mode} against plain", results[mode].cpu_us / results["plain"].cpu_us, limit)
          for mode, limit in AT_MOST.items()),
        ("queries lost", sum(result.lost for result in results.values()), 0)])
