/* OpenSSL's hash functions, looked up once. */
#pragma once

#include <openssl/evp.h>

enum hash { HASH_NONE, HASH_SHA1, HASH_SHA256, HASH_SHA384, HASH_SHA512, HASHES };

/* Returns the function, which is never freed; or NULL for HASH_NONE, and for one that this OpenSSL
 * lacks. Safe from any thread. */
const EVP_MD *hash_function(enum hash hash);
