/* The tables of mnemonics for types and response codes, and lookups in both directions. */
#include "dnsweir/dns/mnemonic.h"

#include "dnsweir/util/decimal.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>

struct mnemonic {
    uint16_t number;
    char text[sizeof "OPENPGPKEY"];
};

static const struct mnemonic types[] = {
    {1, "A"},          {2, "NS"},          {3, "MD"},          {4, "MF"},      {5, "CNAME"},
    {6, "SOA"},        {7, "MB"},          {8, "MG"},          {9, "MR"},      {10, "NULL"},
    {11, "WKS"},       {12, "PTR"},        {13, "HINFO"},      {14, "MINFO"},  {15, "MX"},
    {16, "TXT"},       {17, "RP"},         {18, "AFSDB"},      {19, "X25"},    {20, "ISDN"},
    {21, "RT"},        {22, "NSAP"},       {23, "NSAP-PTR"},   {24, "SIG"},    {25, "KEY"},
    {26, "PX"},        {27, "GPOS"},       {28, "AAAA"},       {29, "LOC"},    {30, "NXT"},
    {33, "SRV"},       {35, "NAPTR"},      {36, "KX"},         {37, "CERT"},   {38, "A6"},
    {39, "DNAME"},     {41, "OPT"},        {42, "APL"},        {43, "DS"},     {44, "SSHFP"},
    {45, "IPSECKEY"},  {46, "RRSIG"},      {47, "NSEC"},       {48, "DNSKEY"}, {49, "DHCID"},
    {50, "NSEC3"},     {51, "NSEC3PARAM"}, {52, "TLSA"},       {53, "SMIMEA"}, {55, "HIP"},
    {59, "CDS"},       {60, "CDNSKEY"},    {61, "OPENPGPKEY"}, {62, "CSYNC"},  {63, "ZONEMD"},
    {64, "SVCB"},      {65, "HTTPS"},      {66, "DSYNC"},      {99, "SPF"},    {104, "NID"},
    {105, "L32"},      {106, "L64"},       {107, "LP"},        {108, "EUI48"}, {109, "EUI64"},
    {128, "NXNAME"},   {249, "TKEY"},      {250, "TSIG"},      {251, "IXFR"},  {252, "AXFR"},
    {253, "MAILB"},    {254, "MAILA"},     {255, "ANY"},       {256, "URI"},   {257, "CAA"},
    {260, "AMTRELAY"}, {261, "RESINFO"},   {32768, "TA"},      {32769, "DLV"},
};

static const struct mnemonic rcodes[] = {
    {0, "NOERROR"},  {1, "FORMERR"},    {2, "SERVFAIL"}, {3, "NXDOMAIN"},  {4, "NOTIMP"},
    {5, "REFUSED"},  {6, "YXDOMAIN"},   {7, "YXRRSET"},  {8, "NXRRSET"},   {9, "NOTAUTH"},
    {10, "NOTZONE"}, {11, "DSOTYPENI"}, {16, "BADVERS"}, {17, "BADKEY"},   {18, "BADTIME"},
    {19, "BADMODE"}, {20, "BADNAME"},   {21, "BADALG"},  {22, "BADTRUNC"}, {23, "BADCOOKIE"},
};

enum { TYPE_COUNT = sizeof types / sizeof *types, RCODE_COUNT = sizeof rcodes / sizeof *rcodes };

bool type_from_text(const char *text, uint16_t *type)
{
    for (size_t i = 0; i < TYPE_COUNT; i++) {
        if (strcasecmp(text, types[i].text) == 0) {
            *type = types[i].number;
            return true;
        }
    }
    uint32_t number = 0;
    if (strncasecmp(text, "TYPE", strlen("TYPE")) != 0 ||
        !decimal_from_text(text + strlen("TYPE"), UINT16_MAX, &number))
        return false;
    *type = (uint16_t)number;
    return true;
}

static const char *to_text(const struct mnemonic *table, size_t count, const char *generic,
                           uint16_t number, char buffer[MNEMONIC_SIZE])
{
    for (size_t i = 0; i < count; i++) {
        if (table[i].number == number)
            return table[i].text;
    }
    snprintf(buffer, MNEMONIC_SIZE, "%s%u", generic, number);
    return buffer;
}

const char *type_to_text(uint16_t type, char buffer[MNEMONIC_SIZE])
{
    return to_text(types, TYPE_COUNT, "TYPE", type, buffer);
}

const char *rcode_to_text(uint16_t rcode, char buffer[MNEMONIC_SIZE])
{
    return to_text(rcodes, RCODE_COUNT, "RCODE", rcode, buffer);
}
