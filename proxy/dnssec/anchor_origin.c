/* Proof that a file comes from IANA. */
#include "anchor_forms.h"

/* cms.h declares its PEM functions only after this. */
#include <openssl/pem.h>

#include <openssl/cms.h>
#include <openssl/x509v3.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>

/* SHA-256 of the ICANN Root CA, which each signature carries. It ends on 2029-12-18. */
static const char icann_root[] = "aee89906d7cc60c5e151f3bb923abf8a1b28dc855d5e2127cb524ead4aad603d";

static const char signer_address[] = "dnssec@iana.org";

static bool trust_file(X509_STORE *store, const char *path)
{
    struct content content;
    bool has_any = false;

    if (read_decoded(&content, path) == NULL) {
        BIO *in = BIO_new_mem_buf(content.bytes, (int)content.size);
        bool der = is_der(content.bytes, content.size);
        for (X509 *ca;
             (ca = der ? d2i_X509_bio(in, NULL) : PEM_read_bio_X509(in, NULL, NULL, "")) != NULL;
             X509_free(ca))
            has_any |= X509_STORE_add_cert(store, ca) == 1;
        BIO_free(in);
    }
    free(content.bytes);
    return has_any;
}

static bool trust_icann(X509_STORE *store, CMS_ContentInfo *signature)
{
    STACK_OF(X509) *carried = CMS_get1_certs(signature);
    bool is_found = false;

    for (int i = 0; i < sk_X509_num(carried); i++) {
        uint8_t digest[crypto_hash_sha256_BYTES];
        char text[sizeof icann_root];
        if (X509_digest(sk_X509_value(carried, i), EVP_sha256(), digest, NULL) == 1 &&
            strcmp(sodium_bin2hex(text, sizeof text, digest, sizeof digest), icann_root) == 0)
            is_found = X509_STORE_add_cert(store, sk_X509_value(carried, i)) == 1;
    }
    sk_X509_pop_free(carried, X509_free);
    return is_found;
}

static int chain_error;

/* CMS_verify keeps no record of why a chain failed. Only commands come here, on one thread. */
static int note_chain_error(int is_sound, X509_STORE_CTX *context)
{
    if (!is_sound)
        chain_error = X509_STORE_CTX_get_error(context);
    return is_sound;
}

/* Returns NULL, or what is wrong. `signature` may be NULL if `ca_path` is not. */
static const char *prepare_store(X509_STORE *store, const char *ca_path, CMS_ContentInfo *signature,
                                 int64_t at)
{
    if (store == NULL)
        return "out of memory";
    chain_error = X509_V_OK;
    X509_STORE_set_verify_cb(store, note_chain_error);
    X509_VERIFY_PARAM_set_time(X509_STORE_get0_param(store), at);
    if (ca_path != NULL)
        return trust_file(store, ca_path)
                   ? NULL
                   : "the file of --ca cannot be read, or holds no certificate";
    return trust_icann(store, signature)
               ? NULL
               : "the signature is not from ICANN's root CA; name another with --ca";
}

static bool is_signed_by_iana(CMS_ContentInfo *signature)
{
    STACK_OF(X509) *signers = CMS_get0_signers(signature);
    bool is_found = false;

    for (int i = 0; i < sk_X509_num(signers); i++)
        is_found |= X509_check_email(sk_X509_value(signers, i), signer_address, 0,
                                     X509_CHECK_FLAG_ALWAYS_CHECK_SUBJECT) == 1;
    sk_X509_free(signers);
    return is_found;
}

static const char *check_signature(CMS_ContentInfo *signature, struct content signed_bytes,
                                   const char *ca_path, int64_t at)
{
    X509_STORE *store = X509_STORE_new();
    BIO *in = BIO_new_mem_buf(signed_bytes.bytes, (int)signed_bytes.size);
    const char *wrong = prepare_store(store, ca_path, signature, at);

    if (wrong == NULL &&
        (in == NULL || CMS_verify(signature, NULL, store, in, NULL, CMS_BINARY) != 1))
        wrong = chain_error != X509_V_OK ? X509_verify_cert_error_string(chain_error)
                                         : "the signature does not match the file";
    if (wrong == NULL && !is_signed_by_iana(signature))
        wrong = "the signer is not dnssec@iana.org";
    BIO_free(in);
    X509_STORE_free(store);
    return wrong;
}

static CMS_ContentInfo *read_signature(const char *path)
{
    CMS_ContentInfo *signature = NULL;
    struct content content;

    if (read_exactly(&content, path) == NULL && content.size > 0) {
        BIO *in = BIO_new_mem_buf(content.bytes, (int)content.size);
        signature = content.bytes[0] == V_ASN1_CONSTRUCTED + V_ASN1_SEQUENCE
                        ? d2i_CMS_bio(in, NULL)
                        : PEM_read_bio_CMS(in, NULL, NULL, "");
        BIO_free(in);
    }
    free(content.bytes);
    return signature;
}

const char *verify_anchor_signature(const char *path, const char *signature_path,
                                    const char *ca_path, int64_t at)
{
    CMS_ContentInfo *signature = read_signature(signature_path);
    struct content content;
    const char *wrong = read_exactly(&content, path);

    if (wrong == NULL && (signature == NULL || CMS_is_detached(signature) != 1))
        wrong = "the signature cannot be read, or is no detached CMS signature";
    if (wrong == NULL)
        wrong = check_signature(signature, content, ca_path, at);
    free(content.bytes);
    CMS_ContentInfo_free(signature);
    return wrong;
}

const char *verify_anchor_certificate(const char *path, const char *ca_path, int64_t at)
{
    X509_STORE *store = X509_STORE_new();
    X509_STORE_CTX *context = X509_STORE_CTX_new();
    struct content content;
    const char *wrong = read_decoded(&content, path);
    X509 *certificate = wrong == NULL ? certificate_from(content.bytes, content.size) : NULL;

    if (wrong == NULL)
        wrong = prepare_store(store, ca_path, NULL, at);
    if (wrong == NULL && (certificate == NULL || context == NULL ||
                          X509_STORE_CTX_init(context, store, certificate, NULL) != 1 ||
                          X509_verify_cert(context) != 1))
        wrong = chain_error != X509_V_OK ? X509_verify_cert_error_string(chain_error)
                                         : "its chain cannot be checked";
    X509_STORE_CTX_free(context);
    X509_STORE_free(store);
    X509_free(certificate);
    free(content.bytes);
    return wrong;
}
