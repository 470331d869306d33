"""The systemd unit: its own Exec lines, on the network that harness/site.py draws."""
import json
import os
import re
import shlex
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from harness.client import DEADLINE, wait_until
from harness.netns import require
from harness.proxy import BINARY
from harness.site import CHOSEN, FROM_CHOSEN, FROM_UPSTREAM, MODES, UPSTREAM

TEMPLATE = Path(__file__).parents[3] / "service" / "dnsweir.service.in"
UNIT = (TEMPLATE.read_text().replace("@sbindir@", os.path.dirname(BINARY))
        .replace("@sysconfdir@", "/run/etc"))
POLICY = "/run/etc/dnsweir/dnsweir.json"
BLOCK_ALL = [{"action": "answer", "records": "A 192.0.2.99"}]


def setting(key):
    return re.findall(rf"(?m)^{key}=(.*)", UNIT.replace("\\\n", " "))


class Service:
    """Does what systemd.service(5) says that systemd does, within the unit's capabilities."""

    def __init__(self, site):
        require("setpriv")
        self.site, self.gateway = site, site.gateway
        self.gateway.configure("mount --no-mtab -t tmpfs -o mode=755 run /run")
        self.gateway.run("mkdir", "-pm755", "/run/etc", os.path.dirname(POLICY),
                         "/run/" + setting("RuntimeDirectory")[0])
        self.capabilities = " ".join(setting("CapabilityBoundingSet")).split()
        self.notices = site.rig.enter_context(
            self.gateway.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self.notices.bind("\0notify")
        self.notices.settimeout(DEADLINE)
        self.log = self.gateway.folder / "journal"

    def write_policy(self, **policy):
        account = {"user": "nobody"} if os.geteuid() == 0 else {}
        self.gateway.run("sh", "-c", f"umask 022; cat >{POLICY}", text=json.dumps({
            "upstreams": {"default": UPSTREAM}, **account, **policy}))

    def intercept(self, policy=(), **intercept):
        self.write_policy(intercept={"interfaces": "to-client", **intercept}, **dict(policy))

    def spawn(self, line, **environment):
        kept = "".join(",+" + name[len("CAP_"):].lower() for name in self.capabilities)
        limits = [] if line[0] == "+" else ["setpriv", "--nnp", "--bounding-set=-all" + kept]
        with self.log.open("a") as log:
            process = subprocess.Popen(
                self.gateway.command(*limits, *shlex.split(line.lstrip("+"))), stdout=log,
                stderr=log, stdin=subprocess.DEVNULL, env={**os.environ, **environment})
        self.site.rig.callback(process.wait)
        self.site.rig.callback(process.kill)
        return process

    def run(self, key, **environment):
        return all(self.spawn(line, **environment).wait(30) == 0 for line in setting(key))

    def start(self):
        if not self.run("ExecStartPre"):
            self.after_end("exit-code")
            return False
        self.main = self.spawn(*setting("ExecStart"), NOTIFY_SOCKET="@notify")
        while b"READY=1" not in self.notices.recv(1000):
            pass
        assert self.run("ExecStartPost"), self.log.read_text()
        return True

    def reload(self):
        return self.run("ExecReload", MAINPID=str(self.main.pid))

    def stop(self):
        assert self.run("ExecStop", SERVICE_RESULT="success"), self.log.read_text()
        self.end(signal.SIGTERM, "success")
        assert self.main.returncode == 0, self.log.read_text()

    def end(self, how, result):
        self.main.send_signal(how)
        self.main.wait(DEADLINE)
        self.after_end(result)

    def after_end(self, result):
        assert self.run("ExecStopPost", SERVICE_RESULT=result), self.log.read_text()

    def has_rules(self):
        found = self.gateway.run("sh", "-c", "PATH=$PATH:/usr/sbin; iptables-save; nft list tables")
        return "dnsweir" in found.lower()

    def answer(self):
        return self.site.ask(CHOSEN[4])


@pytest.fixture
def service(site):
    site.raise_firewall()
    return Service(site)


@pytest.mark.parametrize("mode", MODES)
def test_rules_come_with_the_start_and_go_with_the_stop(service, mode):
    service.intercept(mode=mode)
    assert service.start() and service.site.intercepts()
    service.stop()
    assert not service.has_rules() and service.answer() == FROM_CHOSEN[4]


def test_policy_that_intercepts_nothing_only_removes_stale_rules(service):
    service.intercept()
    service.gateway.run(BINARY, "firewall", "apply", "-c", POLICY)
    service.write_policy()
    assert service.start() and not service.has_rules() and service.answer() == FROM_CHOSEN[4]
    service.end(signal.SIGKILL, "signal")
    assert "rules stay" not in service.log.read_text()


def test_block_holds_through_a_crash_and_a_failed_start(service):
    service.intercept()
    assert service.start()
    service.end(signal.SIGKILL, "watchdog")
    assert service.has_rules() and "dnsweir firewall remove" in service.log.read_text()
    service.intercept({"rulez": []})
    assert not service.start() and service.site.is_unanswered(CHOSEN[4])
    service.intercept()
    assert service.start() and service.answer() == FROM_UPSTREAM
    service.end(signal.SIGTERM, "success")  # a signal from outside skips ExecStop
    assert not service.has_rules()


def test_crash_under_bypass_removes_the_rules(service):
    service.intercept(on_failure="bypass")
    assert service.start() and service.answer() == FROM_UPSTREAM
    service.end(signal.SIGKILL, "signal")
    assert not service.has_rules() and service.answer() == FROM_CHOSEN[4]


@pytest.mark.parametrize("control", [{}, {"control": "/run/dnsweir/control"}], ids=["hup", "ctl"])
def test_reload_is_checked_and_a_mistake_hinders_no_stop(service, control):
    service.intercept(control)
    assert service.start()
    service.intercept({"rules": BLOCK_ALL, **control})
    assert service.reload(), service.log.read_text()
    wait_until(lambda: service.answer() == ["192.0.2.99"], "the new policy")
    service.intercept({"rulez": []})
    assert not service.reload() and service.answer() == ["192.0.2.99"]
    service.stop()
    assert not service.has_rules()


def test_without_the_capability_only_interception_fails(site):
    require("setpriv")
    site.prefix = [*site.gateway.enter, "setpriv", "--bounding-set=-net_admin"]
    site.policy("off")
    assert site.firewall("sync") == site.firewall("stopped") == ""
    site.policy("redirect")
    assert site.try_firewall("sync").returncode == 1


def analyze(folder, *words):
    require("systemd-analyze")
    (folder / "dnsweir.service").write_text(UNIT)
    return subprocess.run(["systemd-analyze", *words, folder / "dnsweir.service"], text=True,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=60)


def test_systemd_finds_no_fault(tmp_path):
    result = analyze(tmp_path, "verify", "--man=no")
    assert result.returncode == 0 and "dnsweir" not in result.stdout, result.stdout
    assert (setting("Type"), setting("Restart")) == (["notify"], ["on-failure"])
    assert setting("WatchdogSec")


def test_exposure_is_low(tmp_path):
    result = analyze(tmp_path, "security", "--offline=true", "--threshold=30")
    assert result.returncode == 0, result.stdout
