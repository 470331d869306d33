"""The manual is true: its policies load, each guide keeps its promises, and its links resolve."""
import json
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from harness.certificates import Certificate
from harness.client import answers_of, error_of, error_text_of, extended_errors, query, wait_until
from harness.dnssec_tree import Tree, status
from harness.netns import require
from harness.ports import free_port
from harness.site import CHOSEN, CLIENT, EVERY_WAY, FROM_UPSTREAM, GATEWAY, WAN
from harness.upstream import ADDRESS, BACKUP, hold

TOP = Path(__file__).parents[3]
README = TOP / "README.md"
GUIDES = sorted((TOP / "docs/guides").glob("*.md"))
HOME, OFFICE, ENCRYPTED, TROUBLESHOOTING = (
    TOP / "docs/guides" / f"{name}.md"
    for name in ("home-gateway", "office-split-zone", "encrypted-upstreams", "troubleshooting"))
BLOCKED, PROHIBITED, NO_REACHABLE_AUTHORITY, NETWORK_ERROR = 15, 18, 22, 23

pytestmark = pytest.mark.usefixtures("open_folder")  # its path is short enough for `control`


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


def policies(page):
    """The JSON blocks, and what a shell block writes with <<'END'."""
    return blocks(page, "json") + re.findall(r"(?ms)<<'END'\n(.*?)^END$", page.read_text())


def install(rig, page, index=0, swaps=(), edit=lambda policy: None):
    """Writes a page's policy and lists into the rig's folder, and returns the policy's path.

    `swaps` replace examples in its text, and `edit` may change the parsed result.
    """
    text = re.sub(r"/(run|var/lib)/dnsweir/", "", policies(page)[index])
    for example, actual in dict(swaps).items():
        assert example in text
        text = text.replace(example, actual)
    policy = json.loads(text)
    assert policy.pop("user", "dnsweir") == "dnsweir"  # only the package makes that account
    edit(policy)
    for block in blocks(page, "text"):
        if name := re.match(r"# (\S+)\n", block):
            (rig.folder / name[1]).write_text(block)
    path = rig.folder / "dnsweir.json"
    path.write_text(json.dumps(policy))
    return path


def on_loopback(rig, page, index=0, swaps=(), prefix=(), **keys):
    port = free_port()
    path = install(rig, page, index, swaps,
                   lambda policy: policy.update(listen=f"127.0.0.1:{port}", **keys))
    return rig.launch("-c", path, port=port, prefix=prefix)


def on_gateway(site, page, edit=lambda policy: None):
    site.policy_path = install(site.rig, page, 0, {"br-lan": "to-client"}, edit)
    site.internet.ip(f"route add 192.168.1.0/24 via {WAN[4]}")  # for queries that go direct
    proxy = site.start()
    site.firewall("sync")
    return proxy


def address_of(upstream):
    return upstream.url.split("//")[1]


def reply_to(site, name, server=CHOSEN[4], transport="udp", rdtype="A", **where):
    with site.connect(server, transport, **where) as client:
        return client.ask(query(name, rdtype))


def refusal(reply):
    return status(reply), error_of(reply), error_text_of(reply)


def states(proxy):
    return [server["state"] for server in proxy.status()["upstreams"]]


def test_every_guide_is_tested_and_listed():
    assert set(GUIDES) == {HOME, OFFICE, ENCRYPTED, TROUBLESHOOTING}
    assert all(f"docs/guides/{guide.name}" in README.read_text() for guide in GUIDES)


@pytest.mark.parametrize("page", [README, *GUIDES], ids=lambda page: page.stem)
def test_every_policy_loads_without_a_warning(rig, page):
    assert policies(page)
    for index in range(len(policies(page))):
        # A fragment without upstreams must not depend on this host's resolv.conf.
        path = install(rig, page, index,
                       edit=lambda policy: policy.setdefault("upstreams", {"default": ADDRESS}))
        result = rig.command("check", "-c", path)
        assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.stem)
def test_commands_print_what_the_guide_shows(rig, page):
    path = install(rig, page)
    shown = re.findall(r"(?m)^\$ dnsweir (.*)\n((?:[^$].*\n)*)", "".join(blocks(page, "console")))
    assert shown
    for command, output in shown:
        printed = rig.command(*shlex.split(command), "-c", path).stdout
        assert printed.replace(str(rig.folder), "/etc/dnsweir") == output


def test_readme_gateway(site):
    site.server("192.0.2.53", FROM_UPSTREAM)
    proxy = on_gateway(site, README)
    assert site.intercepts()
    assert refusal(reply_to(site, "ads.example")) == ("NXDOMAIN", BLOCKED, "ads")
    assert states(proxy) == ["up"]


@pytest.fixture
def home(site):
    """The site with the guide's provider, and dnsmasq on the gateway."""
    require("dnsmasq")
    site.provider = site.server("192.0.2.53", FROM_UPSTREAM)
    settings = re.findall(r"`((?:domain|local)=\S+)`", HOME.read_text())
    log = site.gateway.start(
        "dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts",
        "--host-record=nas.lan,192.168.1.9", *("--" + setting for setting in settings))
    wait_until(lambda: "started" in log.read_text(), "dnsmasq")
    return site


def test_home_gateway_intercepts_and_blocks_until_it_is_stopped(home):
    proxy = on_gateway(home, HOME)
    assert home.intercepts()
    for name in "ads.example", "www.tracker.example":
        assert refusal(reply_to(home, name)) == ("NXDOMAIN", BLOCKED, "ads")
    assert answers_of(reply_to(home, "shop.tracker.example")) == FROM_UPSTREAM
    assert set(home.provider.names()) == {"www.example", "shop.tracker.example"}
    assert {rule["rule"]: rule["hits"] for rule in proxy.status()["rules"]}["ads"] == 2
    assert not home.chosen[4].queries

    home.firewall("stopped")
    assert status(reply_to(home, "ads.example")) == "NOERROR"
    assert home.chosen[4].names() == ["ads.example"]


def test_home_gateway_keeps_local_names_but_not_for_guests(home):
    guest = home.network.host("guest")
    home.network.link(guest, ["192.168.2.2/24", "2001:db8:3::2/64"],
                      home.gateway, ["192.168.2.1/24", "2001:db8:3::1/64"])
    home.gateway.ip("link set to-guest down", "link set to-guest name br-guest up",
                    "address replace 2001:db8:3::1/64 dev br-guest nodad")
    on_gateway(home, HOME)
    for family, transport in EVERY_WAY:
        assert home.ask(GATEWAY[family], transport, "nas.lan") == ["192.168.1.9"]
    assert answers_of(reply_to(home, "9.1.168.192.in-addr.arpa", rdtype="PTR")) == ["nas.lan."]
    for gateway in "192.168.2.1", "2001:db8:3::1":
        reply = reply_to(home, "nas.lan", gateway, host=guest)
        assert refusal(reply) == ("NXDOMAIN", BLOCKED, "guests")
    assert not home.provider.queries


def test_home_gateway_loses_local_names_without_their_rule(home):
    assert home.ask(GATEWAY[4], name="nas.lan") == ["192.168.1.9"]
    on_gateway(home, HOME, lambda policy: policy.pop("rules"))
    assert home.ask(GATEWAY[4], name="nas.lan") == FROM_UPSTREAM


@pytest.mark.parametrize("families, over_ipv6", [((4, 6), "NXDOMAIN"), ((4,), "NOERROR")])
def test_home_rule_for_a_device_needs_both_of_its_addresses(home, families, over_ipv6):
    [rule] = json.loads(policies(HOME)[1])["rules"]
    assert [":" in address for address in rule["match"]["client"]] == [False, True]
    rule["match"]["client"] = [CLIENT[family] for family in families]
    on_gateway(home, HOME, lambda policy: policy["rules"].insert(0, rule))
    assert status(reply_to(home, "video.example", CHOSEN[4])) == "NXDOMAIN"
    assert status(reply_to(home, "video.example", CHOSEN[6])) == over_ipv6


STAFF, VISITOR, STRANGER = "127.1.2.3", "127.9.0.7", "127.0.0.1"


@pytest.fixture
def office(rig, upstream, backup):
    """office(edit) starts the guide's policy: a signed tree outside, and two servers inside."""
    tree = rig.enter_context(Tree(rig.folder, [], records="www A 192.0.2.80\n"))
    port = free_port()
    swaps = {"10.1.0.1:53": f"127.0.0.1:{port}", '"192.0.2.53", "192.0.2.54"': f'"{tree.url}"',
             "10.1.0.10": address_of(upstream), "10.1.0.11": address_of(backup),
             "10.1.0.0/16": "127.1.0.0/16", "10.9.0.0/24": "127.9.0.0/24",
             '"validate": true': f'"validate": true, "trust_anchors": "{tree.anchor}"'}
    return lambda edit=lambda policy: None: rig.launch(
        "-c", install(rig, OFFICE, 0, swaps, edit), port=port)


def test_office_splits_the_zone_by_client(office, upstream, backup):
    backup.handler = hold  # on a busy host, a hedged query must not win
    proxy = office()
    inside = ["wiki.corp.example", "10.0.1.10.in-addr.arpa"]
    for name in inside:
        assert answers_of(proxy.ask(name, source=STAFF)) == [ADDRESS]
        assert refusal(proxy.ask(name, source=VISITOR)) == ("REFUSED", PROHIBITED, "not-staff")
    for client in STAFF, VISITOR:
        public = proxy.ask(query("www.example", want_dnssec=True), source=client)
        assert status(public) == "NOERROR AD" and "192.0.2.80" in answers_of(public)
    assert status(proxy.ask(source=STRANGER)) == "REFUSED"
    assert set(upstream.names()) == set(inside)
    assert states(proxy)[:2] == ["up", "up"]


def test_office_never_asks_the_provider_for_internal_names(office, upstream, backup):
    proxy = office()
    upstream.stop()
    assert answers_of(proxy.ask("wiki.corp.example", source=STAFF)) == [BACKUP]
    backup.stop()
    assert status(proxy.ask("mail.corp.example", source=STAFF)) == "SERVFAIL"  # not its NXDOMAIN


def test_office_zone_fails_validation_unless_it_is_marked_insecure(office):
    proxy = office(lambda policy: policy["rules"][0].pop("dnssec"))
    assert status(proxy.ask("wiki.corp.example", source=STAFF)) == "SERVFAIL"


@pytest.fixture
def resolver(tls):
    """resolver(**options) starts a TLS server with the guide's name. `system` trusts its CA."""
    def start(**options):
        return tls.upstream(start.certificate, **options)
    start.certificate = tls.ca.issue(["dns.example.net"])
    start.system = ["env", f"SSL_CERT_FILE={tls.ca.cert_file}"]
    return start


def encrypting(rig, resolver, first, second, clear):
    return on_loopback(rig, ENCRYPTED, prefix=resolver.system, swaps={
        "tls://192.0.2.54": first.url, "tls://192.0.2.55": second.url, "192.0.2.53": clear.url})


def test_encrypted_upstreams_send_only_the_time_servers_in_the_clear(rig, resolver, upstream):
    first, second = resolver(), resolver(handler=hold)  # a hedged query must not win
    proxy = encrypting(rig, resolver, first, second, upstream)
    for name in "a.example", "0.pool.ntp.org":
        assert answers_of(proxy.ask(name)) == [ADDRESS]
    assert set(first.names()) == {"a.example"} and states(proxy)[0] == "up"
    second.handler = lambda asked: asked.answer(address=BACKUP)
    first.stop()
    assert answers_of(proxy.ask("b.example")) == [BACKUP]
    second.stop()
    assert status(proxy.ask("c.example")) == "SERVFAIL"
    assert set(upstream.names()) == {"0.pool.ntp.org"}


def test_encrypted_upstreams_explain_a_wrong_certificate(rig, tls, resolver, upstream):
    impostor = tls.upstream()
    proxy = encrypting(rig, resolver, impostor, tls.upstream(), upstream)
    assert status(proxy.ask()) == "SERVFAIL"
    proxy.wait_for("upstream_tls_failed", cause="wrong_name")
    assert not impostor.queries and not upstream.queries


def test_encrypted_upstream_by_its_host_name(rig, resolver, make_upstream):
    server = resolver()
    bootstrap = make_upstream(lambda asked: asked.answer(address="127.0.0.1"))
    proxy = on_loopback(rig, ENCRYPTED, 1, prefix=resolver.system, swaps={
        "192.0.2.53": bootstrap.url, "dns.example.net": f"dns.example.net:{server.port}"})
    assert answers_of(proxy.ask()) == [ADDRESS]
    assert set(bootstrap.names()) == {"dns.example.net"}


def test_encrypted_upstream_by_the_pin_that_the_guide_prints(rig, tls):
    require("openssl")
    certificate = Certificate(rig.folder, days=(10, 20))  # as if the clock were behind
    [command] = [block for block in blocks(ENCRYPTED, "sh") if "openssl" in block]
    pin = subprocess.check_output(command.replace("cert.pem", certificate.cert_file), shell=True,
                                  text=True, timeout=30).strip()
    mistyped = subprocess.run(command.replace("cert.pem", "/nowhere"), shell=True,
                              capture_output=True, timeout=30)
    assert mistyped.returncode != 0 and not mistyped.stdout
    [example] = re.findall(r'"pins": \["(.*?)"', policies(ENCRYPTED)[2])
    proxy = on_loopback(rig, ENCRYPTED, 2,
                        {"tls://192.0.2.54": tls.upstream(certificate).url, example: pin})
    assert answers_of(proxy.ask()) == [ADDRESS]


def test_troubleshooting_finds_and_mends_a_block(site):
    provider = site.server("192.0.2.53", FROM_UPSTREAM)
    proxy = on_gateway(site, TROUBLESHOOTING)
    assert refusal(reply_to(site, "shop.ads.example")) == ("NXDOMAIN", BLOCKED, "ads")
    assert proxy.reload(**json.loads(policies(TROUBLESHOOTING)[1]))["event"] == "reloaded"
    assert answers_of(reply_to(site, "shop.ads.example")) == FROM_UPSTREAM

    special_use = reply_to(site, "printer.local")
    assert (status(special_use), extended_errors(special_use)) == ("NXDOMAIN", [])
    provider.handler = lambda asked: asked.answer(address="192.168.1.9")
    assert refusal(reply_to(site, "private.example")) == ("NODATA", BLOCKED, "rebinding")
    proxy.wait_for("policy", rule="rebinding")


def test_troubleshooting_restores_interception_and_the_lans_dns(site):
    proxy = on_gateway(site, TROUBLESHOOTING)
    site.gateway.run("iptables", "-t", "nat", "-F")
    assert status(reply_to(site, "ads.example")) == "NOERROR"
    site.firewall("sync")
    assert status(reply_to(site, "ads.example")) == "NXDOMAIN"
    proxy.stop()
    assert proxy.ctl("status").returncode == 1 and site.is_unanswered(CHOSEN[4])
    site.firewall("remove")
    assert status(reply_to(site, "ads.example")) == "NOERROR"


def test_troubleshooting_finds_and_mends_an_upstream_without_tcp(site):
    site.server("192.0.2.53", FROM_UPSTREAM, tcp=False)
    proxy = on_gateway(site, TROUBLESHOOTING)
    reply = reply_to(site, "www.example")
    assert (status(reply), error_of(reply)) == ("SERVFAIL", NETWORK_ERROR)
    [table] = blocks(TROUBLESHOOTING, "text")
    assert table in proxy.ctl("status").stdout
    commands = re.findall(r"(?m)^dnsweir (query .*)", TROUBLESHOOTING.read_text())
    assert [site.gateway.attempt(site.rig.binary, *command.split()).returncode
            for command in commands] == [1, 0]

    assert proxy.reload(**json.loads(policies(TROUBLESHOOTING)[2]))["event"] == "reloaded"
    assert proxy.ctl("flush", "www.example").returncode == 0
    assert answers_of(reply_to(site, "www.example")) == FROM_UPSTREAM


def test_troubleshooting_names_the_error_of_a_silent_upstream(site):
    site.server("192.0.2.53", FROM_UPSTREAM).handler = hold
    on_gateway(site, TROUBLESHOOTING, lambda policy: policy.update(timeout=0.5))
    reply = reply_to(site, "www.example")
    assert status(reply) == "SERVFAIL"
    assert error_of(reply) in (NO_REACHABLE_AUTHORITY, NETWORK_ERROR)


def events_written_by(function, source):
    """The events of each call. One that passes its `event` on is followed to its own callers."""
    events = set()
    for call in re.finditer(rf'(?m)^ .*\b{function}\((?:[^(),]|\([^()]*\))+,\s*([^,]+),', source):
        if literal := re.fullmatch(r'"(\w+)"', call[1]):
            events.add(literal[1])
        else:
            caller = re.findall(r"(?m)^\w.*?(\w+)\(", source[:call.start()])[-1]
            passed_on = events_written_by(caller, source)
            assert passed_on, f"cannot tell which events {caller} writes"
            events |= passed_on
    return events


def test_logging_lists_the_events_that_are_never_summarised():
    source = "".join(path.read_text() for folder in ("proxy", "policy")
                     for path in (TOP / folder).rglob("*.c"))
    section = (TOP / "docs/logging.md").read_text().split("never summarised\n")[1].split("\n#")[0]
    # The logger appends log_dropped to its buffer directly.
    assert set(re.findall(r"`(\w+)`", section)) == {
        "log_dropped", *events_written_by("(?:LOG_EACH|log_event_each)", source)}


def prose_of(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text())


def anchors_of(page):
    """As GitHub makes them from headings."""
    anchors = []
    for heading in re.findall(r"(?m)^#+ (.*)", prose_of(page)):
        anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        repeats = sum(re.fullmatch(rf"{anchor}(-\d+)?", each) is not None for each in anchors)
        anchors.append(f"{anchor}-{repeats}" if repeats else anchor)
    return anchors


def test_every_link_resolves():
    pages = [README, TOP / "SECURITY.md", *(TOP / "docs").rglob("*.md")]
    links = [(page, link) for page in pages
             for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose_of(page))]
    broken = []
    for page, link in links:
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            broken.append(f"{page.relative_to(TOP)}: {link}")
    assert links and broken == []
