"""dnsweir firewall, on the network that harness/site.py draws."""
import collections
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from harness.netns import PATH, require
from harness.proxy import BINARY
from harness.site import CHOSEN, FROM_UPSTREAM, MODES, SETUPS

GUIDE = Path(__file__).parents[3] / "docs" / "interception.md"
DEMO = Path(__file__).parents[1] / "demo.py"
EVERYTHING = {"local": True, "exempt": ["10.1.0.0/16", "fd01::/64"]}
NATIVE_FIREWALL = """table inet mine {
    chain inbound {
        type filter hook input priority 0; policy drop;
        ct state established,related accept; meta l4proto icmpv6 accept
    }
}"""


def state(site, variant="nft"):
    commands = ["nft -s list ruleset", f"iptables-{variant}-save", f"ip6tables-{variant}-save",
                "ip -4 rule", "ip -6 rule", "ip -4 route list table all"]
    text = "".join(site.gateway.run(*command.split()) for command in commands)
    text += "".join(line for line in site.gateway.run(
        *"ip -6 route list table all".split()).splitlines() if "5353" in line)
    return re.sub(r"(?m)^#.*\n|\[\d+:\d+\]", "", text)


def unordered(text):
    return collections.Counter(text.splitlines())


def use_tools(site, **tools):
    """Puts each program, or shell script, first on the PATH of `firewall` under that name."""
    folder = site.gateway.folder / "tools"
    folder.mkdir(exist_ok=True)
    for name, body in tools.items():
        script = folder / name.replace("_", "-")
        script.write_text(f"#!/bin/sh\n{body}\n")
        script.chmod(0o755)
    site.prefix = [*site.gateway.enter, "env", f"PATH={folder}:{PATH}"]


def use_legacy(site):
    require("iptables-legacy")
    use_tools(site, **{f"{tool}_{verb}": f'exec {tool}-legacy-{verb} "$@"'
                       for tool in ("iptables", "ip6tables") for verb in ("save", "restore")})


@pytest.mark.parametrize("mode, backend", SETUPS)
@pytest.mark.parametrize("firewall", ["none", "default drop"])
def test_apply_is_idempotent_and_remove_restores(site, mode, backend, firewall):
    if firewall != "none":
        site.raise_firewall()
    site.policy(mode, {"backend": backend, **EVERYTHING})
    found = state(site)
    site.firewall("apply")
    applied = state(site)
    site.firewall("apply")
    assert state(site) == applied != found
    for _ in range(2):
        site.firewall("remove")
        assert state(site) == found


@pytest.mark.parametrize("mode", MODES)
def test_legacy_iptables(site, mode):
    use_legacy(site)
    site.raise_firewall("legacy")
    for tool in "iptables", "ip6tables":
        for table in "raw", "mangle":
            site.gateway.configure(f"{tool}-legacy -t {table} -S")  # a loaded table stays for good
    site.policy(mode, EVERYTHING)
    found = state(site, "legacy")
    site.firewall("apply")
    site.firewall("apply")
    site.start()
    assert site.intercepts() and site.gateway.run("nft", "list", "ruleset") == ""
    site.firewall("remove")
    assert state(site, "legacy") == found


def test_another_mode_or_backend_replaces_the_rules(site):
    site.raise_firewall()
    found, alone = state(site), {}
    for replacing in False, True:
        for mode, backend in SETUPS + SETUPS[:1]:
            site.policy(mode, {"backend": backend, "local": mode == "tproxy"})
            site.firewall("apply")
            now = unordered(state(site))
            assert alone.setdefault((mode, backend), now) == now
            if not replacing:
                site.firewall("remove")
    site.firewall("remove")
    assert state(site) == found


def test_simultaneous_applies_add_nothing_twice(site):
    site.policy("nfqueue")
    command = site.gateway.command(BINARY, "firewall", "apply", "-c", site.policy_path)
    for process in [subprocess.Popen(command, stdout=subprocess.DEVNULL) for _ in range(4)]:
        assert process.wait(30) == 0
    assert site.gateway.run("iptables", "-S", "INPUT").count("DNSWEIR_INPUT") == 1


def test_rules_added_meanwhile_survive_remove(site):
    site.policy("redirect")
    site.firewall("apply")
    site.gateway.run(*"iptables -t raw -A PREROUTING -s 10.7.7.7 -j DROP".split())
    site.gateway.run(*"iptables -P INPUT DROP".split())
    site.firewall("remove")
    left = site.gateway.run("iptables-save")
    assert "10.7.7.7" in left and ":INPUT DROP" in left and "DNSWEIR" not in left


@pytest.mark.parametrize("earlier", [None, "redirect"])
def test_failure_halfway_changes_nothing(site, earlier):
    if earlier:
        site.policy(earlier)
        site.firewall("apply")
    found = state(site)
    real = shutil.which("ip6tables-restore", path=PATH)
    use_tools(site, ip6tables_restore=f'sed s/TPROXY/MISSING/ | {real} "$@"')
    site.policy("tproxy", {"backend": "iptables"})
    result = site.try_firewall("apply")
    assert result.returncode == 1 and "ip6tables-restore failed" in result.stderr
    assert unordered(state(site)) == unordered(found)


def test_backend_that_works_is_chosen(site):
    use_tools(site, iptables_restore="echo no such table >&2; exit 1")
    site.policy("redirect")
    assert "with nftables" in site.firewall("apply")
    site.start()
    assert site.intercepts()


def test_nftables_queue_works_or_its_lack_is_explained(site):
    site.policy("nfqueue", {"backend": "nftables", **EVERYTHING}, workers=2)
    found = state(site)
    result = site.try_firewall("apply")
    if result.returncode == 0:
        site.start()
        assert site.intercepts()
        return
    assert "nft_queue" in result.stderr and state(site) == found
    script = site.gateway.folder / "rules.nft"
    script.write_text(re.sub(r"queue num 53-54", "counter", site.firewall("print")))
    site.gateway.run("nft", "-f", script)


@pytest.mark.parametrize("mode, backend", SETUPS)
def test_native_nftables_firewall_that_drops_by_default(site, mode, backend):
    script = site.gateway.folder / "mine.nft"
    script.write_text(NATIVE_FIREWALL)
    site.gateway.run("nft", "-f", script)
    found = state(site)
    site.policy(mode, {"backend": backend})
    site.firewall("apply")
    site.start()
    assert site.intercepts()
    site.firewall("remove")
    assert state(site) == found


@pytest.mark.parametrize("mode", MODES)
def test_printed_rules_do_the_same(site, mode):
    site.raise_firewall()
    site.policy(mode, EVERYTHING)
    found = state(site)
    script = site.firewall("print")
    assert state(site) == found
    site.gateway.run("env", "PATH=" + PATH, "sh", "-ec", script)
    site.start()
    assert site.intercepts()
    site.firewall("remove")
    assert "DNSWEIR" not in state(site)


@pytest.mark.parametrize("mode", MODES)
def test_hand_written_rules_of_the_guide(site, mode):
    site.raise_firewall()
    [script] = re.findall(rf"```sh\n# {mode}\n(.*?)```", GUIDE.read_text(), re.DOTALL)
    script = script.replace("br-lan", "to-client")
    for_ipv6 = script.replace("iptables", "ip6tables").replace("ip -4", "ip -6")
    site.gateway.run("env", "PATH=" + PATH, "sh", "-ec", script + for_ipv6)
    site.policy(mode)
    site.start()
    assert site.intercepts()


@pytest.mark.parametrize("verb", ["remove", "apply"])
def test_rules_leave_a_table_that_iptables_can_no_longer_read(site, verb):
    site.raise_firewall()
    site.policy("redirect")
    site.firewall("apply")
    site.gateway.run("nft", "add rule nat POSTROUTING ip saddr { 10.1.1.1, 10.2.2.2 } masquerade")
    site.policy("tproxy")
    site.firewall(verb)
    left = site.gateway.run("nft", "list table ip nat")
    assert "10.2.2.2" in left and "DNSWEIR" not in left


def test_remove_works_with_a_broken_policy(site):
    site.policy("tproxy")
    found = state(site)
    site.firewall("apply")
    site.policy_path.write_text("{")
    assert site.try_firewall("apply").returncode == 1
    site.firewall("remove")
    assert state(site) == found


@pytest.mark.parametrize("name", [
    "a b", "x;reboot", "$(id)", 'a"b', "a\nb", "-j", "", "*", "x" * 16])
def test_interface_name_that_could_be_syntax_is_refused(site, name):
    site.policy("redirect", {"interfaces": name})
    result = site.try_firewall("print")
    assert (result.returncode, result.stdout) == (1, "") and "intercept.interfaces" in result.stderr


def test_without_privilege_or_section_or_verb(site):
    require("setpriv")
    site.policy("redirect")
    site.prefix = [*site.gateway.enter, "setpriv", "--bounding-set=-net_admin"]
    assert site.firewall("print")
    for verb in "apply", "remove":
        assert "CAP_NET_ADMIN" in site.try_firewall(verb).stderr
    assert site.try_firewall("flush").returncode == 2
    site.policy("off")
    assert "nothing is intercepted" in site.try_firewall("print").stderr


def test_demo_shows_what_it_says(network):
    require("dig", "iptables", "nft")
    network.host("possible")
    output = subprocess.check_output([sys.executable, "-B", DEMO],
                                     text=True, timeout=60, env={**os.environ, "DNSWEIR": BINARY})
    for shown in (f"NOERROR {FROM_UPSTREAM[0]} from {CHOSEN[4]}#53", "saw 0 queries",
                  "10 queries on 1 connection", "saw it 0 times", "DO clear"):
        assert shown in output
