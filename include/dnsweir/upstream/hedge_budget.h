/* Bounds hedges, the queries that are sent a second time early, to a percentage of all queries. */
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

/* Credits one new query, which is worth `percent` hundredths of a hedge. */
static inline void hedge_budget_earn(struct hedge_budget *budget)
{
    budget->spent -= budget->spent < budget->percent ? budget->spent : budget->percent;
}

/* Pays for one hedge. False if hedging is off or too little is saved up. */
static inline bool hedge_budget_spend(struct hedge_budget *budget)
{
    if (budget->percent == 0 || budget->spent + HEDGE_PRICE > HEDGE_BURST * HEDGE_PRICE)
        return false;
    budget->spent += HEDGE_PRICE;
    return true;
}
