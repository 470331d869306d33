/* The real resolver, between clients that check their replies and an upstream that the input
 * scripts. */
#pragma once

#include "fuzz.h"

#include "dnsweir/policy/load.h"
#include "dnsweir/resolve/resolver.h"

/* What a step's kind means, modulo their number. */
enum step_kind {
    STEP_QUERY,    /* a client sends these bytes */
    STEP_RESPONSE, /* the upstream has this ready */
    STEP_EXCHANGE, /* the same, and a client asks its question */
    STEP_WAIT,
    STEP_PACKET, /* QRP's */
    STEP_KINDS,
};

/* The options of a client's step. The low two bits are the transport. */
enum { ASK_EDNS = 4, ASK_DO = 8, ASK_CD = 16, ASK_PADDED = 32, ASK_SMALL = 64, ASK_AHEAD = 128 };

static inline enum step_kind kind_of(const struct step *step)
{
    return step->kind % STEP_KINDS;
}

/* From a millisecond to five hours. */
static inline uint64_t wait_of(const struct step *step)
{
    return (1 + (uint64_t)step->options * step->options * step->options) * MILLISECOND;
}

/* rig.c */

/* Single quotes in `json` stand for double ones. It lasts, and names files of the folder. */
const struct policy *rig_policy(const char *json);

struct resolver *rig_start(const struct policy *policy);

/* Fails what still waits, so that whatever asked may go before rig_free. */
void rig_stop(struct resolver *resolver);
void rig_free(struct resolver *resolver);

union address rig_address(const char *text);

/* client.c */

/* Takes a STEP_QUERY or a STEP_EXCHANGE. */
void client_ask(struct resolver *resolver, const struct step *step);
bool clients_are_done(void);

/* script.c */

/* From now on, the input's responses stand in for the upstreams. NULL ends that. */
void script_begin(const struct input *input);

/* Gives each waiting query the first response that fits, from this step on, or else a failure. */
void script_answer(struct resolver *resolver, size_t from);

/* scenario.c */

/* Plays the steps. The first one's kind, divided by STEP_KINDS, chooses the policy. */
void scenario_play(const struct input *input, const struct policy *const *policies, size_t count);

static inline size_t variant_of(const struct input *input, size_t count)
{
    return input->count > 0 ? input->steps[0].kind / STEP_KINDS % count : 0;
}
