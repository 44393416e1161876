/* Answers the queries on standard input, a row `step state...` each, with an exported policy.
 * It uses the export as a header, under the prefix `robot`. */

#include <stdio.h>

#define DROVER_DECLARATIONS_ONLY
#include "policy.c"

int main(void) {
    int step;
    if (robot_self_test() != 0) return 1;
    while (scanf("%d", &step) == 1) {
        robot_real state[robot_states], control[robot_controls];
        for (int i = 0; i < robot_states; i++) {
            double value;
            if (scanf("%lf", &value) != 1) return 2;
            state[i] = (robot_real)value;
        }
        if (robot_control(step, state, control) != DROVER_OK)
            printf("refused");
        else
            for (int i = 0; i < robot_controls; i++) printf("%.17g ", (double)control[i]);
        printf("\n");
    }
    return 0;
}
