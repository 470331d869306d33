"""An anchor's dates hold while the proxy runs, and not only when its policy is loaded."""
import dns.dnssec
import pytest

from harness.client import wait_until
from harness.clock import Clock, unix_time
from harness.dnssec_tree import ask, status, validating
from harness.pki import DER, RESOURCE_RECORD, Authority, document, key_digest, subject
from harness.rolling_zone import DAY, Key, RollingZone

TURN = "2049-01-01T00:00:00"  # also the last second of Authority's certificates
START = unix_time(TURN) - 100 * DAY


def entry(key, **dates):
    return key_digest(key.tag, dns.dnssec.make_ds(".", key.dnskey, "SHA256").digest.hex(), 15,
                      **dates)


def start(rig, upstream, content, **dnssec):
    (rig.folder / "file").write_bytes(content.encode() if isinstance(content, str) else content)
    clock = Clock(rig.folder, START)
    return clock, validating(rig, "file", upstream.url, prefix=clock.prefix, dnssec=dnssec,
                             workers=2)


@pytest.mark.parametrize("form", ["xml", "tracked xml", "certificate"])
def test_last_anchor_ends_with_servfail_and_a_log_line(rig, upstream, form):
    key = Key()
    upstream.handler = RollingZone(START, key)
    record = f". IN DS {dns.dnssec.make_ds('.', key.dnskey, 'SHA256')}"
    content = document(entry(key, end=TURN)) if "xml" in form else Authority(
        rig.folder / "ca").issue(subject(RESOURCE_RECORD, record), key.private).public_bytes(DER)
    clock, proxy = start(rig, upstream, content,
                         **({"state_file": "state.json"} if "tracked" in form else {}))
    assert status(ask(proxy, "cached")) == "NOERROR AD"
    clock.set(unix_time(TURN) + (form == "certificate"))
    assert proxy.wait_for("anchors_expired")["zone"] == "."
    assert int(proxy.wait_for("anchor_changed", state="expired")["key_tag"]) == key.tag
    assert [status(ask(proxy, name)) for name in ("cached", "new")] == ["SERVFAIL"] * 2
    clock.set(START)
    proxy.wait_for("anchor_changed", state="valid")
    assert status(ask(proxy, "cached")) == "NOERROR AD"


def test_next_anchor_starts_on_its_date(rig, upstream):
    old, new = Key(), Key()
    upstream.handler = RollingZone(START, new)
    clock, proxy = start(rig, upstream, document(entry(old, end=TURN), entry(new, start=TURN)))
    assert status(ask(proxy, "a")) == "SERVFAIL"
    clock.set(TURN)
    proxy.wait_for("anchor_changed", state="valid")
    assert status(ask(proxy, "a")) == "NOERROR AD"
    assert not proxy.events("anchors_expired")


def test_key_from_a_rollover_outlives_the_anchor_that_vouched_for_it(rig, upstream):
    old, new = Key(), Key()
    zone = upstream.handler = RollingZone(START, old)
    zone.published = zone.signers = [old, new]
    clock, proxy = start(rig, upstream, document(entry(old, end=TURN)), state_file="state.json")
    proxy.wait_for("anchor_changed", state="pending")
    clock.set(START + 31 * DAY)
    proxy.wait_for("anchor_changed", state="accepted")
    zone.signers = [new]
    clock.set(TURN)
    wait_until(lambda: len(proxy.events("anchor_refreshed")) >= 3, "a refresh after the date")
    assert proxy.events("anchor_changed", state="expired") and not proxy.events("anchors_expired")
    assert status(ask(proxy, "a")) == "NOERROR AD"
