/* Bounds the queries that are sent a second time early to a share of all queries. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Saved up in quiet times: enough for the names of one web page. */
enum { HEDGE_BURST = 32, HEDGE_PRICE = 100 };

/* It starts as zeros, which is full. */
struct hedge_budget {
    uint32_t percent;
    uint32_t spent;
};

static inline void hedge_budget_earn(struct hedge_budget *budget)
{
    budget->spent -= budget->spent < budget->percent ? budget->spent : budget->percent;
}

static inline bool hedge_budget_spend(struct hedge_budget *budget)
{
    if (budget->percent == 0 || budget->spent + HEDGE_PRICE > HEDGE_BURST * HEDGE_PRICE)
        return false;
    budget->spent += HEDGE_PRICE;
    return true;
}
