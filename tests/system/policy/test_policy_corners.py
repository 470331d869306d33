"""Corners of rules, lists, records and reload."""
import json

import dns.rcode
import dns.rrset
import pytest

from harness.client import query
from harness.ports import free_port

LISTED = {"name": "ads", "match": {"list": "ads"}, "action": "nxdomain"}


def run(rig, command, rules, *words, listed="", **groups):
    (rig.folder / "ads").write_text(listed)
    return rig.command(command, *words, "-c", rig.write_policy(
        {"upstreams": {"default": "192.0.2.1", **groups}, "rules": rules}))


def explain(rig, rules, *words, **more):
    return json.loads(run(rig, "explain", rules, "--json", *words, **more).stdout)


def test_reload_refuses_an_upstream_that_is_the_listener_still_open(proxy):
    running = proxy(timeout=0.5)
    running.reload(listen=f"127.0.0.1:{free_port()}",
                   upstreams={"default": f"127.0.0.1:{running.port}"})
    assert running.ask().answer


def test_reload_refuses_original_alone_while_nothing_is_intercepted(proxy):
    running = proxy(timeout=0.5)
    running.reload(intercept={"interfaces": "eth9"}, upstreams={"default": "original"})
    assert running.ask().answer


def test_list_exception_holds_through_a_cname(rig, proxy, upstream):
    def handle(asked):
        response = asked.response(address=None)
        response.answer = [
            dns.rrset.from_text("shop.ads.example.", 60, "IN", "CNAME", "edge.ads.example."),
            dns.rrset.from_text("edge.ads.example.", 60, "IN", "A", "192.0.2.9")]
        asked.send(response)
    upstream.handler = handle
    (rig.folder / "ads").write_text("||ads.example^\n@@||shop.ads.example^\n")
    assert proxy(rules=LISTED).ask(query("shop.ads.example")).rcode() == dns.rcode.NOERROR


def test_forward_exception_covers_the_ds_query(rig):
    rules = [{"match": {"suffix": "shop.example"}, "action": "forward"}, LISTED]
    assert explain(rig, rules, "shop.example", "DS", listed="shop.example")["action"] == "forward"


def test_ds_rule_after_its_zones_rule_is_not_warned_of(rig):
    rules = [{"match": match, "action": "forward", "upstream": "office"}
             for match in ({"suffix": "corp.example"}, {"name": "corp.example", "type": "DS"})]
    assert explain(rig, rules, "corp.example", "DS", office="192.0.2.2")["rule"] == "rule-2"
    assert run(rig, "check", rules, office="192.0.2.2").stderr == ""


def test_ds_of_a_zone_routed_by_a_list_follows_the_parent(rig):
    rule = {"match": {"list": "ads"}, "action": "forward", "upstream": "office"}
    assert explain(rig, rule, "corp.example", "DS", listed="corp.example",
                   office="192.0.2.2")["upstream"] == "default"


def test_list_comment_that_is_never_closed_is_noticed(rig):
    result = run(rig, "check", LISTED, listed="a.example\n/* more\nb.example\nc.example\n")
    assert result.stderr or "1 names, 0 exceptions, 0 lines skipped" not in result.stdout


@pytest.mark.parametrize("start", ["<!-- error page -->\n<html>", "<title>404</title>"])
def test_web_page_blocks_nothing_however_it_starts(rig, start):
    page = start + "\n<h1>\n  www.example.com\n</h1>\n"
    assert explain(rig, LISTED, "www.example.com", listed=page)["action"] == "forward"


def test_important_exact_entry_beats_an_exception(rig):
    listed = "|a.example^$important\n@@||a.example^\n"
    assert explain(rig, LISTED, "a.example", listed=listed)["action"] == "nxdomain"


def answering(record):
    return {"match": {"suffix": "lan.example"}, "action": "answer", "records": record}


@pytest.mark.parametrize("record", [
    "*.lan.example A 192.0.2.9", "nas.lan.exmaple A 192.0.2.9", "TXT v=DKIM1; k=rsa", "CNAME @",
    "CNAME http://a.example/", "SRV 0 0 65536 a.example", "HTTPS 1 . port=70000",
    "4294967356 A 192.0.2.9"])
def test_record_that_would_not_be_served_as_written_is_reported(rig, record):
    assert run(rig, "check", answering(record)).stderr


def test_class_may_come_before_the_ttl(rig):
    assert run(rig, "check", answering("IN 300 A 192.0.2.9")).stderr == ""


def test_catch_all_route_keeps_rebinding_protection(rig, upstream):
    upstream.handler = lambda asked: asked.answer(address="192.168.1.1")
    running = rig.start(upstreams={"vpn": upstream.url}, rebinding={},
                        rules={"match": {"suffix": "."}, "action": "forward", "upstream": "vpn"})
    assert not running.ask("evil.example").answer


def test_block_at_the_end_of_a_local_cname_is_logged(proxy):
    running = proxy(rules=[
        {"match": {"name": "a.example"}, "action": "answer", "records": "CNAME ads.example"},
        {"name": "ads", "match": {"name": "ads.example"}, "action": "nxdomain"}])
    assert running.ask("a.example").rcode() == dns.rcode.NXDOMAIN
    running.counters()
    assert running.events("policy", rule="ads")
