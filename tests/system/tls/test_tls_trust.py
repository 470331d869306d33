"""Which tls:// servers are believed, and what is said of the others."""
import ssl
import time

import dns.rcode
import pytest
from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID

from harness.certificates import EXPIRED, FUTURE, NAME, Certificate
from harness.client import wait_until
from harness.clock import Clock
from harness.proxy import NO_CACHE, with_and_without_hedging
from harness.tls import client_context, every_version, server_context
from harness.upstream import ADDRESS

TRUSTED = "trusted"


@pytest.fixture
def verdict(tls):
    """TRUSTED, or the cause of the failure."""
    def judge(certificate, prefix=(), version=None, **options):
        upstream = tls.upstream(certificate, version=version)
        proxy = tls.forwarder(upstream, options, prefix=prefix)
        reply = proxy.ask()
        if reply.answer:
            return TRUSTED
        assert reply.rcode() == dns.rcode.SERVFAIL
        assert not upstream.queries and not upstream.probes
        proxy.wait_for("upstream_down", upstream=upstream.url)
        event = proxy.wait_for("upstream_tls_failed", upstream=upstream.url)
        assert event["detail"] and event["remedy"]
        assert proxy.stop()["upstream_tls_failed"] > 0
        return event["cause"]
    return judge


@every_version
@pytest.mark.parametrize("options, expected", [
    ({}, TRUSTED),
    ({"names": ["other.example", "127.0.0.1"]}, "wrong_name"),
    ({"days": EXPIRED}, "expired"),
    ({"days": FUTURE}, "wrong_clock"),
])
def test_name_and_dates_are_checked(tls, verdict, version, options, expected):
    assert verdict(tls.ca.issue(**options), version=version, **tls.trust) == expected


@pytest.mark.parametrize("name, expected", [
    ("*.test.example", TRUSTED), (NAME.upper(), TRUSTED), ("d*.test.example", "wrong_name"),
    ("*.example", "wrong_name"), ("sub." + NAME, "wrong_name")])
def test_wildcard_stands_for_one_whole_label(tls, verdict, name, expected):
    assert verdict(tls.ca.issue([name]), **tls.trust) == expected


def test_name_may_end_in_a_dot(tls, verdict):
    assert verdict(tls.certificate, name=NAME + ".", ca_file=tls.ca.cert_file) == TRUSTED


def test_name_in_the_subject_does_not_count(tls, verdict):
    assert verdict(tls.ca.issue([], common_name=NAME), **tls.trust) == "wrong_name"


def test_address_is_checked_without_a_name(tls, verdict):
    assert verdict(tls.certificate, ca_file=tls.ca.cert_file) == TRUSTED
    assert verdict(tls.ca.issue([NAME, "127.0.0.2"]), ca_file=tls.ca.cert_file) == "wrong_name"


def test_whole_chain_is_checked(tls, verdict):
    def below(**options):
        return tls.ca.issue([], **options).issue()
    assert verdict(below(is_ca=True), **tls.trust) == TRUSTED
    assert verdict(below(is_ca=True).sent_with(), **tls.trust) == "untrusted"
    assert verdict(below(is_ca=False), **tls.trust) == "untrusted"
    assert verdict(below(is_ca=True, days=EXPIRED), **tls.trust) == "expired"


def test_clients_certificate_is_no_servers(tls, verdict):
    usage = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH])
    certificate = tls.ca.issue(extensions=[usage]).sent_with(tls.ca)
    assert verdict(certificate, **tls.trust) == "untrusted"
    assert verdict(certificate, name=NAME, pins=[tls.ca.pin]) != TRUSTED


def test_systems_cas_count_only_without_ca_file_and_pins(rig, tls, verdict):
    system = ["env", f"SSL_CERT_FILE={tls.ca.cert_file}"]
    other = Certificate(rig.folder, is_ca=True)
    assert verdict(tls.certificate, name=NAME) == "untrusted"
    assert verdict(tls.certificate, system, name=NAME) == TRUSTED
    assert verdict(tls.certificate, system, name=NAME, ca_file=other.cert_file) == "untrusted"
    assert verdict(tls.certificate, system, name=NAME, pins=[other.pin]) == "wrong_pin"


def test_pin_of_the_servers_own_key_suffices(rig, tls, verdict):
    own = Certificate(rig.folder, ["other.example"], days=EXPIRED)
    assert verdict(own, pins=[own.pin]) == TRUSTED
    assert verdict(own, pins=[tls.ca.pin, own.pin]) == TRUSTED
    assert verdict(own, pins=[tls.ca.pin]) == "wrong_pin"
    assert verdict(own, pins=[own.pin], name=NAME) == "wrong_name"


@pytest.mark.parametrize("options, expected", [
    ({}, TRUSTED), ({"names": ["other.example"]}, "wrong_name"), ({"days": EXPIRED}, "expired")])
def test_pin_of_an_issuer(tls, verdict, options, expected):
    issuer = tls.ca.issue([], is_ca=True)
    certificate = issuer.issue(**options).sent_with(issuer, tls.ca)
    for pinned in issuer, tls.ca:
        assert verdict(certificate, name=NAME, pins=[pinned.pin]) == expected


def test_pinned_certificate_must_have_signed_the_chain(rig, tls, verdict):
    """The pinned ones are public, so any server can send them along."""
    issuer = Certificate(rig.folder, is_ca=True, common_name="issuer")
    namesake = Certificate(rig.folder, is_ca=True, common_name="issuer")
    for certificate in (namesake.issue().sent_with(issuer),
                        namesake.issue().sent_with(namesake, issuer),
                        Certificate(rig.folder, [NAME]).sent_with(tls.certificate),
                        tls.certificate.issue()):
        assert verdict(certificate, name=NAME, pins=[issuer.pin, tls.certificate.pin]) in (
            "wrong_pin", "untrusted")


def test_pins_and_ca_file_must_both_hold(rig, tls, verdict):
    own, expired = Certificate(rig.folder, [NAME]), tls.ca.issue(days=EXPIRED)
    assert verdict(tls.certificate, pins=[tls.certificate.pin], **tls.trust) == TRUSTED
    assert verdict(tls.certificate, pins=[tls.ca.pin], **tls.trust) == TRUSTED
    assert verdict(tls.ca.issue().sent_with(own), pins=[own.pin], **tls.trust) == "wrong_pin"
    assert verdict(own, pins=[own.pin], **tls.trust) == "untrusted"
    assert verdict(expired, pins=[expired.pin], **tls.trust) == "expired"


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_server_below_tls_1_2_is_refused(tls, verdict):
    assert verdict(tls.certificate, version=ssl.TLSVersion.TLSv1_1, **tls.trust) == "handshake"


def test_server_is_used_again_once_its_certificate_is_renewed(tls):
    upstream = tls.upstream(tls.ca.issue(days=EXPIRED))
    proxy = tls.forwarder(upstream)
    assert not proxy.ask().answer
    upstream.context = server_context(tls.certificate)
    wait_until(lambda: proxy.ask().answer)
    proxy.wait_for("upstream_up")


@with_and_without_hedging
def test_next_server_takes_over_from_an_untrusted_one(tls, proxy, hedge):
    bad, good = tls.upstream(tls.ca.issue(["other.example"])), tls.upstream()
    servers = [{"url": server.url, **tls.trust} for server in (bad, good)]
    assert proxy(*servers, **hedge).ask().answer
    assert not bad.queries


def test_trust_is_not_shared_between_groups(rig, tls):
    upstream = tls.upstream()
    proxy = rig.start(
        upstreams={"default": {"url": upstream.url, **tls.trust},
                   "strict": {"url": upstream.url, **tls.trust, "name": "other.example"}},
        rules={"match": {"name": "strict.example"}, "action": "forward", "upstream": "strict"})
    assert proxy.ask().answer and not proxy.ask("strict.example").answer


@pytest.mark.parametrize("change", ["name", "pins", "ca_file's content"])
def test_reload_that_ends_the_trust_ends_connections_and_sessions(rig, tls, change):
    upstream, other = tls.upstream(), Certificate(rig.folder, is_ca=True)
    proxy = tls.forwarder(upstream)
    assert proxy.ask().answer
    changes = {"name": {"name": "other.example"}, "pins": {"pins": [other.pin]}}.get(change, {})
    if not changes:
        (rig.folder / tls.ca.cert_file).write_bytes(other.pem)
    server = {"url": upstream.url, **tls.trust, **changes}
    assert proxy.reload(upstreams={"default": server})["event"] == "reloaded"
    assert not proxy.ask("later.example").answer


def test_query_command_shows_the_answer_or_the_cause(rig, tls):
    url, ca_file = tls.upstream().url, ("--ca-file", tls.ca.cert_file)
    for options, cause in [
            (("--name", NAME, *ca_file), None),
            (("--pin", tls.ca.pin, "--pin", tls.certificate.pin), None),
            (("--name", "other.example", *ca_file), "wrong_name"),
            (("--pin", tls.ca.pin), "wrong_pin"), ((), "untrusted")]:
        result = rig.command("query", *options, url, "www.example")
        if cause:
            assert result.returncode != 0 and cause in result.stderr
        else:
            assert result.returncode == 0 and ADDRESS in result.stdout


def test_weak_ciphers_are_refused_in_both_roles(tls):
    upstream = tls.upstream(version=ssl.TLSVersion.TLSv1_2)
    context = client_context(tls.ca, ssl.TLSVersion.TLSv1_2)
    for each in upstream.context, context:
        each.set_ciphers("ALL:eNULL:!AESGCM:!CHACHA20:@SECLEVEL=0")
    assert not tls.forwarder(upstream).ask().answer
    with pytest.raises(ssl.SSLError):
        tls.client(tls.listener(), context)


@every_version
def test_session_is_not_resumed_beyond_its_certificates_life(rig, tls, version):
    clock = Clock(rig.folder, time.time())
    upstream = tls.upstream(tls.ca.issue(days=(-1, 0.01)), version=version)
    proxy = tls.forwarder(upstream, prefix=clock.prefix, **NO_CACHE)
    assert proxy.ask().answer
    clock.set(time.time() + 1000)
    upstream.hang_up()
    assert not proxy.ask().answer
    proxy.wait_for("upstream_tls_failed", cause="expired")


def test_pinned_certificate_outside_the_chain_does_no_harm(rig, tls, verdict):
    retired = Certificate(rig.folder, is_ca=True)
    certificate = tls.ca.issue().sent_with(retired, tls.ca)
    assert verdict(certificate, name=NAME, pins=[retired.pin, tls.ca.pin]) == TRUSTED
