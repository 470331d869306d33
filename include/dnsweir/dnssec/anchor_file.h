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
    FILE *notes; /* hears what is skipped; may be NULL */

    enum anchor_form form;
    int64_t latest;       /* of the dates in an XML file */
    int64_t latest_start; /* of its validFrom dates alone */
    bool is_untimely;     /* it is sound, but nothing in it is valid at `at` */
    unsigned line;        /* of the mistake, or 0 */
    const char *mistake;  /* a constant */
};

/* The form is told by the content. False, with `mistake` set, also if it gives no anchor. */
bool anchor_file_read(struct anchor_file *file, const char *path);

/* NULL if the XML file `fetched`, read with `untimely`, may take the place of the file at `path`.
 */
const char *why_not_replace(const char *path, const struct anchor_file *fetched);

/* Replaces `to` in one step. Returns NULL, or what is wrong. */
const char *anchor_file_copy(const char *from, const char *to);

/* Both return NULL, or what is wrong. Without `ca_path`, only ICANN's root is trusted. */
const char *verify_anchor_signature(const char *path, const char *signature_path,
                                    const char *ca_path, int64_t at);
const char *verify_anchor_certificate(const char *path, const char *ca_path, int64_t at);

/* RFC 3339; a date alone, or a time without an offset, is in UTC. */
bool time_from_text(const char *text, int64_t *time);
