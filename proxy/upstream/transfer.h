/* Zone transfers. Each streams on a connection of its own, at the pace of its client. */
#pragma once

#include "upstreams.h"

/* Fails every transfer that is under way. */
void transfers_abort(struct upstreams *upstreams);
