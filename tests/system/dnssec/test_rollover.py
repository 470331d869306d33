"""RFC 5011 on a virtual clock, the state file, telemetry and the sentinel."""
import itertools
import json
import struct

import dns.dnssec
import dns.edns
import dns.flags
import dns.rcode
import pytest

from harness.client import query, wait_until
from harness.clock import Clock, unix_time
from harness.proxy import NO_HEDGING
from harness.rolling_zone import DAY, KEY_TAG_OPTION, Key, RollingZone

START = unix_time("2027-01-01")


class Story:
    """A root that starts with the key `old`, and a proxy that is configured with it alone."""

    def __init__(self, rig, upstream):
        self.rig, self.upstream = rig, upstream
        self.old, self.new = Key(), Key()
        self.zone = upstream.handler = RollingZone(START, self.old)
        self.clock = Clock(rig.folder, START)
        (rig.folder / "state").mkdir()
        self.state_file = rig.folder / "state/anchors.json"
        self.numbers = itertools.count()
        self.proxy = None
        self.configure(self.old)

    def configure(self, *keys):
        (self.rig.folder / "anchor").write_text("".join(
            f". IN DS {dns.dnssec.make_ds('.', key.dnskey, 'SHA256')}\n" for key in keys))

    def start(self, prefix=(), workers=1, policy=(), **dnssec):
        self.proxy = self.rig.start(
            prefix=[*prefix, *self.clock.prefix], upstreams={"default": self.upstream.url},
            workers=workers, dnssec={"validate": True, "trust_anchors": "anchor", **dnssec},
            **dict(policy))
        return self.proxy

    def track(self, **options):
        self.start(state_file=str(self.state_file), **options)
        wait_until(self.refreshes, "the first refresh")

    def restart(self):
        self.proxy.stop()
        self.track()

    def refreshes(self):
        return [entry for entry in self.proxy.events()
                if entry["event"] in ("anchor_refreshed", "anchor_refresh_failed")]

    def pass_days(self, days, published=None, signers=None):
        """Returns the event that ends the refresh which then falls due."""
        seen = len(self.refreshes())
        self.zone.published = published or self.zone.published
        self.zone.signers = signers or self.zone.signers
        self.zone.now += int(days * DAY)
        self.clock.set(self.zone.now)
        return wait_until(lambda: self.refreshes()[seen:], "a refresh")[0]

    def changes(self):
        return [(int(entry["key_tag"]), entry["state"])
                for entry in self.proxy.events("anchor_changed")]

    def is_secure(self):
        reply = self.proxy.ask(query(f"name{next(self.numbers)}", want_dnssec=True))
        assert bool(reply.flags & dns.flags.AD) == (reply.rcode() == dns.rcode.NOERROR)
        return bool(reply.flags & dns.flags.AD)

    def trusts(self, key):
        answers = [self.proxy.ask(f"root-key-sentinel-{word}-ta-{key.tag:05}").rcode()
                   for word in ("is", "not")]
        assert sorted(answers) == [dns.rcode.NOERROR, dns.rcode.SERVFAIL]
        return answers[0] == dns.rcode.NOERROR

    def expect_after_restart(self, *marks):
        """Each of `marks` is a key and its letter."""
        self.proxy.stop()
        self.zone.signals.clear()
        self.track()
        marks = sorted((key.tag, mark) for key, mark in marks)
        trusted = [tag for tag, mark in marks if mark == "A"]
        wait_until(lambda: len(self.zone.signals) >= 2, "the telemetry")
        assert set(self.zone.signals) == {
            "".join(f"15_{tag}{mark}." for tag, mark in marks) + "_tat.",
            "_ta" + "".join(f"-{tag:04x}" for tag in trusted) + "."}
        assert self.zone.key_tags[-1] == [struct.pack(f"!{len(trusted)}H", *trusted)]
        assert self.is_secure()


@pytest.fixture
def story(rig, upstream):
    return Story(rig, upstream)


def test_whole_rollover_across_restarts(story):
    old, new = story.old, story.new
    story.track()
    story.expect_after_restart((old, "A"))
    story.pass_days(2, [old, new])
    story.expect_after_restart((old, "A"), (new, "P"))
    story.pass_days(29)
    assert not story.trusts(new) and not story.changes()
    story.pass_days(1)
    assert story.trusts(new) and story.changes() == [(new.tag, "accepted")]
    story.expect_after_restart((old, "A"), (new, "A"))
    story.pass_days(10, signers=[new])
    story.expect_after_restart((old, "A"), (new, "A"))
    story.pass_days(10, [old.revoked(), new], [old.revoked(), new])
    assert not story.trusts(old) and story.is_secure()
    story.expect_after_restart((old, "R"), (new, "A"))
    story.pass_days(10, [new], [new])
    story.expect_after_restart((old, "R"), (new, "A"))
    story.pass_days(30)
    assert story.changes() == [(old.tag, "removed")]
    story.expect_after_restart((new, "A"))
    story.zone.published = story.zone.signers = [old]
    story.restart()
    assert not story.is_secure()


def test_pending_key_is_not_trusted_and_starts_again_if_withdrawn(story):
    old, new = story.old, story.new
    story.zone.published = [old, new]
    story.track()
    story.pass_days(20, [old])
    story.pass_days(2, [old, new])
    story.pass_days(20)
    assert [state for _, state in story.changes()] == ["pending", "withdrawn", "pending"]
    assert story.pass_days(20, signers=[new])["event"] == "anchor_refresh_failed"
    assert not story.is_secure()
    assert "anchors fetch" in story.proxy.wait_for("dnssec_bogus")["cause"]


def test_missing_key_stays_trusted(story):
    old, new = story.old, story.new
    story.configure(old, new)
    story.track()
    assert story.changes() == [(new.tag, "missing")] and story.trusts(new)
    assert story.pass_days(100, [new], [new])["event"] == "anchor_refreshed"
    assert sorted(story.changes()[1:]) == sorted([(new.tag, "accepted"), (old.tag, "missing")])


def test_revocation_needs_the_keys_own_signature_and_voids_what_it_vouched_for(story):
    old, spare, planted = story.old, story.new, Key()
    story.configure(old, spare)
    story.zone.published = [old, spare, planted]
    story.track()
    story.pass_days(10, [old.revoked(), spare, planted], [spare])
    assert story.trusts(old)
    story.pass_days(10, signers=[old.revoked(), spare])
    story.pass_days(20)
    assert not story.trusts(old) and not story.trusts(planted)


@pytest.mark.parametrize("ttl, interval", [(60, 3600), (2 * DAY, DAY), (100 * DAY, 15 * DAY)])
def test_refresh_interval_follows_the_ttl(story, ttl, interval):
    story.zone.ttl = ttl
    story.track()
    assert int(story.refreshes()[0]["next_in"]) == interval


def test_no_hold_down_starts_by_a_wrong_clock(story):
    story.zone.published = [story.old, story.new]
    story.clock.set(1000)
    story.track()
    assert not story.changes()
    story.pass_days(0)
    assert story.changes() == [(story.new.tag, "pending")]


FULL_DISK = 'mount -t tmpfs -o size=4k none "$0" && { cat /dev/zero >"$0/x" 2>&-; exec "$@"; }'
READ_ONLY_DISK = 'mount -t tmpfs -o ro none "$0" && exec "$@"'


@pytest.mark.parametrize("disk", [FULL_DISK, READ_ONLY_DISK], ids=["full", "read-only"])
def test_key_rolls_while_the_disk_takes_nothing(story, network, disk):
    old, new = story.old, story.new
    story.zone.published = [old, new]
    story.track(workers=2, prefix=["unshare", "-rm", "sh", "-c", disk, story.state_file.parent])
    story.proxy.wait_for("anchor_state_unsaved")
    story.pass_days(31)
    story.pass_days(2, [old.revoked(), new], [old.revoked(), new])
    assert all(story.is_secure() for _ in range(8)) and not story.trusts(old)


@pytest.mark.parametrize("damage", [
    lambda text: "", lambda text: text[:len(text) // 2], lambda text: "\0" * len(text),
    lambda text: text.replace("accepted", "static"),
    lambda text: text.replace('"digest": "', '"digest": "00')])
def test_damaged_state_is_set_aside(story, damage):
    story.track()
    story.proxy.stop()
    damaged = damage(story.state_file.read_text())
    story.state_file.write_text(damaged)
    story.track()
    assert story.proxy.events("anchor_state_unreadable") and story.is_secure()
    story.proxy.stop()
    assert story.state_file.with_suffix(".json.damaged").read_text() == damaged
    assert json.loads(story.state_file.read_text())["version"] == 1


def test_state_of_a_later_version_is_left_alone(story):
    story.state_file.write_text('{"version": 2}')
    story.track()
    assert story.proxy.events("anchor_state_unreadable") and story.is_secure()
    story.proxy.stop()
    assert story.state_file.read_text() == '{"version": 2}'


def test_kill_leaves_a_whole_state_file(story):
    for _ in range(5):
        story.zone.published = [story.old, Key()]
        story.track()
        story.proxy.process.kill()
        story.rig.proxies.remove(story.proxy)
        assert not story.proxy.events("anchor_state_unreadable")
        (story.rig.folder / "proxy-0.log").unlink()
    story.track()
    assert not story.proxy.events("anchor_state_unreadable") and story.is_secure()


def test_state_learned_from_other_anchors_is_not_trusted(story):
    story.zone.published = [story.old, story.new]
    story.track()
    story.pass_days(31)
    story.configure(Key())
    story.proxy.reload()
    assert not story.is_secure()


def test_replayed_future_key_set_costs_ad_only_briefly(story):
    story.zone.now += 40 * DAY
    proxy = story.start()
    assert not proxy.ask(query("a", want_dnssec=True)).flags & dns.flags.AD
    story.zone.now = START
    wait_until(lambda: proxy.ask(query("a", want_dnssec=True)).flags & dns.flags.AD, "AD")


def test_reload_turns_tracking_on(story):
    story.start().reload(dnssec={"validate": True, "trust_anchors": "anchor",
                                 "state_file": "state/anchors.json"})
    wait_until(story.state_file.exists, "the state file")


def signals_of(story, zone, lines, state=None):
    """The telemetry for anchors that no key matches. `state` is a file of format version 1."""
    story.upstream.handler = story.zone = RollingZone(START, story.old, zone)
    (story.rig.folder / "anchor").write_text("".join(f"{zone} DS {line}\n" for line in lines))
    if state is None:
        story.start(sha1=True).ask("www." + zone.strip("."))
    else:
        story.state_file.write_text(json.dumps({"version": 1, "zones": {zone: [
            {"key_tag": tag, "algorithm": 8, "digest_type": 2, "digest": "ab" * 32, "state": word,
             "since": START, "configured": False, "voucher": 0} for tag, word in state]}}))
        story.track()
    return set(wait_until(lambda: story.zone.signals[1:] and story.zone.signals, "the telemetry"))


KSK_2010 = "19036 8 2 " + "ab" * 32


@pytest.mark.parametrize("zone, lines, state, expected", [
    (".", [KSK_2010], None, {"8_19036S._tat.", "_ta-4a5c."}),
    (".", [KSK_2010], [], {"8_19036A._tat.", "_ta-4a5c."}),
    (".", [KSK_2010], [(19036, "accepted"), (1999, "pending")],
     {"8_1999P.8_19036A._tat.", "_ta-4a5c."}),
    (".", [KSK_2010], [(19036, "accepted"), (1999, "accepted")],
     {"8_1999A.8_19036A._tat.", "_ta-07cf-4a5c."}),
    ("example.com.", ["1234 5 1 " + "ab" * 20], None,
     {"5_1234S._tat.example.com.", "_ta-04d2.example.com."}),
    (".", ["7 13 2 " + "ab" * 32, KSK_2010, "19036 8 1 " + "ab" * 20], None,
     {"8_19036S.13_7S._tat.", "_ta-0007-4a5c."})])
def test_telemetry_names(story, zone, lines, state, expected):
    assert signals_of(story, zone, lines, state) == expected


def test_telemetry_can_be_switched_off(story):
    story.track(telemetry=False, policy=NO_HEDGING)
    assert story.is_secure() and story.zone.key_tags == [[], []] and not story.zone.signals


def test_upstream_that_rejects_the_key_tag_option(story):
    def handle(asked):
        if any(option.otype == KEY_TAG_OPTION for option in asked.message.options):
            asked.answer(rcode=dns.rcode.FORMERR)
        else:
            story.zone(asked)
    story.upstream.handler = handle
    story.track()
    assert story.refreshes()[0]["event"] == "anchor_refreshed" and story.is_secure()


def test_sentinel_concerns_only_validated_address_queries(story):
    proxy = story.start()
    name = f"root-key-sentinel-not-ta-{story.old.tag:05}"
    unchecked = query(name)
    unchecked.flags |= dns.flags.CD
    assert story.trusts(story.old) and not story.trusts(story.new)
    for asked in query(name.upper(), "AAAA"), query(name, "AAAA"):
        reply = proxy.ask(asked)
        assert (reply.rcode(), reply.answer) == (dns.rcode.SERVFAIL, [])
    for asked in unchecked, query(name, "TXT"), query(name + "0"), query("a." + name):
        assert proxy.ask(asked).answer


def ds(key, digest="SHA256", zone="."):
    made = dns.dnssec.make_ds(zone, key.dnskey, digest, policy=dns.dnssec.allow_all_policy)
    return f"{zone} IN DS {made}\n"


def anchors(story, *lines):
    (story.rig.folder / "anchor").write_text("".join(lines))


def roll(story, **options):
    old, new = story.old, story.new
    story.zone.published = [old, new]
    story.track(**options)
    story.pass_days(31)
    story.pass_days(2, [old.revoked(), new], [old.revoked(), new])
    story.pass_days(2, [new], [new])
    assert story.is_secure()


def test_last_key_stays_revoked(story):
    old = story.old
    story.track()
    story.pass_days(2, [old.revoked()], [old.revoked()])
    assert story.changes() == [(old.tag, "revoked")]
    story.zone.published = story.zone.signers = [old]
    story.restart()
    assert not story.is_secure()


def test_sha1_digest_anchor_outlives_acceptance_of_a_new_key(story):
    anchors(story, ds(story.old, "SHA1"))
    story.zone.published = [story.old, story.new]
    story.track()
    assert story.is_secure()
    story.pass_days(31)
    story.restart()
    assert story.is_secure()


def test_second_digest_does_not_revive_a_revoked_key(story):
    roll(story)
    anchors(story, ds(story.old), ds(story.old, "SHA384"))
    story.zone.published = story.zone.signers = [story.old]
    story.restart()
    assert not story.is_secure()


def test_other_digest_of_the_same_anchor_keeps_what_was_learned(story):
    roll(story)
    anchors(story, ds(story.old, "SHA384"))
    story.restart()
    assert story.is_secure()


def test_struck_anchor_takes_its_pending_key_along(story):
    old, spare, planted = story.old, story.new, Key()
    story.configure(old, spare)
    story.zone.published = [old, spare, planted]
    story.track()
    story.pass_days(29)
    story.configure(spare)
    story.zone.published, story.zone.signers = [spare, planted], [spare]
    story.restart()
    story.pass_days(2)
    assert not story.trusts(planted)


def test_moving_the_state_file_by_reload_keeps_the_keys(story):
    roll(story)
    story.proxy.reload(dnssec={"validate": True, "trust_anchors": "anchor",
                               "state_file": "state/other.json"})
    assert story.is_secure()


def test_deleted_state_file_is_written_again(story):
    roll(story)
    story.state_file.unlink()
    story.proxy.reload()
    story.pass_days(2)
    story.restart()
    assert story.is_secure()


def test_link_to_a_state_file_that_is_not_there_yet(story):
    target = story.rig.folder / "flash.json"
    story.state_file.symlink_to(target)
    story.track()
    story.proxy.stop()
    assert story.state_file.is_symlink() and target.exists()


def test_state_file_with_a_bom(story):
    roll(story)
    story.proxy.stop()
    story.state_file.write_bytes(b"\xef\xbb\xbf" + story.state_file.read_bytes())
    story.track()
    assert story.is_secure()


def test_full_table_takes_a_new_key(story):
    story.track()
    for _ in range(3):
        story.pass_days(2, [story.old, *(Key() for _ in range(5))])
        story.pass_days(31)
    story.pass_days(2, [story.old, story.new])
    assert (story.new.tag, "pending") in story.changes()


def test_clients_key_tags_are_forwarded(story):
    asked = query(".", "DNSKEY", want_dnssec=True)
    asked.use_edns(0, dns.flags.DO, options=[dns.edns.GenericOption(14, b"\x12\x34")])
    story.start().ask(asked)
    assert any(b"\x12\x34" in tags for tags in story.zone.key_tags)


def test_sentinel_for_a_tag_that_no_key_can_have(story):
    assert story.start().ask("root-key-sentinel-is-ta-99999").rcode() == dns.rcode.SERVFAIL


def test_reload_and_stop_while_asking(story):
    story.upstream.handler = lambda asked: None
    story.start(state_file=str(story.state_file), workers=3)
    for dnssec in ({"validate": False}, {"validate": True, "state_file": "state/b"},
                   {"validate": True, "trust_anchors": "anchor", "state_file": "state/c"}) * 2:
        story.proxy.reload(dnssec=dnssec)
        story.proxy.udp().sock.send(query("a").to_wire())
    story.proxy.stop()


def test_revocation_reaches_every_worker_and_the_cache(story):
    old, new = story.old, story.new
    story.configure(old, new)
    story.track(workers=3)
    assert all(story.proxy.ask(query("a", want_dnssec=True)).flags & dns.flags.AD
               and story.is_secure() for _ in range(12))
    story.pass_days(2, [old.revoked(), new], [old.revoked(), new])
    story.zone.published = story.zone.signers = [old]
    assert not any(story.is_secure() for _ in range(12))
    assert story.proxy.ask("a").rcode() == dns.rcode.SERVFAIL


def test_two_zones(story):
    first, second = Key(), Key()
    other = RollingZone(START, first, "corp.")
    other.published = [first, second]
    story.zone.published = [story.old, story.new]
    story.upstream.handler = lambda asked: (
        other if asked.message.question[0].name.is_subdomain(other.name) else story.zone)(asked)
    anchors(story, ds(story.old), ds(first, zone="corp."))
    story.track(workers=2)
    wait_until(lambda: story.refreshes()[1:], "both")
    story.pass_days(31)
    wait_until(lambda: story.refreshes()[3:], "both")
    story.proxy.stop()
    zones = json.loads(story.state_file.read_text())["zones"]
    assert [key["state"] for keys in zones.values() for key in keys] == ["accepted"] * 4


@pytest.mark.parametrize("victim", ["anchor", "policy-0.json"])
def test_state_file_may_not_be_part_of_the_configuration(story, victim):
    result = story.rig.command("check", "-c", story.rig.write_policy({
        "upstreams": {"default": story.upstream.url},
        "dnssec": {"validate": True, "trust_anchors": "anchor", "state_file": victim}}))
    assert result.returncode == 1 and "overwrite" in result.stderr
