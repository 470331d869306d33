"""Shows interception on the network that harness/site.py draws. Nothing touches the host."""
import contextlib
import pathlib
import re
import sys
import tempfile

import pytest

from harness.netns import Network
from harness.proxy import NO_HEDGING, Rig
from harness.site import CHOSEN, UPSTREAM, Site
from harness.upstream import Upstream


def dig(site, *words):
    """Prints the command, and what matters of its output."""
    output = site.client.run("dig", "@" + CHOSEN[4], *words)
    status = re.search(r"status: (\w+)", output)[1]
    addresses = re.findall(r"\tA\t(\S+)", output)
    server = re.search(r"SERVER: ([^(]+)", output)[1]
    do_bit = ", DO clear" if "+dnssec" in words and "flags: do" not in output else ""
    print(f"   client$ dig @{CHOSEN[4]} {' '.join(words)}")
    print(f"           {' '.join([status, *addresses])} from {server}{do_bit}")


def show_log(proxy, rule):
    entry = proxy.wait_for("policy", rule=rule)
    print("   log:   ", *(f"{key}={entry[key]}" for key in ("client", "name", "action", "rule")))


def show(site):
    proxy = site.intercept("redirect", **NO_HEDGING)  # it counts queries
    print(f"1. A device asks its hard-coded resolver, and the gateway asks {UPSTREAM} instead.")
    dig(site, "www.example")
    print(f"   {CHOSEN[4]} saw {len(site.chosen[4].queries)} queries.\n")

    print("2. UDP queries share one TCP connection upstream.")
    site.client.run("dig", "@" + CHOSEN[4], *(f"n{i}.example" for i in range(9)))
    print(f"   {UPSTREAM} saw {len(site.upstream.queries)} queries on "
          f"{len(site.upstream.connections)} connection.\n")

    print("3. A .onion name stays at home.")
    dig(site, "secret.onion")
    show_log(proxy, "special-use")
    print(f"   {UPSTREAM} saw it {site.upstream.names().count('secret.onion')} times.\n")

    print("4. DO with a buffer too small for DNSSEC is cleared.")
    dig(site, "+dnssec", "+bufsize=512", "www.example")
    show_log(proxy, "do_bit")
    proxy.stop()


def main():
    with contextlib.ExitStack() as stack:
        def make_upstream(*arguments, **options):
            server = Upstream(*arguments, **options)
            stack.callback(server.stop)
            return server
        folder = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory()))
        try:
            network = stack.enter_context(Network(folder))
            show(Site(network, make_upstream, stack.enter_context(Rig(folder))))
        except (pytest.skip.Exception, pytest.fail.Exception) as reason:
            sys.exit(f"The demo cannot run here: {reason}\n"
                     "It needs root, or a kernel that allows user namespaces.")


if __name__ == "__main__":
    main()
