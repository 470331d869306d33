/* Trust anchors in each form in which they are published, and the proof of where they come from. */
#pragma once

#include "dnsweir/dnssec/anchor_set.h"

#include <stdio.h>

enum anchor_form { FORM_LINES, FORM_XML, FORM_CERTIFICATE, FORM_REQUEST };

enum { ANCHOR_FILE_SIZE_MAX = 1 << 20 };

struct anchor_file {
    /* The caller sets these; the rest starts as zeros. */
    struct anchor_set *set;      /* gets the anchors that are valid at `at` */
    struct anchor_set *untimely; /* gets an XML file's others; may be NULL */
    int64_t at;
    bool looks_ahead; /* `set` also gets those that become valid later, if any is valid at `at` */
    FILE *notes;      /* gets a line for each entry that is skipped; may be NULL */

    enum anchor_form form;
    int64_t latest;       /* of the dates in an XML file */
    int64_t latest_start; /* of its validFrom dates alone */
    bool is_untimely;     /* it is sound, but nothing in it is valid at `at` */
    unsigned line;        /* of the mistake, or 0 */
    const char *mistake;  /* a constant */
};

/* Reads the anchors at `path` into `file->set`, in whichever form the content has. Returns false
 * with `mistake` set on failure, also if the file gives no anchor; the set may have grown even
 * so. */
bool anchor_file_read(struct anchor_file *file, const char *path);

/* Guards against the replay of an old file. Returns NULL if the XML file `fetched`, read with
 * `untimely`, may replace the file at `path`; or else the reason. A missing or broken file may
 * always be replaced. */
const char *why_not_replace(const char *path, const struct anchor_file *fetched);

/* Replaces the file `to` with a copy of `from`, in one step. Returns NULL, or what is wrong. */
const char *anchor_file_copy(const char *from, const char *to);

/* Checks that `signature_path` is IANA's detached CMS signature over the file at `path`, valid at
 * the time `at`. It trusts the CAs in `ca_path`, or with NULL only ICANN's root. Returns NULL, or
 * what is wrong. For one thread only. */
const char *verify_anchor_signature(const char *path, const char *signature_path,
                                    const char *ca_path, int64_t at);

/* Checks that the certificate at `path` chains to a CA in `ca_path`, which must not be NULL, at the
 * time `at`. Returns NULL, or what is wrong. For one thread only. */
const char *verify_anchor_certificate(const char *path, const char *ca_path, int64_t at);

/* Parses an RFC 3339 time into seconds since 1970. A date alone, or a time without an offset, is in
 * UTC. Returns false if it is malformed. */
bool time_from_text(const char *text, int64_t *time);
