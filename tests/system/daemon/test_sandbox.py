"""The confinement of the running proxy. Every other test runs under it too."""
import errno
import pathlib
import shutil
import signal
import subprocess

import dns.rcode
import pytest

from harness.client import wait_until
from harness.proxy import BINARY

CALLS = ("execve", "packet_socket", "kill", "getpriority")
FILE_ACCESS = 1 << 1 | 1 << 2  # CAP_DAC_OVERRIDE and CAP_DAC_READ_SEARCH


def test_every_thread_is_confined(rig):
    threads = rig.start(workers=3).threads()
    inherited = int(rig.start(sandbox=False).threads()[0]["Seccomp_filters"])
    assert len(threads) >= 5
    for thread in threads:
        assert (thread["NoNewPrivs"], int(thread["Seccomp_filters"])) == ("1", inherited + 1)
        assert int(thread["CapPrm"], 16) & ~FILE_ACCESS == 0
        assert int(thread["CapAmb"], 16) == int(thread["CapInh"], 16) == 0


def test_user_keeps_no_capability_nor_the_means_to_get_one(as_root, rig):
    for thread in rig.start(user="nobody", workers=2).threads():
        assert {int(thread[key], 16) for key in thread if key.startswith("Cap")} == {0}


def test_ambient_capabilities_go_too(as_root, rig, open_folder):
    rig.binary = str(open_folder / "dnsweir")
    shutil.copy(BINARY, rig.binary)
    running = rig.start(prefix=["setpriv", "--reuid=nobody", "--inh-caps=+net_raw",
                                "--ambient-caps=+net_raw"])
    for thread in running.threads():
        assert int(thread["CapPrm"], 16) == int(thread["CapAmb"], 16) == 0


def test_reload_can_load_what_the_start_did_not_need(rig):
    """Converters of character sets, account databases, CAs and Unicode tables."""
    running = rig.start()
    (rig.folder / "list.txt").write_bytes("bücher.net\n".encode("cp1252"))
    running.edit_policy(
        user="nobody", dnssec={"validate": True, "state_file": "state"},
        upstreams={"default": rig.upstream.url, "private": "tls://127.0.0.1",
                   "near": "[fe80::1%lo]:53"},
        rules=[{"match": {"list": "list.txt"}, "action": "nxdomain"}])
    path = running.policy_path()
    path.write_bytes(path.read_text().encode("utf-16"))
    assert running.reload()["event"] == "reloaded"
    assert running.ask("xn--bcher-kva.net").rcode() == dns.rcode.NXDOMAIN


def test_reload_does_not_look_the_account_up_again(as_root, rig, open_folder, network):
    """The modules that ask a directory service need calls that the filter forbids."""
    host = network.host("gateway")
    accounts = rig.folder / "passwd"
    accounts.write_text("remote:x:4321:4321::/:/bin/false\n")
    host.configure(f"mount --no-mtab --bind {accounts} /etc/passwd")
    running = rig.start(prefix=host.enter, user="remote")
    accounts.write_text("")
    assert running.reload()["event"] == "reloaded" and not running.events("restart_needed")


@pytest.mark.parametrize("sandbox", [True, False])
def test_forbidden_calls_fail_without_ending_the_process(rig, sandbox):
    if b"__asan_init" in pathlib.Path(BINARY).read_bytes():
        pytest.skip("a build with sanitizers ends instead, to show calls that the filter lacks")
    library = rig.folder / "newer_libc.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library,
                    pathlib.Path(__file__).parents[1] / "harness" / "newer_libc.c"], check=True)
    running = rig.start(prefix=["env", f"LD_PRELOAD={library}"], sandbox=sandbox,
                        log={"format": "json"})
    running.process.send_signal(signal.SIGUSR1)
    tried = wait_until(lambda: running.events("tried"))[0]
    assert {call: tried[call] == errno.ENOSYS for call in CALLS} == dict.fromkeys(CALLS, sandbox)
    assert running.ask().answer
