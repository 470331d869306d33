/* Zone transfers. Each has a connection or a QRP fetch of its own, and goes at its client's pace.
 */
#pragma once

#include "dnsweir/upstream/upstreams.h"

/* Fails every transfer that is under way. */
void transfers_abort(struct upstreams *upstreams);
