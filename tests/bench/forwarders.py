"""How each program is set up to forward to a list of stubs, over TCP or verified TLS.

Each function takes the port to listen on, the transport and the stubs' addresses. It returns a
command that lacks only the name of a file, and that file's text. With several stubs, the peers'
timers are set short. dnsweir keeps its defaults, except that its cache is off.
"""
import functools
import json
from collections.abc import Collection

from contenders import UNBOUND_ALONE, NO_CACHE
from measuring import serving
from stubs import CA_FILE, NAME, PORTS

Setup = tuple[list[str], str]


def dnsweir(binary: str, port: str | int, transport: str, addresses: Collection[str],
            **policy: object) -> Setup:
    trust = {"name": NAME, "ca_file": CA_FILE} if transport == "TLS" else {}
    servers = [{"url": f"{transport.lower()}://{address}", **trust} for address in addresses]
    return [binary, "-c"], json.dumps({
        "listen": f"127.0.0.1:{port}", "upstreams": {"default": servers}, **NO_CACHE, **policy})


def dnsdist(port: str | int, transport: str, addresses: Collection[str], more: str = "") -> Setup:
    how = "tcpOnly=true" if transport == "TCP" else (
        f'tls="openssl", subjectName="{NAME}", caStore="{CA_FILE}", validateCertificates=true')
    if len(addresses) > 1:
        ending = (", checkInterval=1, checkTimeout=200, maxCheckFailures=1, tcpConnectTimeout=1,"
                  " tcpSendTimeout=1, tcpRecvTimeout=1})")
    else:
        ending = "}):setUp()"  # a health check that is lost must not stop the only server
    servers = "\n".join(
        f'newServer({{address="{address}:{PORTS[transport]}", order={order}, maxInFlight=1000, '
        f"{how}{ending}" for order, address in enumerate(addresses, 1))
    return "dnsdist --supervised --disable-syslog -C".split(), f"""
setLocal("127.0.0.1:{port}")
setSecurityPollSuffix("")
setUDPMultipleMessagesVectorSize(64)
setServerPolicy(leastOutstanding)
{more}
{servers}
"""


def unbound(port: str | int, transport: str, addresses: Collection[str], more: str = "",
            cache: bool = False) -> Setup:
    servers = "\n".join(f"  forward-addr: {address}@{PORTS[transport]}#{NAME}"
                        for address in addresses)
    return "unbound -d -c".split(), f"""
server:
  interface: 127.0.0.1@{port}
{UNBOUND_ALONE}
  module-config: iterator
  {"" if cache else "msg-cache-size: 0"}
  {"" if cache else "rrset-cache-size: 0"}
  {transport.lower()}-upstream: yes
  {f"tls-cert-bundle: {CA_FILE}" if transport == "TLS" else ""}
  num-queries-per-thread: 4096
  outgoing-num-tcp: 100
  max-reuse-tcp-queries: 1000
  {"tcp-auth-query-timeout: 200" if len(addresses) > 1 else ""}
{more}
forward-zone:
  name: .
{servers}
"""


def stubby(port: str | int, transport: str, addresses: Collection[str]) -> Setup:
    servers = "\n".join(f'  - address_data: {address}\n    tls_auth_name: "{NAME}"'
                        for address in addresses)
    return "stubby -C".split(), f"""
resolution_type: GETDNS_RESOLUTION_STUB
dns_transport_list: [GETDNS_TRANSPORT_{transport}]
tls_authentication: GETDNS_AUTHENTICATION_{"REQUIRED" if transport == "TLS" else "NONE"}
tls_ca_file: "{CA_FILE}"
tls_query_padding_blocksize: 128
round_robin_upstreams: 1
idle_timeout: 10000
timeout: {200 if len(addresses) > 1 else 5000}
listen_addresses: [127.0.0.1@{port}]
upstream_recursive_servers:
{servers}
"""


PEERS = {"dnsdist": dnsdist, "Unbound": unbound, "Stubby": stubby}


def programs(options, unhedged=False):
    """By name: dnsweir, if asked also without hedging, then the peers."""
    ours = functools.partial(dnsweir, options.dnsweir)
    also = {"dnsweir, `hedge` off": functools.partial(ours, hedge={"percent": 0})}
    return {"dnsweir": ours, **(also if unhedged else {}), **PEERS}


def forwarding(program, folder, port, transport, addresses, core=()):
    command, settings = program(port, transport, addresses)
    path = folder / f"{port}.yml"  # the only ending that Stubby takes for YAML
    path.write_text(settings)
    return serving([*command, path], core, port, folder)
