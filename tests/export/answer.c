/* Answers the queries on standard input, a row `step state... inputs...` each, with an exported policy.
 * It uses the export as a header, under the prefix `robot`. WITH_INPUTS is the number of inputs. */

#include <stdio.h>

#define DROVER_DECLARATIONS_ONLY
#include "policy.c"

int main(void) {
    int step;
    if (robot_self_test() != 0) return 1;
    while (scanf("%d", &step) == 1) {
        robot_real state[robot_states + WITH_INPUTS], control[robot_controls];
        for (int i = 0; i < robot_states + WITH_INPUTS; i++) {
            double value;
            if (scanf("%lf", &value) != 1) return 2;
            state[i] = (robot_real)value;
        }
#if WITH_INPUTS
        if (robot_control(step, state, state + robot_states, control) != DROVER_OK)
#else
        if (robot_control(step, state, control) != DROVER_OK)
#endif
            printf("refused");
        else
            for (int i = 0; i < robot_controls; i++) printf("%.17g ", (double)control[i]);
        printf("\n");
    }
    return 0;
}
