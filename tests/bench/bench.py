"""Runs the benchmarks in a network namespace of their own. Fails if a target is missed."""
import argparse
import os
import pathlib
import sys
import tempfile

import baseline
import cache
import failover
import far
import gateway
import interception
import lists
import loss
import overload
import pair
import peers
import qrp
import scale
import tls
from contenders import UPSTREAM_PORT
from measuring import CORES, LOAD_CORE, run, serving

# In the order of docs/performance.md.
PARTS = {part.__name__: part.bench
         for part in (gateway, peers, tls, cache, interception, lists, scale, failover, loss, far,
                      qrp, overload, pair, baseline)}


def enter_namespace():
    if "DNSWEIR_BENCH_INSIDE" not in os.environ:
        os.environ["DNSWEIR_BENCH_INSIDE"] = "1"
        os.execvp("unshare", ["unshare", "-n" if os.geteuid() == 0 else "-rn", sys.executable,
                              "-B", *sys.argv])
    run("ip link set lo up")


def run_part(part, options, folder):
    """Each has a stub of its own, since a stub ends by itself after 15 minutes."""
    with serving([options.floor, "stub", UPSTREAM_PORT], LOAD_CORE, UPSTREAM_PORT, folder):
        return PARTS[part](options, folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dnsweir", type=os.path.abspath)
    parser.add_argument("floor", type=os.path.abspath)
    parser.add_argument("load", type=os.path.abspath)
    parser.add_argument("tls_stub", type=os.path.abspath)
    parser.add_argument("--seconds", type=int, default=1, choices=range(1, 11), metavar="1..10")
    parser.add_argument("--rounds", type=int, default=3, choices=range(1, 6), metavar="1..5")
    parser.add_argument("--only", action="append", choices=PARTS)
    parser.add_argument("--baseline", type=os.path.abspath, metavar="BINARY",
                        help="another dnsweir, for the part of that name")
    options = parser.parse_args()
    parts = options.only or [part for part in PARTS if part != "baseline" or options.baseline]
    if "baseline" in parts and not options.baseline:
        parser.error("the part baseline needs --baseline")
    if len(CORES) < 2:
        sys.exit("The benchmark needs two processors: one for the proxy and one for the load.")
    os.environ["PATH"] += ":/usr/sbin"
    enter_namespace()
    with tempfile.TemporaryDirectory() as name:
        met = [run_part(part, options, pathlib.Path(name)) for part in parts]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
