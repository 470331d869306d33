"""DNS over TLS with Unbound, Stubby, kdig and dig."""
import shutil
import socket
import subprocess

import pytest

from harness.certificates import NAME
from harness.client import DEADLINE, PING, answers_of, query, wait_until
from harness.netns import PATH, require
from harness.nsd import HOSTS, SECRET
from harness.ports import free_port
from harness.proxy import NO_CACHE
from harness.upstream import ADDRESS


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def daemon(rig):
    def start(program, option, configuration, port):
        require(program)
        path = rig.folder / f"{program}.conf.yml"
        path.write_text(configuration)
        process = subprocess.Popen([shutil.which(program, path=PATH), option, path])
        rig.callback(process.wait)
        rig.callback(process.kill)
        wait_until(lambda: is_listening(port), program)
    return start


def test_unbound_as_the_server(tls, daemon, proxy):
    port = free_port()
    daemon("unbound", "-c", f"""
server:
  interface: 127.0.0.1@{port}
  tls-port: {port}
  tls-service-pem: "{tls.certificate.cert_file}"
  tls-service-key: "{tls.certificate.key_file}"
  do-daemonize: no
  username: ""
  chroot: ""
  pidfile: ""
  use-syslog: no
  module-config: iterator
  local-zone: "." static
  local-zone: "example." redirect
  local-data: "example. A {ADDRESS}"
""", port)
    running = proxy({"url": f"tls://127.0.0.1:{port}", **tls.trust, "idle_timeout": 0.1},
                    **NO_CACHE)
    client = running.tcp()
    client.ask(query(PING))
    idle = running.descriptors()
    for _ in "full", "resumed":
        client.send(*(query(f"n{i}.example") for i in range(200)))
        assert all(answers_of(client.receive()) == [ADDRESS] for _ in range(200))
        wait_until(lambda: running.descriptors() <= idle)
    counters = running.stop()
    assert counters["upstream_tls_resumed"] >= 1 and counters["upstream_tls_failed"] == 0


@pytest.mark.parametrize("program", ["kdig", "dig"])
def test_dig_as_the_client(tls, program):
    require(program)
    proxy = tls.listener()
    output = subprocess.run(
        [program, "@127.0.0.1", "-p", str(proxy.tls_port), "+tls", f"+tls-ca={tls.ca.cert_file}",
         f"+tls-hostname={NAME}", "+padding=128", "www.example"],
        capture_output=True, text=True, timeout=DEADLINE, check=True).stdout
    assert ADDRESS in output and ("Received 468 B" in output or "rcvd: 468" in output)
    assert proxy.stop()["tls_failed"] == 0


def test_stubby_as_the_client(rig, tls, daemon):
    proxy, port = tls.listener(), free_port()
    daemon("stubby", "-C", f"""
resolution_type: GETDNS_RESOLUTION_STUB
dns_transport_list: [GETDNS_TRANSPORT_TLS]
tls_authentication: GETDNS_AUTHENTICATION_REQUIRED
tls_query_padding_blocksize: 128
tls_ca_file: "{tls.ca.cert_file}"
appdata_dir: "{rig.folder}"
idle_timeout: 10000
listen_addresses: [127.0.0.1@{port}]
upstream_recursive_servers:
  - address_data: 127.0.0.1
    tls_port: {proxy.tls_port}
    tls_auth_name: "{NAME}"
    tls_pubkey_pinset:
      - digest: "sha256"
        value: {tls.certificate.pin}
""", port)
    client = rig.client(socket.SOCK_DGRAM, "127.0.0.1", port)
    client.send(*(query(f"n{i}.example") for i in range(30)))
    assert all(answers_of(client.receive()) == [ADDRESS] for _ in range(30))
    assert proxy.stop()["tls_handshakes"] == 1


def test_signed_transfer_from_nsd_through_two_proxies(tls, nsd):
    require("kdig")
    proxy = tls.forwarder(tls.listener(upstreams={"default": nsd}))
    result = subprocess.run(
        ["kdig", "@127.0.0.1", "-p", str(proxy.port), "-y", f"hmac-sha256:test-key:{SECRET}",
         "example.net", "AXFR"], capture_output=True, text=True, timeout=DEADLINE, check=True)
    assert result.stdout.split().count("TXT") == HOSTS and not result.stderr
