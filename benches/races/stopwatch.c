/* Times a C export on recorded queries. It is compiled apart from the policy, so no call is inlined. */

#define _POSIX_C_SOURCE 199309L
#include <time.h>

#define DROVER_DECLARATIONS_ONLY
#include "policy.c"

/* A query is a row of the step, the state and the inputs. Returns seconds, or -1 if one is refused. */
double time_controls(const double *queries, int count, int width, int rounds) {
    struct timespec start, end;
    drover_real control[drover_controls];
    clock_gettime(CLOCK_MONOTONIC, &start);
    for (int round = 0; round < rounds; round++)
        for (const double *query = queries; query < queries + count * width; query += width)
            if (drover_control((int)query[0], query + 1, query + 1 + drover_states, control) != DROVER_OK) return -1;
    clock_gettime(CLOCK_MONOTONIC, &end);
    return (double)(end.tv_sec - start.tv_sec) + 1e-9 * (double)(end.tv_nsec - start.tv_nsec);
}
