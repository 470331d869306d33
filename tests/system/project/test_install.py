"""What `make install` installs: files, manual pages, completion, and the binary's hardening."""
import json
import os
import platform
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from harness.netns import require
from harness.proxy import BINARY

SOURCE = Path(__file__).parents[3]
BUILD = Path(BINARY).parent


def output(*words, **options):
    return subprocess.run(words, check=True, text=True, stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT, timeout=120, **options).stdout


def make(target, root):
    if not (BUILD / "Makefile").exists():
        pytest.skip("the binary is not in its build folder")
    # Plain `install` would build newer sources, in several tests at once and under the others.
    targets = ["install-exec-am", "install-data-am"] if target == "install" else [target]
    output("make", "-C", BUILD, "-o", "dnsweir", "-o", "Makefile", *targets, f"DESTDIR={root}",
           env={**os.environ, "MAKEFLAGS": ""})


def files_in(root):
    return [path for path in root.rglob("*") if path.is_file()]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """installed(end) is the one file whose path ends so."""
    root = tmp_path_factory.mktemp("root")
    make("install", root)

    def find(end):
        [path] = [path for path in files_in(root) if path.match(end)]
        return path
    return find


def help_of(*command):
    return output(BINARY, *command, "--help")


def commands():
    return ["run", *re.findall(r"(?m)^ +dnsweir ([a-z]+)", help_of())]


def verbs_of(command):
    found = re.findall(rf"dnsweir {command} ([a-z|]+)", help_of(command))
    return {verb for verbs in found for verb in verbs.split("|")}


def options_of(command):
    return set(re.findall(r"--[a-z][a-z-]*", help_of(command))) | {"--help"}


def keys_of(schema):
    if isinstance(schema, dict):
        yield from schema.get("properties", ())
        schema = list(schema.values())
    for part in schema if isinstance(schema, list) else ():
        yield from keys_of(part)


def test_installed_files_are_complete_and_filled_in(installed):
    for name in "special-use.json", "dnsweir.schema.json":
        assert installed("dnsweir/" + name).read_bytes() == (SOURCE / "rules" / name).read_bytes()
    for example in (SOURCE / "rules" / "examples").iterdir():
        assert os.access(installed("examples/" + example.name), os.X_OK) == \
            os.access(example, os.X_OK)
    for end in "system/dnsweir.service", "dnsweir/dnsweir.json", "man8/*", "man5/*":
        assert not re.search(r"@\w+@", installed(end).read_text())
    assert ": ok" in output(installed("sbin/dnsweir"), "check", "-c",
                            installed("examples/home.json"), cwd="/")


def test_policy_survives_install_and_uninstall(tmp_path):
    path = re.search(r"by default (/\S+),", help_of())[1]
    policy = tmp_path / path[1:]
    policy.parent.mkdir(parents=True)
    policy.write_text("mine")
    make("install", tmp_path)
    [unit] = tmp_path.rglob("dnsweir.service")
    assert f"run -c {path}\n" in unit.read_text()
    make("uninstall", tmp_path)
    assert files_in(tmp_path) == [policy] and policy.read_text() == "mine"


def test_first_policy_intercepts_nothing_and_its_comments_work(installed, rig):
    text = installed("dnsweir/dnsweir.json").read_text()
    assert set(json.loads(re.sub(r"(?m)^ *//.*", "", text))) == {"$schema", "user", "control"}
    text = text.replace('// "', '"').replace('"dnsweir"', '"nobody"')
    (rig.folder / "policy.json").write_text(re.sub(r"/(run|var/lib)/dnsweir/", "", text))
    result = rig.command("check", "-c", "policy.json")
    assert (result.returncode, result.stderr) == (0, "")


def rendered(page):
    require("groff")
    assert output("groff", "-man", "-ww", "-z", page) == ""
    return output("groff", "-man", "-Tascii", "-P-cbou", page)


def test_manual_has_every_command_and_option(installed):
    text = rendered(installed("man8/dnsweir.8"))
    for command in commands():
        for verb in verbs_of(command) or [""]:
            assert re.search(rf"(?m)^ +{command} *{verb}\b", text), (command, verb)
    assert set(re.findall(r"--[a-z][a-z-]*", text)) == set().union(*map(options_of, commands()))


def test_manual_has_every_policy_key(installed):
    page = installed("man5/dnsweir.json.5")
    assert rendered(page)
    headings = re.findall(r"(?m)^(?:\.TP\n\.BR?|\.SS) (.*)", page.read_text())
    assert set(re.findall(r"[$\w]+", " ".join(headings))) == \
        set(keys_of(json.loads(installed("dnsweir.schema.json").read_text())))


@pytest.fixture
def complete(installed, tmp_path):
    """complete(*words) is what bash offers for the last word."""
    def offered(*words):
        return set(output("bash", "--norc", "-c", f"""
            . {shlex.quote(str(installed("completions/dnsweir")))}
            COMP_WORDS=(dnsweir "$@") COMP_CWORD=$#
            $(complete -p dnsweir | cut -d' ' -f3)
            printf '%s\\n' "${{COMPREPLY[@]}}"
            """, "bash", *words, cwd=tmp_path).splitlines()) - {""}
    return offered


def test_completion_offers_what_the_help_lists(complete):
    assert complete("") == set(commands())
    assert complete("--") == options_of("run")
    for command in commands():
        assert complete(command, "") == verbs_of(command)
        assert complete(command, "--") == options_of(command)


def test_completion_of_values(complete, tmp_path):
    (tmp_path / "my policy.json").touch()
    for words in (["-c", "m"], ["check", "--config", "="], ["check", "--config", "=", "my"],
                  ["anchors", "show", ""], ["qrp", "public", "m"]):
        assert complete(*words) == {"my policy.json"}
    assert complete("explain", "--interface", "l") >= {"lo"}
    assert complete("--upstream", "") == complete("qrp", "ds", "") == set()


def test_binary_is_hardened():
    require("readelf")
    elf = output("readelf", "--wide", "--segments", "--dynamic", "--dyn-syms", BINARY)
    assert re.search(r"Flags:.* NOW .*PIE", elf) and "GNU_RELRO" in elf and "TEXTREL" not in elf
    assert re.search(r"GNU_STACK.* RW +0x", elf) and "__stack_chk_fail" in elf
    # gcc notes its options in the debugging information.
    units = output("readelf", "--debug-dump=info", "--dwarf-depth=1", BINARY)
    for options in re.findall(r"GNU C11 .*", units):
        assert "-fstack-clash-protection" in options
        assert "-fcf-protection" in options or platform.machine() != "x86_64"
        if "-O2" in options and "__asan_init" not in elf:
            assert "printf_chk" in elf


def test_package_has_the_version_of_the_source():
    version = output(BINARY, "--version").split()[1]
    assert (SOURCE / "debian" / "changelog").read_text().startswith(f"dnsweir ({version})")


def test_tarball_has_every_header():
    """One that no Makefile.inc lists breaks only the tarball and the package."""
    listed = "".join(path.read_text() for path in SOURCE.glob("*/Makefile.inc")).split()
    headers = [str(path.relative_to(SOURCE)) for folder in ("include", "policy", "proxy")
               for path in (SOURCE / folder).rglob("*.h")]
    assert headers and not set(headers) - set(listed)
