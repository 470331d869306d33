/* Loads policies from text, through files that live only in memory. */
#pragma once

#include "dnsweir/policy/load.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

struct memory_file {
    int fd;
    char path[sizeof "/proc/self/fd/2147483647"];
};

/* Single quotes become double ones, which keeps JSON readable in C. */
static inline struct memory_file memory_file(const char *text)
{
    struct memory_file file = {.fd = memfd_create("policy", MFD_CLOEXEC)};

    assert_true(file.fd >= 0);
    for (; *text != '\0'; text++)
        assert_int_equal(write(file.fd, *text == '\'' ? "\"" : text, 1), 1);
    snprintf(file.path, sizeof file.path, "/proc/self/fd/%d", file.fd);
    return file;
}

static inline struct policy *load_with(struct policy_source source, const char *json,
                                       const char *resolv_conf, FILE *errors)
{
    struct memory_file policy_file = memory_file(json);
    struct memory_file resolv_file = memory_file(resolv_conf);

    source.path = policy_file.path;
    source.resolv_conf = resolv_file.path;
    struct policy *policy = policy_load(&source, errors);
    close(policy_file.fd);
    close(resolv_file.fd);
    return policy;
}

static inline struct policy *load(const char *json)
{
    struct policy *policy =
        load_with((struct policy_source){0}, json, "nameserver 192.0.2.53\n", stderr);
    assert_non_null(policy);
    return policy;
}

static inline struct decision decide_for(const struct policy *policy, const char *name_text,
                                         uint16_t type, const char *client_text, bool dnssec_ok)
{
    struct name name;
    union address client;

    assert_null(name_from_text(&name, name_text));
    assert_null(address_from_text(&client, client_text, DNS_PORT));
    return policy_decide(policy, &(struct policy_query){.name = &name,
                                                        .type = type,
                                                        .dnssec_ok = dnssec_ok,
                                                        .client = &client,
                                                        .protocol = &protocols[PROTOCOL_UDP]});
}

static inline struct decision decide(const struct policy *policy, const char *name)
{
    return decide_for(policy, name, DNS_TYPE_A, "127.0.0.1", false);
}
