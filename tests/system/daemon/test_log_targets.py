"""The log in a file, and in syslog."""
import json
import os
import pwd
import re
import signal
import socket
import stat
import subprocess

import pytest

from harness.client import DEADLINE, wait_until
from harness.ports import free_port


def holds(path, event):
    return wait_until(lambda: path.exists() and f"event={event}" in path.read_text(), event)


@pytest.fixture
def start(rig, open_folder):
    def started(target="a.log", **policy):
        running = rig.start(log={"target": target}, stderr=subprocess.DEVNULL, **policy)
        holds(open_folder / target, "ready")
        return running
    return started


def test_file_is_appended_to_and_reopened_on_sighup(rig, start):
    path, rotated = rig.folder / "a.log", rig.folder / "a.log.1"
    path.write_text("earlier\n")
    running = start()
    path.rename(rotated)
    running.process.send_signal(signal.SIGHUP)
    holds(path, "reloaded")
    running.ask("x.onion")
    holds(path, "policy")
    assert rotated.read_text().startswith("earlier\n") and "reloaded" not in rotated.read_text()
    assert stat.S_IMODE(path.stat().st_mode) & 0o007 == 0


def test_file_is_reopened_even_if_the_policy_is_broken(rig, start):
    running = start()
    (rig.folder / "a.log").unlink()
    running.edit_policy(timeout="soon")
    running.process.send_signal(signal.SIGHUP)
    holds(rig.folder / "a.log", "reload_failed")


def test_reload_changes_the_target(rig):
    running = rig.start()
    running.edit_policy(log={"target": "./b"})
    running.process.send_signal(signal.SIGHUP)
    holds(rig.folder / "b", "reloaded")
    assert running.reload(log={"target": "stderr"})["event"] == "reloaded"


def test_file_belongs_to_the_user_and_stays_open_if_it_cannot_be_made_again(as_root, rig, start):
    path, rotated = rig.folder / "a.log", rig.folder / "a.log.1"
    running = start(user="nobody")
    assert path.stat().st_uid == pwd.getpwnam("nobody").pw_uid
    path.rename(rotated)
    running.process.send_signal(signal.SIGHUP)
    holds(rotated, "log_open_failed")
    holds(rotated, "reloaded")


def run_with(rig, target, port=None, **policy):
    return rig.command("-c", rig.write_policy({
        "log": {"target": target}, "listen": f"127.0.0.1:{port or free_port()}",
        "upstreams": {"default": "127.0.0.1:9"}, **policy}))


def test_failed_start_is_told_on_standard_error_too(rig):
    result = run_with(rig, "a.log", rig.upstream.port)
    assert result.returncode == 1 and "listen_failed" in result.stderr
    assert "listen_failed" in (rig.folder / "a.log").read_text()


@pytest.mark.parametrize("target, said", [
    ("sislog", 'did you mean "syslog"'), ("no/such.log", "folder does not exist"),
    ("./", "it is a folder"), ("./pipe", "log_open_failed")])
def test_target_that_cannot_work_stops_the_start(rig, target, said):
    os.mkfifo(rig.folder / "pipe")
    result = run_with(rig, target)
    assert result.returncode == 1 and said in result.stderr


def listen_as_syslog(rig, host):
    devices = host.folder / "dev"
    devices.mkdir()
    host.configure(f"mount --no-mtab --bind {devices} /dev")
    daemon = rig.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    daemon.settimeout(DEADLINE)
    daemon.bind(f"/proc/{host.pid}/root/dev/log")
    return daemon


def test_syslog_gets_each_line_with_its_priority(rig, network):
    host = network.host("gateway")
    daemon = listen_as_syslog(rig, host)
    running = rig.start(prefix=host.enter, stderr=subprocess.DEVNULL,
                        log={"target": "syslog", "format": "json"})

    def priority_of(event):
        while True:
            priority, pid, line = re.fullmatch(
                r"<(\d+)>.* dnsweir\[(\d+)\]: (.*)", daemon.recv(8192).decode()).groups()
            assert int(pid) == running.process.pid
            if json.loads(line)["event"] == event:
                return int(priority)
    assert priority_of("ready") == 3 * 8 + 6
    running.edit_policy(timeout="%s%n")
    running.process.send_signal(signal.SIGHUP)
    assert priority_of("reload_failed") == 3 * 8 + 3


def test_syslog_daemon_that_reads_nothing_holds_no_reload_up(rig, open_folder, network):
    host = network.host("gateway")
    listen_as_syslog(rig, host)
    running = rig.start(prefix=host.enter, stderr=subprocess.DEVNULL, control="control",
                        log={"target": "syslog"})
    wait_until(lambda: running.ctl("status").returncode == 0)
    for _ in range(20):
        assert running.ctl("reload").returncode == 0


@pytest.mark.parametrize("kind", ["link", "linked folder", "hard link"])
def test_user_cannot_lead_root_to_another_file(as_root, rig, open_folder, kind):
    logs, private = rig.folder / "logs", rig.folder / "private"
    private.mkdir(0o700)
    (private / "a.log").write_text("root's")
    if kind == "linked folder":
        logs.symlink_to(private)
    else:
        logs.mkdir()
        (os.symlink if kind == "link" else os.link)(private / "a.log", logs / "a.log")
    for path in [logs] + [logs / "a.log"] * (kind == "link"):
        os.lchown(path, pwd.getpwnam("nobody").pw_uid, -1)
    result = run_with(rig, "logs/a.log", rig.upstream.port, user="nobody")
    assert (private / "a.log").read_text() == "root's"
    assert result.returncode == 1 and "log_open_failed" in result.stderr and "link" in result.stderr


def test_roots_own_links_are_followed(as_root, rig, start):
    (rig.folder / "real").mkdir()
    (rig.folder / "logs").symlink_to("real")
    (rig.folder / "real/b.log").touch()
    (rig.folder / "real/a.log").symlink_to("b.log")
    start("logs//a.log", user="nobody")
    assert rig.start(log={"target": "/dev/stderr"}, user="nobody").ask().answer


def test_ctl_reload_says_that_the_target_did_not_change(rig, open_folder):
    running = rig.start(control="control")
    os.mkfifo(rig.folder / "pipe")
    running.edit_policy(log={"target": "./pipe"})
    result = running.ctl("reload")
    assert result.returncode == 0 and "pipe: No such device or address" in result.stderr
    running.edit_policy(log={})
    assert running.ctl("reload").stderr == ""
