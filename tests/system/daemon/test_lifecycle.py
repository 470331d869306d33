"""The command line, the start, signals and the exit."""

import re
import signal
import subprocess

import dns.rcode
import pytest

from harness.client import DEADLINE, PING, answers_of, query
from harness.ports import free_port
from harness.upstream import ADDRESS


def run(rig, *arguments):
    return subprocess.run([rig.binary, *arguments], capture_output=True, text=True,
                          timeout=DEADLINE)


@pytest.mark.parametrize("command", [[], ["run"], ["check"]], ids=str)
def test_help(rig, command):
    result = run(rig, *command, "--help")
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.startswith("Usage: dnsweir")


def test_version_is_the_one_in_the_log(rig):
    result = run(rig, "--version")
    assert result.returncode == 0
    assert result.stdout == f"dnsweir {rig.start().wait_for('ready')['version']}\n"


@pytest.mark.parametrize("arguments", [["--bogus"], ["bogus"], ["-c"], ["run", "extra"],
                                       ["check", "--listen"]], ids=" ".join)
def test_wrong_usage_exits_2(rig, arguments):
    result = run(rig, *arguments)
    assert (result.returncode, result.stdout) == (2, "")
    assert arguments[-1] in result.stderr


def test_mistake_in_the_policy_stops_the_start(rig):
    path = rig.write_policy({"do_bit": {"action": "explode"}})
    result = run(rig, "-c", path, "--upstream", rig.upstream.url)
    assert result.returncode == 1
    assert re.search(f"{re.escape(str(path))}.*do_bit.action.*explode.*clear", result.stderr)


def test_missing_policy_file_exits_1(rig):
    result = run(rig, "-c", rig.folder / "absent.json", "--upstream", rig.upstream.url)
    assert result.returncode == 1
    assert "absent.json" in result.stderr


@pytest.mark.parametrize("workers", [1, 2])
def test_port_in_use_fails_the_start_but_not_the_check(rig, workers):
    address = f"127.0.0.1:{rig.start(workers=workers).port}"
    arguments = ("-c", rig.write_policy({"workers": workers}), "--listen", address,
                 "--upstream", rig.upstream.url)
    result = run(rig, *arguments)
    assert result.returncode == 1
    assert f"event=listen_failed address={address}" in result.stderr
    assert "event=ready" not in result.stderr
    assert run(rig, "check", *arguments).returncode == 0


def test_options_replace_the_files_listeners_and_default_group(rig):
    port = free_port()
    unused = rig.new_upstream()
    path = rig.write_policy({"listen": f"127.0.0.2:{port}", "upstreams": {"default": unused.url}})
    proxy = rig.launch("run", "-c", path, "--listen", f"udp://127.0.0.1:{port}",
                       "--upstream", rig.upstream.url, port=port)
    assert answers_of(proxy.ask(query())) == [ADDRESS]
    assert unused.queries == []
    assert [(event["address"], event["transport"]) for event in proxy.events("listening")] == [
        (f"127.0.0.1:{port}", "udp")]


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT], ids=lambda stop: stop.name)
def test_stop_answers_what_is_in_flight_and_accepts_no_more(rig, stop):
    proxy = rig.start()
    idle = proxy.tcp()
    idle.ask(query(PING))
    clients = {"held-udp.example": proxy.udp(), "held-tcp.example": proxy.tcp()}
    for name, client in clients.items():
        client.send(query(name))
        rig.upstream.wait_for(name)
    proxy.process.send_signal(stop)
    assert idle.gets_closed()
    with pytest.raises(ConnectionRefusedError):
        proxy.tcp()
    rig.upstream.release()
    assert all(answers_of(client.receive()) == [ADDRESS] for client in clients.values())
    assert proxy.process.wait(DEADLINE) == 0
    assert proxy.wait_for("stopping")["signal"] == stop.name
    assert "event=stopped" in proxy.log_text().splitlines()[-1]


def test_stop_with_a_silent_upstream_ends_in_servfail(rig):
    proxy = rig.start(timeout=0.5)
    client = proxy.udp()
    client.send(query("held.example"))
    rig.upstream.wait_for("held.example")
    proxy.stop()
    assert client.receive().rcode() == dns.rcode.SERVFAIL


def test_restart_on_the_same_port_right_after_serving_tcp(rig):
    first = rig.start(tcp={"max_queries": 1})
    with (client := first.tcp()).sock:
        client.ask(query())
        assert client.gets_closed()  # so the TIME-WAIT is the proxy's
    first.stop()
    second = rig.start(listen=f"127.0.0.1:{first.port}")
    second.port = first.port
    assert answers_of(second.ask(query(), "tcp")) == [ADDRESS]


def test_stop_answers_datagrams_that_wait_in_the_kernel(rig):
    proxy = rig.start()
    client = proxy.udp()
    proxy.freeze()
    client.send(*(query(PING) for _ in range(150)))
    proxy.process.send_signal(signal.SIGTERM)
    proxy.process.send_signal(signal.SIGCONT)
    assert all(client.receive().answer for _ in range(150))
