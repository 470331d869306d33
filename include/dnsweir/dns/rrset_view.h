/* A response as RRsets, with those marked that answer its question. It borrows the message. */
#pragma once

#include "dnsweir/dns/message.h"

enum { RRSET_VIEW_SETS_MAX = 96, RRSET_VIEW_LINKS_MAX = 20 };
enum { RRSET_VIEW_RECORDS_MAX = DNS_MESSAGE_MAX / (1 + RECORD_FIXED_SIZE) };

/* A week (RFC 8767). */
enum { TTL_CAP = 604800 };

/* The records of one owner and type in one section, and their signatures. */
struct rrset {
    uint16_t type;
    enum dns_section section;
    unsigned count; /* without the signatures */
    uint32_t ttl;   /* the least; for an SOA that denies, no more than its MINIMUM */
    bool is_wanted;
    bool is_signed;

    struct rrset *dname; /* for a CNAME: what it was made from, or NULL */
    size_t start;        /* of its first record or signature */
    unsigned first;      /* the numbers of that record, and of its last */
    unsigned last;
    struct name owner;
};

/* An entry of the hash table that finds duplicates. */
struct record_slot {
    uint16_t start; /* of the record; 0: the slot is free */
    uint8_t set;
};

/* A power of two, above RRSET_VIEW_RECORDS_MAX. */
enum { RRSET_VIEW_SLOTS_MAX = 8192 };

struct rrset_view {
    const struct message *message;
    size_t set_count;
    struct rrset *first;       /* the set of the chain that the question's name owns, or NULL */
    struct rrset *soa;         /* of the zone that denies `end`, or NULL */
    struct rrset *overflowing; /* in a YXDOMAIN: the DNAME that makes `end` too long, or NULL */
    size_t links;
    size_t slot_mask;     /* a small response uses only the first few slots */
    unsigned comparisons; /* made in search of duplicates */
    bool has_data;        /* of the type that was asked for, at `end` */
    bool loops;           /* the aliases do, which is why rrset_view_read has failed */
    bool is_unfinished;   /* it has aliases, but says nothing about their `end` */
    struct rrset *chain[RRSET_VIEW_LINKS_MAX]; /* the CNAME of each link */
    struct name end;                           /* where CNAMEs and DNAMEs lead */
    struct record_slot slots[RRSET_VIEW_SLOTS_MAX];
    struct rrset sets[RRSET_VIEW_SETS_MAX];
    uint8_t set_of[RRSET_VIEW_RECORDS_MAX];
};

/* Groups the answer and authority sections of `response` into sets without duplicates, and marks as
 * wanted the chain of aliases, the data or the SOA at its end, and every NSEC and NSEC3 of the
 * authority section. Returns false if there are too many sets, or the chain loops, forks or
 * contradicts itself. */
bool rrset_view_read(struct rrset_view *view, const struct message *response);

#define RRSET_VIEW_FOR_EACH(set, view) \
    for (struct rrset * (set) = (view)->sets; (set) < (view)->sets + (view)->set_count; (set)++)

/* Returns the set of this section, owner and type, or NULL. Signatures alone do not count as a
 * set. */
struct rrset *rrset_view_find(struct rrset_view *view, enum dns_section section,
                              const struct name *owner, uint16_t type);

/* True if a wanted set of `section` has a record like this one, which lies in another message. */
bool rrset_view_wants(struct rrset_view *view, enum dns_section section, const uint8_t *wire,
                      const struct record *record);

/* Returns the least TTL of the wanted sets, at most TTL_CAP. */
uint32_t rrset_view_ttl(const struct rrset_view *view);

/* Returns the DNAME that redirects the view's `end` without a CNAME to show for it, and sets
 * `replacement` to its target; or returns NULL. */
struct rrset *rrset_view_pending_dname(struct rrset_view *view, struct name *replacement);

/* True if a signature of the set says that a wildcard made it, or it is a wildcard's own. */
bool rrset_is_from_wildcard(const struct rrset_view *view, const struct rrset *set);

/* Ends the chain at the alias that leads to `target`. Only the aliases up to there stay wanted, and
 * the proofs if a wildcard made one of them. False, with no change, if no alias leads there. */
bool rrset_view_cut(struct rrset_view *view, const struct name *target);

enum rrset_part { RRSET_RECORDS = 1, RRSET_SIGNATURES = 2 };

struct rrset_cursor {
    const struct rrset_view *view;
    const struct rrset *set;
    unsigned parts;
    unsigned number;
    struct reader in;
};

/* Returns a cursor over the set's records, its signatures or both: `parts` is a sum of rrset_part.
 * It borrows the view. */
struct rrset_cursor rrset_open(const struct rrset_view *view, const struct rrset *set,
                               unsigned parts);

/* Reads the cursor's next record, whose offsets are in the view's message. Returns false at the
 * end. */
bool rrset_next(struct rrset_cursor *cursor, struct record *record);

/* Returns the set's first record that is no signature. The set must have one. */
struct record rrset_first(const struct rrset_view *view, const struct rrset *set);
