/* The seccomp filter of the running proxy. */
#pragma once

/* Confines every thread, none of which can start another afterwards. A kernel without seccomp is
 * logged, and no reason to leave a network without DNS. */
void sandbox_enter(void);
