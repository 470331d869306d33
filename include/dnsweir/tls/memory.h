/* OpenSSL passes over some allocations that fail, and returns a context without a cipher or with a
 * CA that verifies nothing. So its allocations are watched. */
#pragma once

#include <stdbool.h>

/* True if an allocation of OpenSSL's has failed on this thread since the last call. */
bool tls_ran_out_of_memory(void);
