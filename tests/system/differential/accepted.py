"""The differences that are no faults. Each has a row in docs/standards.md, with its reason."""
from dns.flags import AD
from dns.rdatatype import A, AAAA, CNAME, DNAME, NSEC, NSEC3, SOA

from .comparison import LONGEST_TTL, contents
from .habits import change_ttl

HOUR, DAY = 3600, 86400
SYNTHESISED = bytes([0, 15, 0, 2, 0, 29])  # the option with that extended error
RULES = {}


def rule(*aspects):
    """The function gets a Finding in one of these aspects, and says whether it explains it."""
    def register(function):
        RULES[function.__name__] = aspects, function
        return function
    return register


def rule_for(finding):
    return next((name for name, (aspects, explains) in RULES.items()
                 if finding.difference.aspect in aspects and explains(finding)), None)


def against_unbound(finding):
    return finding.other.endswith("Unbound")


def is_ttl_of_denial(finding):
    return finding.difference.rrset in {record.rrset for record in finding.ours.authority
                                        if record.type == SOA}


def is_true(finding):
    """Whether dnsweir's answer is the one that the zones hold."""
    ours, truth = finding.ours, finding.truth
    return (ours.rcode, contents(ours.answer)) == (truth.rcode, contents(truth.answer))


def has_dname(reply):
    return any(record.type == DNAME for record in reply.answer)


@rule("TTL")
def ttl_above_a_day(finding):
    _, ours, theirs, _ = finding.difference
    return against_unbound(finding) and ours > theirs and 0 <= DAY - theirs <= finding.seconds


@rule("TTL")
def denial_above_an_hour(finding):
    _, ours, theirs, _ = finding.difference
    return (against_unbound(finding) and is_ttl_of_denial(finding)
            and 0 <= HOUR - theirs <= finding.seconds and theirs < ours <= 3 * HOUR)


@rule("TTL")
def ttl_ends_with_the_proof(finding):
    _, ours, theirs, _ = finding.difference
    if not (finding.other == "validating Unbound" and ours < theirs
            and any(record.type in (NSEC, NSEC3) for record in finding.signed.authority)):
        return False
    return any(0 <= min(change_ttl(record, finding.habits).ttl, cap) - ours <= finding.seconds
               for record in finding.signed.records for cap in (3 * HOUR, LONGEST_TTL)
               if record.subject in (NSEC, NSEC3, CNAME, DNAME))


@rule("TTL")
def ttl_of_synthesised_cname(finding):
    _, _, theirs, (owner, rdtype) = finding.difference
    dnames = {record.rrset[0] for record in finding.ours.answer if record.type == DNAME}
    return (against_unbound(finding) and rdtype == CNAME and theirs == 0
            and any(owner[i:] in dnames for i in range(1, len(owner))))


@rule("AD")
def relayed_ad(finding):
    return (finding.server == "dnsweir" and finding.other == "Unbound" and "AD" in finding.habits
            and (finding.style.do or finding.style.flags & AD) and finding.difference.ours)


@rule("rcode", "answer", "getaddrinfo")
def dname_out_of_place(finding):
    if not (against_unbound(finding) and has_dname(finding.truth)
            and {"reversed", "shuffled", "duplicates"} & set(finding.habits)):
        return False
    ours, theirs = finding.ours, finding.theirs
    if finding.difference.aspect == "getaddrinfo":
        lost_a_family = theirs[0] == ours[0] and set(theirs[1:]) in (
            {address for address in ours if ":" in address},
            {address for address in ours[1:] if ":" not in address})
        return lost_a_family or theirs == ["Temporary failure in name resolution"]
    lost = {record.subject for record in ours.answer
            if record.content not in contents(theirs.answer)}
    return is_true(finding) and (theirs.rcode == "SERVFAIL" or lost == {DNAME})


@rule("rcode")
def alias_asked_below_dname(finding):
    return (finding.other == "validating Unbound" and finding.theirs.rcode == "SERVFAIL"
            and finding.ours.type in (CNAME, DNAME) and has_dname(finding.truth)
            and is_true(finding))


@rule("proofs")
def shorter_synthesised_proof(finding):
    _, ours, theirs, _ = finding.difference
    return (finding.server == "validating dnsweir" and SYNTHESISED in finding.ours.opt.head
            and finding.ours.flags & AD and set() < set(ours) < set(theirs))


@rule("SOA")
def soa_from_the_cache(finding):
    _, ours, theirs, _ = finding.difference
    if "no SOA" not in finding.habits or (ours and theirs) or finding.server == "dnsweir":
        return False
    if theirs and not finding.other.endswith(("validating Unbound", "validating dnsweir")):
        return False
    return (ours or theirs) == contents(record for record in finding.truth.authority
                                        if record.subject == SOA)


@rule("optional records")
def no_additional_addresses(finding):
    return (against_unbound(finding) and not finding.difference.ours
            and contents(finding.theirs.additional) == finding.difference.theirs
            and all(record.subject in (A, AAAA) for record in finding.theirs.additional))


@rule("duplicates", "getaddrinfo")
def duplicates_removed(finding):
    aspect, ours, theirs, _ = finding.difference
    return against_unbound(finding) and (
        not ours if aspect == "duplicates" else ours == list(dict.fromkeys(theirs)))


@rule("TC")
def fits_without_tc(finding):
    return against_unbound(finding) and not finding.difference.ours
