/* The numbers of the DNS wire format. */
#pragma once

#include <stdbool.h>

enum {
    DNS_PORT = 53,
    DNS_TLS_PORT = 853,
    DNS_ID_SIZE = 2,
    DNS_HEADER_SIZE = 12,
    DNS_LABEL_MAX = 63,
    DNS_NAME_MAX = 255,
    DNS_MESSAGE_MAX = 65535,
    DNS_UDP_CLASSIC = 512, /* what every client can take, with or without EDNS */
    DNS_UDP_SAFE = 1232,   /* fits the smallest IPv6 MTU (RFC 9715) */
    DNS_UDP_MAX = 4096,
    DNS_DO_MIN_BUFSIZE = 1220, /* RFC 4035 section 4.1 */
    DNS_POINTER = 0xc000,      /* with an offset: a compressed name */
};

enum dns_flag {
    DNS_FLAG_QR = 0x8000,
    DNS_OPCODE_MASK = 0x7800,
    DNS_OPCODE_NOTIFY = 0x2000,
    DNS_FLAG_AA = 0x0400,
    DNS_FLAG_TC = 0x0200,
    DNS_FLAG_RD = 0x0100,
    DNS_FLAG_RA = 0x0080,
    DNS_FLAG_Z = 0x0040,
    DNS_FLAG_AD = 0x0020,
    DNS_FLAG_CD = 0x0010,
    DNS_RCODE_MASK = 0x000f,
};

enum dns_rcode {
    DNS_NOERROR = 0,
    DNS_FORMERR = 1,
    DNS_SERVFAIL = 2,
    DNS_NXDOMAIN = 3,
    DNS_NOTIMP = 4,
    DNS_REFUSED = 5,
    DNS_YXDOMAIN = 6,
    DNS_BADVERS = 16,
};

enum dns_type {
    DNS_TYPE_A = 1,
    DNS_TYPE_NS = 2,
    DNS_TYPE_CNAME = 5,
    DNS_TYPE_SOA = 6,
    DNS_TYPE_SIG = 24,
    DNS_TYPE_AAAA = 28,
    DNS_TYPE_DNAME = 39,
    DNS_TYPE_OPT = 41,
    DNS_TYPE_DS = 43,
    DNS_TYPE_RRSIG = 46,
    DNS_TYPE_NSEC = 47,
    DNS_TYPE_DNSKEY = 48,
    DNS_TYPE_NSEC3 = 50,
    DNS_TYPE_SVCB = 64,
    DNS_TYPE_HTTPS = 65,
    DNS_TYPE_NXNAME = 128,
    DNS_TYPE_META_FIRST = 128, /* from here to ANY, no zone holds such records */
    DNS_TYPE_TKEY = 249,
    DNS_TYPE_TSIG = 250,
    DNS_TYPE_IXFR = 251,
    DNS_TYPE_AXFR = 252,
    DNS_TYPE_ANY = 255,
};

/* True for a type that only queries and transactions use, such as TSIG, AXFR and ANY. */
static inline bool type_is_meta(unsigned type)
{
    return type >= DNS_TYPE_META_FIRST && type <= DNS_TYPE_ANY;
}

/* True for A and AAAA. */
static inline bool type_is_address(unsigned type)
{
    return type == DNS_TYPE_A || type == DNS_TYPE_AAAA;
}

/* False for the types of query to which a CNAME is the answer itself. */
static inline bool type_follows_aliases(unsigned type)
{
    return type != DNS_TYPE_CNAME && !type_is_meta(type);
}

enum dns_class { DNS_CLASS_IN = 1, DNS_CLASS_ANY = 255 };

enum dns_section { DNS_ANSWER, DNS_AUTHORITY, DNS_ADDITIONAL, DNS_SECTIONS };

enum { EDNS_FLAG_DO = 0x8000 };

enum edns_option_code {
    EDNS_KEY_ALGORITHMS = 5, /* these three are RFC 6975's */
    EDNS_DS_ALGORITHMS = 6,
    EDNS_NSEC3_ALGORITHMS = 7,
    EDNS_CLIENT_SUBNET = 8,
    EDNS_COOKIE = 10,
    EDNS_KEEPALIVE = 11,
    EDNS_PADDING = 12,
    EDNS_EXTENDED_ERROR = 15,
    EDNS_QRP_TUNNEL = 200,
    EDNS_UMBRELLA_ID = 20292,
    EDNS_CISCO_DEVICE_ID = 26946,
    EDNS_MAC = 65001, /* the rest are dnsmasq's */
    EDNS_MAC_TEXT = 65073,
    EDNS_CPE_ID = 65074,
};

/* Extended errors (RFC 8914). */
enum edns_error {
    EDE_NONE = -1,
    EDE_OTHER = 0,
    EDE_UNSUPPORTED_ALGORITHM = 1,
    EDE_UNSUPPORTED_DIGEST = 2,
    EDE_STALE = 3,
    EDE_FORGED = 4,
    EDE_BOGUS = 6,
    EDE_SIGNATURE_EXPIRED = 7,
    EDE_SIGNATURE_NOT_YET_VALID = 8,
    EDE_DNSKEY_MISSING = 9,
    EDE_RRSIGS_MISSING = 10,
    EDE_NO_ZONE_KEY = 11,
    EDE_NSEC_MISSING = 12,
    EDE_CACHED_ERROR = 13,
    EDE_BLOCKED = 15,
    EDE_CENSORED = 16,
    EDE_FILTERED = 17,
    EDE_PROHIBITED = 18,
    EDE_STALE_NXDOMAIN = 19,
    EDE_NO_REACHABLE_AUTHORITY = 22,
    EDE_NETWORK_ERROR = 23,
    EDE_NSEC3_ITERATIONS = 27,
    EDE_SYNTHESISED = 29,
    EDE_INVALID_QUERY_TYPE = 30,
};
