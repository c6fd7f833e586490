/* What the drivers of the peers share. transcription.py mirrors these structs. */
#pragma once

#include <string.h>

/* A function as CasADi generates it. Its arguments are z = (u, x) and a Stage. */
typedef int (*Generated)(const double** arguments, double** results, int* iw, double* w, int memory);

enum { COST, NEXT, GRADIENT, NEXT_JACOBIAN, ROWS, ROWS_JACOBIAN, RESULTS }; /* `value` has the first two only */

typedef struct {
    int count;
    const int *variable, *row; /* of each nonzero of a Jacobian: the entry of z, and the entry of the function */
} Pattern;

typedef struct {
    double t, dt, state_weight;
} Stage;

typedef struct {
    int nx, nu, intervals, first_iterations;
    int rows, input_rows; /* the rows that an input enters come first; the others hold at every node but the first */
    int shift;            /* move the last solution on by one period, as the next guess */
    double period;
    Generated linearise, value, linearise_end, value_end;
    Pattern next, path_rows, end_rows; /* end_rows counts rows from input_rows */
    const Stage* stages;               /* [intervals + 1], with t from the horizon's start */
    const double* hessians;            /* [intervals + 1][nu + nx][nu + nx], of the cost; they are constant */
    const double *guess, *input_lower, *input_upper; /* [nu] */
    const double *row_lower, *row_upper;             /* [rows], infinite for no limit */
} Transcription;

static inline void evaluate(Generated function, Stage stage, double now, const double* z, double** results) {
    stage.t += now;
    const double* arguments[] = {z, &stage.t};
    function(arguments, results, 0, 0, 0);
}

/* Where one period later falls in interval k, as a fraction of it. */
static inline double shift_fraction(const Transcription* problem, int k) {
    double fraction = problem->period / problem->stages[k].dt;
    return fraction < 1 ? fraction : 1;
}
