"""Installs the package into a clean Debian root under systemd, and uses it as the README says.

Usage: deb_check.py DEB [MIRROR], as root. The mirror is by default the one that apt uses here.
The root boots as the gateway of a private network, in a container that is thrown away.

     client                      gateway                    internet
  192.168.1.2 ------ br-lan 192.168.1.1   192.0.2.1 ------ 192.0.2.53     the README's upstream
                                                           203.0.113.53   the client's own choice
"""
import contextlib
import os
import pathlib
import platform
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time

import dns.message
import dns.rcode

from harness.client import Client, answers_of, query, wait_until
from harness.netns import Network
from harness.upstream import Upstream

README = pathlib.Path(__file__).parents[2] / "README.md"
UPSTREAM, CHOSEN = "192.0.2.53", "203.0.113.53"
PROTECTED, DIRECT = "192.0.2.101", "192.0.2.102"  # what each of them answers
POLICY = "/etc/dnsweir/dnsweir.json"
TIMEOUT = 90


def run(*words, text=""):
    result = subprocess.run(list(map(str, words)), input=text, text=True, timeout=900,
                            stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    assert result.returncode == 0, f"{words}\n{text}\n{result.stdout}"
    return result.stdout


def step(title):
    print("==", title, flush=True)


def make_root(root, deb, mirror):
    """The package's dependencies are only downloaded, since the container reaches no mirror."""
    suite = platform.freedesktop_os_release()["VERSION_CODENAME"]
    mirror = mirror or run("apt-get", "indextargets", "--format", "$(REPO_URI)", "Origin: Debian",
                           "Identifier: Packages", f"Codename: {suite}").split()[0]
    run("debootstrap", "--variant=minbase", "--include=systemd,systemd-sysv", suite, root, mirror)
    (root / "srv/build").mkdir()
    shutil.copy(deb, root / "srv/build")
    for words in ["update"], ["install", "-y", "--download-only", f"/srv/build/{deb.name}",
                              "logrotate"]:
        run("chroot", root, "apt-get", *words)
    (root / "etc/apt/apt.conf.d/answers").write_text(
        'APT::Get::Assume-Yes "true"; Binary::apt::APT::Keep-Downloaded-Packages "true";\n')


def make_later_version(deb, folder, target):
    run("dpkg-deb", "--raw-extract", deb, folder)
    control = folder / "DEBIAN/control"
    control.write_text(re.sub(r"(?m)^Version: .*", r"\g<0>+later", control.read_text()))
    run("dpkg-deb", "--build", folder, target)


class Gateway:
    """The booted root, and the hosts around it."""

    def __init__(self, stack, folder, root):
        network = stack.enter_context(Network(folder))
        self.client, host, internet = map(network.host, ("client", "gateway", "internet"))
        self.host = host
        network.link(self.client, ["192.168.1.2/24"], host, [])
        network.link(host, ["192.0.2.1/24"], internet, [UPSTREAM + "/24", CHOSEN + "/32"])
        host.ip("link add br-lan up type bridge", "link set to-client master br-lan",
                "address add 192.168.1.1/24 dev br-lan", f"route add default via {UPSTREAM}")
        host.sysctl("net.ipv4.ip_forward", 1)
        self.client.ip("route add default via 192.168.1.1")
        internet.ip("route add default via 192.0.2.1")
        for address, answer in (UPSTREAM, PROTECTED), (CHOSEN, DIRECT):
            server = Upstream(lambda asked, answer=answer: asked.answer(address=answer),
                              address=(address, 53), make_socket=internet.socket)
            stack.callback(server.stop)
        self._boot(stack, root, folder / "console")

    def _boot(self, stack, root, console):
        no_manager = [] if os.path.isdir("/run/systemd/system") else ["--keep-unit"]
        with console.open("w") as log:
            container = subprocess.Popen(
                ["systemd-nspawn", "--boot", f"--directory={root}", "--register=no", *no_manager,
                 f"--network-namespace-path=/proc/{self.host.pid}/ns/net", "--resolv-conf=off",
                 "--link-journal=no", "--capability=CAP_NET_ADMIN", "--console=read-only"],
                stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        stack.callback(container.wait, TIMEOUT)
        stack.callback(container.terminate)

        def init():
            assert container.poll() is None, console.read_text()
            children = subprocess.run(["pgrep", "-xP", str(container.pid), "systemd"],
                                      capture_output=True, text=True).stdout.split()
            return [pid for pid in children
                    if os.path.exists(f"/proc/{pid}/root/run/systemd/private")]
        [self._init] = wait_until(init, "the boot", TIMEOUT)
        self.sh("systemctl is-system-running --wait || true")

    def sh(self, script):
        return run("nsenter", f"--target={self._init}", "--all", "env", "-i",
                   "PATH=/usr/sbin:/usr/bin:/sbin:/bin", "DEBIAN_FRONTEND=noninteractive",
                   "bash", "-ec", "cd /srv\n" + script).strip()

    def show(self, name):
        return self.sh(f"systemctl show --value -p {name} dnsweir")

    def has_rules(self):
        return "dnsweir" in self.host.run("nft", "list", "ruleset").lower()

    def ask(self, name="www.example", kind=socket.SOCK_DGRAM, timeout=2):
        """The address or the error that the client gets, or None."""
        with self.client.socket(socket.AF_INET, kind) as sock, contextlib.suppress(OSError):
            sock.settimeout(timeout)
            sock.connect((CHOSEN, 53))
            client = Client(sock)
            client.send(query(name))
            if wire := client.receive_wire():
                reply = dns.message.from_wire(wire)
                return (answers_of(reply) or [dns.rcode.to_text(reply.rcode())])[0]

    @contextlib.contextmanager
    def watching(self):
        """Asks all the while, and reports what the client went through."""
        answers, done = [], threading.Event()

        def keep_asking():
            end = time.monotonic() + TIMEOUT
            while not done.wait(0.01) and time.monotonic() < end:
                answers.append((self.ask(timeout=0.1), time.monotonic()))
        thread = threading.Thread(target=keep_asking)
        thread.start()
        try:
            yield
            wait_until(lambda: answers[-1][0] == PROTECTED, "interception")
        finally:
            done.set()
            thread.join()
        answered = [when for answer, when in answers if answer]
        direct = [when for answer, when in answers if answer == DIRECT] or [0]
        gap = max(b - a for a, b in zip(answered, answered[1:]))
        print(f"   longest silence {gap:.2f} s; unprotected for {direct[-1] - direct[0]:.2f} s")
        assert gap < 2


def follow_readme(gateway):
    [install, recipe] = re.findall(r"```sh\n(.*?)```", README.read_text(), re.DOTALL)[:2]
    step("install: it runs, and intercepts nothing")
    gateway.sh(f"echo nameserver {UPSTREAM} >/etc/resolv.conf")
    gateway.sh("sudo() { \"$@\"; }\n" + re.sub(r"(?m)^\./bootstrap deb.*", "", install))
    assert gateway.show("ActiveState") == "active" and gateway.show("UnitFileState") == "enabled"
    assert gateway.ask("ads.example") == DIRECT and not gateway.has_rules()
    gateway.sh("dnsweir query udp://127.0.0.1:5300 www.example; dnsweir ctl status")

    step("the README's recipe")
    print(gateway.sh(recipe))
    for kind in socket.SOCK_DGRAM, socket.SOCK_STREAM:
        assert gateway.ask("www.example", kind) == PROTECTED
        assert gateway.ask("ads.example", kind) == gateway.ask("x.onion", kind) == "NXDOMAIN"
    assert gateway.sh(f"stat -c %U /proc/{gateway.show('MainPID')}") == "dnsweir"


def edit(gateway, key):
    gateway.sh(f"sed -i '1s|$|{key},|' {POLICY}")


def check_reload_and_log(gateway):
    step("reload, with and without a mistake")
    gateway.sh(f"sed -i s/ads.example/spy.example/ {POLICY}; systemctl reload dnsweir")
    assert gateway.ask("spy.example") == "NXDOMAIN"
    gateway.sh(f"sed -i s/nxdomain/nxdomian/ {POLICY}; ! systemctl reload dnsweir")
    assert gateway.ask("spy.example") == "NXDOMAIN"
    gateway.sh(f"sed -i s/nxdomian/nxdomain/ {POLICY}")

    step("a log file, and its rotation")
    log = "/var/log/dnsweir/dnsweir.log"
    edit(gateway, f'"log": {{"target": "{log}"}}')
    gateway.sh("apt-get install logrotate; systemctl restart dnsweir")
    wait_until(lambda: "ready" in gateway.sh(f"cat {log}"), "the log")
    gateway.sh("logrotate --force /etc/logrotate.d/dnsweir")
    wait_until(lambda: gateway.ask("spy.example") and "spy" in gateway.sh(f"cat {log}"), "new log")


def check_modes(gateway):
    step("each mode within the unit's limits")
    gateway.sh(f"cp {POLICY} saved.json")
    for mode in "tproxy", "nfqueue", "redirect":  # on a bridge, tproxy can need port 53
        gateway.sh(f"""sed 's/"interfaces"/"mode": "{mode}", "port": 53, &/' saved.json >{POLICY}
                       systemctl restart dnsweir""")
        assert gateway.ask() == gateway.ask(kind=socket.SOCK_STREAM) == PROTECTED


def check_failures(gateway):
    def fail(signal):
        """Returns what the client got until the service was back."""
        before, answers = gateway.show("MainPID"), set()
        gateway.sh(f"kill -{signal} {before}")
        wait_until(lambda: answers.add(gateway.ask(timeout=0.1)) or time.sleep(0.1) or (
            gateway.show("MainPID") != before and gateway.show("SubState") == "running"),
            "the restart", TIMEOUT)
        assert gateway.ask() == PROTECTED
        return answers

    step("a crash under block: nothing escapes")
    assert DIRECT not in fail("KILL")
    step("a hang: the watchdog ends it")
    assert DIRECT not in fail("STOP")
    assert "result 'watchdog'" in gateway.sh("journalctl -u dnsweir")
    step("a crash under bypass: the client is answered meanwhile")
    gateway.sh(f"""sed -i 's/"interfaces"/"on_failure": "bypass", &/' {POLICY}
                   systemctl restart dnsweir""")
    assert DIRECT in fail("KILL")
    step("a stop")
    gateway.sh(f"cp saved.json {POLICY}; systemctl restart dnsweir; systemctl stop dnsweir")
    assert gateway.ask() == DIRECT and not gateway.has_rules()
    gateway.sh("systemctl start dnsweir")


def check_upgrade(gateway):
    step("an upgrade keeps the edited policy")
    policy, before = gateway.sh(f"cat {POLICY}"), gateway.show("MainPID")
    with gateway.watching():
        gateway.sh("apt-get install ./later.deb")
    assert gateway.sh(f"cat {POLICY}") == policy and gateway.ask("spy.example") == "NXDOMAIN"
    assert gateway.show("MainPID") != before

    step("an upgrade that refuses the policy leaves the old proxy running")
    before = gateway.show("MainPID")
    edit(gateway, '"rulez": 1')
    assert "rulez" in gateway.sh("dpkg -i later.deb")
    assert gateway.show("MainPID") == before and gateway.ask() == PROTECTED


def check_purge(gateway):
    def purge():
        gateway.sh("apt-get purge dnsweir")
        left = gateway.sh("""find /etc /usr /var /run -name '*dnsweir*' ! -path '/run/systemd/*'
                             grep dnsweir /etc/passwd /etc/group || true""")
        assert left == "", left

    step("removal takes out the rules that a crash left, and a purge all else")
    gateway.sh(f"kill -KILL {gateway.show('MainPID')}")
    wait_until(lambda: gateway.show("NRestarts") != "0", "a failed start", TIMEOUT)
    assert gateway.has_rules()
    gateway.sh(f"apt-get remove dnsweir; test -f {POLICY}")
    assert gateway.ask() == DIRECT and not gateway.has_rules()
    purge()

    step("install without a usable resolv.conf")
    assert "no upstream" in gateway.sh(": >/etc/resolv.conf; apt-get install ./later.deb")
    assert gateway.ask() == DIRECT
    purge()


def main(deb, mirror=None):
    deb = pathlib.Path(deb).resolve()
    with contextlib.ExitStack() as stack:
        folder = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/var/tmp")))
        root = folder / "root"
        step("debootstrap")
        make_root(root, deb, mirror)
        make_later_version(deb, folder / "later", root / "srv/later.deb")
        gateway = Gateway(stack, folder, root)
        try:
            for check in (follow_readme, check_reload_and_log, check_modes, check_failures,
                          check_upgrade, check_purge):
                check(gateway)
        except AssertionError:
            print(gateway.sh("journalctl -n 30 -u dnsweir"))
            raise
    print("The package works.")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3) or os.geteuid() != 0:
        sys.exit(__doc__)
    main(*sys.argv[1:])
