"""How each program is set up to forward from 127.0.0.1:5300 to 127.0.0.1:5301."""
import collections
import json

PORT, UPSTREAM_PORT = "5300", "5301"
LISTEN, UPSTREAM = f"127.0.0.1:{PORT}", f"127.0.0.1:{UPSTREAM_PORT}"
NO_CACHE: dict[str, object] = {"cache": {"size_mb": 0}}

# It needs nothing of this host, and may ask servers on loopback.
UNBOUND_ALONE = """\
  username: ""
  chroot: ""
  directory: ""
  pidfile: ""
  use-syslog: no
  do-not-query-localhost: no"""

# `settings` is written to "settings.yml", the only ending that Stubby takes for YAML.
Contender = collections.namedtuple("Contender", "name transport command settings")


def dnsdist(transport, options):
    command = "dnsdist --supervised --disable-syslog -C settings.yml".split()
    return Contender("dnsdist", transport, command, f"""
setLocal("{LISTEN}")
setSecurityPollSuffix("")
newServer({{address="{UPSTREAM}"{options}}}):setUp()
""")


def unbound(transport):
    return Contender("Unbound", transport, "unbound -d -c settings.yml".split(), f"""
server:
  interface: 127.0.0.1@{PORT}
{UNBOUND_ALONE}
  module-config: iterator
  tcp-upstream: {"yes" if transport == "TCP" else "no"}
forward-zone:
  name: .
  forward-addr: 127.0.0.1@{UPSTREAM_PORT}
""")


def contenders(dnsweir, floor, folder):
    """dnsweir with the default policy and without its cache, the relay, then the peers."""
    ours = [dnsweir, "-c", "settings.yml", "--listen", LISTEN, "--upstream", UPSTREAM]
    return [
        Contender("dnsweir", "TCP", ours, "{}"),
        Contender("dnsweir, cache off", "TCP", ours, json.dumps(NO_CACHE)),
        Contender("bare relay", "TCP", [floor, "relay", PORT, UPSTREAM_PORT], ""),
        dnsdist("TCP", ", tcpOnly=true, maxInFlight=1000"),
        Contender("SmartDNS", "TCP",
                  ["smartdns", "-f", "-p", f"{folder}/pid", "-c", f"{folder}/settings.yml"], f"""
bind {LISTEN}
server-tcp {UPSTREAM}
cache-size 0
cache-persist no
speed-check-mode none
dualstack-ip-selection no
log-level fatal
log-file {folder}/log
"""),
        unbound("TCP"),
        Contender("Stubby", "TCP", "stubby -C settings.yml".split(), f"""
resolution_type: GETDNS_RESOLUTION_STUB
dns_transport_list: [GETDNS_TRANSPORT_TCP]
idle_timeout: 10000
listen_addresses: [127.0.0.1@{PORT}]
upstream_recursive_servers:
  - address_data: 127.0.0.1
    port: {UPSTREAM_PORT}
"""),
        dnsdist("UDP", ""),
        unbound("UDP"),
        Contender("dnsmasq", "UDP", "dnsmasq -d -C settings.yml".split(), f"""
port={PORT}
no-resolv
no-hosts
cache-size=0
dns-forward-max=1000
server=127.0.0.1#{UPSTREAM_PORT}
"""),
    ]
