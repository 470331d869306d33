"""What a service manager is told."""
import ctypes
import os
import socket

import pytest

from harness.client import DEADLINE

PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT, ANY_THREAD = 17, 0x4206, 0x4207, 0x40000000


@pytest.fixture(params=["path", "abstract"])
def manager(request, rig, open_folder):
    name = str(open_folder / "notify")
    sock = rig.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    sock.settimeout(DEADLINE)
    sock.bind(name if request.param == "path" else "\0" + name)
    variable = "NOTIFY_SOCKET=" + (name if request.param == "path" else "@" + name)
    return sock, lambda *variables, **policy: rig.start(prefix=["env", variable, *variables],
                                                        **policy)


def test_start_reload_and_stop_are_told(manager):
    sock, start = manager
    running = start("WATCHDOG_USEC=1000", "WATCHDOG_PID=1")
    assert sock.recv(100) == b"READY=1" and running.ask().answer
    for changes, status in ({"timeout": "soon"}, b"The last reload failed"), ({"timeout": 3}, b""):
        running.reload(**changes)
        assert sock.recv(100).startswith(b"RELOADING=1\nMONOTONIC_USEC=")
        assert sock.recv(100) == b"READY=1\nSTATUS=" + status
    running.stop()
    assert sock.recv(100) == b"STOPPING=1"


def test_watchdog_starves_while_a_worker_hangs(manager):
    sock, start = manager
    running = start("WATCHDOG_USEC=60000")
    assert [sock.recv(100) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
    [worker] = [int(thread["Pid"]) for thread in running.threads() if thread["Name"] == "worker"]
    ptrace = ctypes.CDLL(None).ptrace
    if ptrace(PTRACE_SEIZE, worker, None, None) != 0:
        pytest.skip("this host does not let a thread be stopped")
    try:
        ptrace(PTRACE_INTERRUPT, worker, None, None)
        os.waitpid(worker, ANY_THREAD)
        sock.settimeout(0.4)
        with pytest.raises(TimeoutError):
            for _ in range(50):
                sock.recv(100)
    finally:
        ptrace(PTRACE_DETACH, worker, None, None)
    sock.settimeout(DEADLINE)
    assert sock.recv(100) == b"WATCHDOG=1"


def test_watchdog_allows_for_a_long_reload(manager):
    sock, start = manager
    running = start("WATCHDOG_USEC=90000000")
    assert [sock.recv(100) for _ in range(2)] == [b"READY=1", b"WATCHDOG=1"]
    running.reload()
    assert sock.recv(100).startswith(b"RELOADING=1")
    assert [sock.recv(100) for _ in range(3)] == [
        b"WATCHDOG_USEC=300000000", b"WATCHDOG_USEC=90000000", b"READY=1\nSTATUS="]


def test_manager_out_of_reach_is_only_a_warning(rig):
    running = rig.start(prefix=["env", f"NOTIFY_SOCKET={rig.folder}/none"])
    assert running.events("notify_failed") and running.ask().answer
