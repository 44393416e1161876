/* A feedback policy from Drover. C99, with no allocation and nothing beyond libm.
 *
@ABOUT@
 *
@USAGE@
 *   int drover_self_test(void);
 *     Returns how many stored answers this build misses. Run it once on the target.
 *
 * Define, when compiling or before including this file:
 *   DROVER_DECLARATIONS_ONLY   to use it as its own header;
 *   DROVER_PREFIX=name         for name_control and so on, to link several policies;
 *   DROVER_MAIN                for a program that runs the self-test.
 * Do not compile it with -ffast-math, which removes the checks for NaN.
 */

#ifndef DROVER_PREFIX
#define DROVER_PREFIX drover
#endif
#define DROVER_PASTE(prefix, name) prefix##_##name
#define DROVER_JOIN(prefix, name) DROVER_PASTE(prefix, name)
#define DROVER_NAME(name) DROVER_JOIN(DROVER_PREFIX, name)

#define DROVER_OK 0
#define DROVER_BAD_STEP 1
#define DROVER_NOT_FINITE 2

@DECLARATIONS@

#ifdef __cplusplus
extern "C" {
#endif
@PROTOTYPES@
int DROVER_NAME(self_test)(void);
#ifdef __cplusplus
}
#endif

#ifndef DROVER_DECLARATIONS_ONLY

#include <math.h>

typedef DROVER_NAME(real) real;

@TABLES@

/* How far what the policy feeds back is from the step's center. x is the state, and then any inputs.
 * This is in double in every build, since a small spread around a large mean would not survive in float. */
static void DROVER_NAME(observe)(int step, const real x[], real d[]) {
    (void)x;
@OBSERVATION@
}

/* Keeps the control within the job's max_norm, if it has one. */
static void DROVER_NAME(shorten)(real u[]) {
@SATURATION@
}

/* sum += matrix * vector */
static void add_product(const real *matrix, int rows, int columns, const real *vector, real *sum) {
    for (int row = 0; row < rows; row++)
        for (int column = 0; column < columns; column++) sum[row] += *matrix++ * vector[column];
}

#if LAYERS > 0
/* The same rational tanh as the server's, within the saturation. */
static float squash(float x) {
    const float *p = tanh_numerator, *q = tanh_denominator, s = x * x;
    return x * ((((p[0] * s + p[1]) * s + p[2]) * s + p[3]) * s + p[4])
             / ((((q[0] * s + q[1]) * s + q[2]) * s + q[3]) * s + q[4]);
}

/* A block of units: their biases, and then their weights on each input. Loops of a fixed length vectorise at -O2. */
static void DROVER_NAME(activate)(const float *weights, const float *below, int inputs, float *values) {
    float sums[DROVER_BLOCK];
    for (int i = 0; i < DROVER_BLOCK; i++) sums[i] = weights[i];
    for (int input = 0; input < inputs; input++) {
        weights += DROVER_BLOCK;
#if defined(__GNUC__) && __GNUC__ >= 8
#pragma GCC unroll 4
#endif
        for (int i = 0; i < DROVER_BLOCK; i++) sums[i] += weights[i] * below[input];
    }
    for (int i = 0; i < DROVER_BLOCK; i++) sums[i] = sums[i] < -SATURATION ? -SATURATION : sums[i];
    for (int i = 0; i < DROVER_BLOCK; i++) sums[i] = sums[i] > SATURATION ? SATURATION : sums[i];
    for (int i = 0; i < DROVER_BLOCK; i++) values[i] = squash(sums[i]);
}

static float add_dot(float sum, const float *row, const float *vector, int length) {
    for (int i = 0; i < length; i++) sum += row[i] * vector[i];
    return sum;
}

/* u += scale * network(whitening * d). The last entry of a row of direct is its bias. */
static void add_correction(int step, const real d[], real u[]) {
    real whitened[DROVER_OBSERVED] = {0}, action[CONTROLS];
    float input[DROVER_OBSERVED], values[2][WIDEST];
    const float *below = input, *row = hidden[step];
    int inputs = DROVER_OBSERVED;

    add_product(whitening[step], DROVER_OBSERVED, DROVER_OBSERVED, d, whitened);
    for (int i = 0; i < DROVER_OBSERVED; i++) {
        const real w = whitened[i];
        input[i] = (float)(w < -MAX_WHITENED ? -MAX_WHITENED : w > MAX_WHITENED ? MAX_WHITENED : w);
    }
    for (int layer = 0; layer < LAYERS; layer++) {
        for (int i = 0; i < widths[layer]; i += DROVER_BLOCK, row += (inputs + 1) * DROVER_BLOCK)
            DROVER_NAME(activate)(row, below, inputs, values[layer % 2] + i);
        below = values[layer % 2];
        inputs = widths[layer];
    }
    for (int i = 0; i < CONTROLS; i++) {
        row = direct[step] + i * (DROVER_OBSERVED + 1);
        action[i] = (real)add_dot(add_dot(row[DROVER_OBSERVED], row, input, DROVER_OBSERVED),
                                  output[step] + i * inputs, below, inputs);
    }
    add_product(scale[step], CONTROLS, CONTROLS, action, u);
}
#endif

static int DROVER_NAME(respond)(int step, const real x[], real control[]) {
    real d[DROVER_OBSERVED], u[CONTROLS];

    if (DROVER_STATIONARY) step = 0;
    if (step < 0 || step >= STEPS) return DROVER_BAD_STEP;
    for (int i = 0; i < STATES + DROVER_INPUTS; i++)
        if (!isfinite(x[i])) return DROVER_NOT_FINITE;
    DROVER_NAME(observe)(step, x, d);
    for (int i = 0; i < CONTROLS; i++) u[i] = offset[step][i];
    add_product(gain[step], CONTROLS, DROVER_OBSERVED, d, u);
#if LAYERS > 0
    add_correction(step, d, u);
#endif
    DROVER_NAME(shorten)(u);
    for (int i = 0; i < CONTROLS; i++) {
        u[i] = u[i] < low[i] ? low[i] : u[i] > high[i] ? high[i] : u[i];
        if (!isfinite(u[i])) return DROVER_NOT_FINITE;
    }
    for (int i = 0; i < CONTROLS; i++) control[i] = u[i];
    return DROVER_OK;
}

#if DROVER_INPUTS > 0
int DROVER_NAME(control)(int step, const real state[], const real inputs[], real control[]) {
    real x[STATES + DROVER_INPUTS];
    for (int i = 0; i < STATES; i++) x[i] = state[i];
    for (int i = 0; i < DROVER_INPUTS; i++) x[STATES + i] = inputs[i];
    return DROVER_NAME(respond)(step, x, control);
}

int DROVER_NAME(inputs_in_range)(const real inputs[]) {
    for (int i = 0; i < DROVER_INPUTS; i++)
        if (!(DROVER_NAME(input_low)[i] <= inputs[i] && inputs[i] <= DROVER_NAME(input_high)[i])) return 0;
    return 1;
}
#else
int DROVER_NAME(control)(int step, const real state[], real control[]) {
    return DROVER_NAME(respond)(step, state, control);
}
#endif

int DROVER_NAME(self_test)(void) {
    int misses = 0;
    for (int test = 0; test < TESTS; test++) {
        real u[CONTROLS] = {0};
#if DROVER_INPUTS > 0
        int missed = DROVER_NAME(control)(test_step[test], test_state[test], test_state[test] + STATES, u) != DROVER_OK;
#else
        int missed = DROVER_NAME(control)(test_step[test], test_state[test], u) != DROVER_OK;
#endif
        for (int i = 0; i < CONTROLS; i++) missed |= !(fabs((double)u[i] - test_control[test][i]) <= TOLERANCE);
        misses += missed;
    }
    return misses;
}

#ifdef DROVER_MAIN
#include <stdio.h>

int main(void) {
    const int misses = DROVER_NAME(self_test)();
    printf("%d of %d stored answers match\n", TESTS - misses, TESTS);
    return misses != 0;
}
#endif

#endif
