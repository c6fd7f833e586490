/* acados's SQP_RTI through its C interface, with the grid and every option chosen at run time.
 *
 * One generated function per node gives the step, the cost and the rows together, so that they share their work.
 * Its nonzeros go straight into acados's matrices. */

#include <math.h>
#include <stdlib.h>

#include "acados/ocp_nlp/ocp_nlp_sqp_rti.h"
#include "acados_c/ocp_nlp_interface.h"
#include "blasfeo/include/blasfeo_d_aux.h"
#include "peer.h"

typedef struct {
    const char *qp, *mode; /* "partial", "full" or "qpoases"; HPIPM's mode */
    int blocks, warm_start, qp_iterations, square_root;
    double levenberg_marquardt, tolerance, mu0;
} Settings;

typedef struct Node Node;

typedef struct {
    external_function_generic base;
    Node* node;
    int count, *places; /* of a Jacobian's nonzeros in acados's matrix, found at the first call */
} Callback;

typedef struct {
    Transcription problem;
    ocp_nlp_plan_t* plan;
    ocp_nlp_config* config;
    ocp_nlp_dims* dims;
    ocp_nlp_in* in;
    ocp_nlp_out* out;
    void* options;
    ocp_nlp_solver* solver;
    Node* nodes;
    double *z, *results[RESULTS]; /* of the node `evaluated`; acados finishes one node before it starts the next */
    Node* evaluated;
    double now;
    int started;
} Acados;

struct Node {
    Acados* owner;
    int k, nu, first_row, rows;
    Callback dynamics, cost, constraints;
};

static double** linearised(void* callback) {
    Node* node = ((Callback*)callback)->node;
    Acados* self = node->owner;
    const Transcription* p = &self->problem;
    if (self->evaluated != node) {
        memcpy(self->z + p->nu - node->nu, self->out->ux[node->k].pa, (node->nu + p->nx) * sizeof(double));
        evaluate(node->nu ? p->linearise : p->linearise_end, p->stages[node->k], self->now, self->z, self->results);
        self->evaluated = node;
    }
    return self->results;
}

static void store_vector(void* target, const double* values, int size) {
    struct blasfeo_dvec_args* vector = target;
    memcpy(vector->x->pa + vector->xi, values, size * sizeof(double));
}

/* The other entries stay zero from the start. */
static void store_jacobian(Callback* self, void* target, const Pattern* pattern, const double* values, int rows) {
    struct blasfeo_dmat_args* matrix = target;
    double* entries = matrix->A->pA;
    if (!self->places) {
        int first = matrix->ai - (self->node->owner->problem.nu - self->node->nu);
        self->places = calloc(pattern->count, sizeof(int));
        for (int i = 0; i < pattern->count && pattern->row[i] < rows; i++)
            self->places[self->count++] =
                &BLASFEO_DMATEL(matrix->A, first + pattern->variable[i], matrix->aj + pattern->row[i]) - entries;
    }
    for (int i = 0; i < self->count; i++) entries[self->places[i]] = values[i];
}

static void dynamics(void* callback, ext_fun_arg_t* in_types, void** in, ext_fun_arg_t* out_types, void** out) {
    const Transcription* p = &((Callback*)callback)->node->owner->problem;
    double** results = linearised(callback);
    store_vector(out[0], results[NEXT], p->nx);
    store_jacobian(callback, out[1], &p->next, results[NEXT_JACOBIAN], p->nx);
}

static void cost(void* callback, ext_fun_arg_t* in_types, void** in, ext_fun_arg_t* out_types, void** out) {
    Node* node = ((Callback*)callback)->node;
    const Transcription* p = &node->owner->problem;
    double** results = linearised(callback);
    if (out_types[0] != COLMAJ || out_types[1] != BLASFEO_DVEC) abort(); /* another version of acados */
    *(double*)out[0] = results[COST][0];
    memcpy(((struct blasfeo_dvec*)out[1])->pa, results[GRADIENT] + p->nu - node->nu, (node->nu + p->nx) * sizeof(double));
}

static void constraints(void* callback, ext_fun_arg_t* in_types, void** in, ext_fun_arg_t* out_types, void** out) {
    const Node* node = ((Callback*)callback)->node;
    const Transcription* p = &node->owner->problem;
    double** results = linearised(callback);
    store_vector(out[0], results[ROWS], node->rows);
    store_jacobian(callback, out[1], node->nu ? &p->path_rows : &p->end_rows, results[ROWS_JACOBIAN], node->rows);
}

static int bounded_inputs(const Node* node) {
    const Transcription* p = &node->owner->problem;
    return node->nu && p->input_upper[0] < 1e100 ? node->nu : 0;
}

static void make_plan(Acados* self, const Settings* settings) {
    int n = self->problem.intervals;
    ocp_nlp_plan_t* plan = self->plan = ocp_nlp_plan_create(n);
    plan->nlp_solver = SQP_RTI;
    plan->regularization = NO_REGULARIZE;
    plan->ocp_qp_solver_plan.qp_solver = !strcmp(settings->qp, "partial") ? PARTIAL_CONDENSING_HPIPM
                                         : !strcmp(settings->qp, "full")  ? FULL_CONDENSING_HPIPM
                                                                          : FULL_CONDENSING_QPOASES;
    for (int k = 0; k <= n; k++) {
        plan->nlp_cost[k] = EXTERNAL;
        plan->nlp_constraints[k] = BGH;
    }
    for (int k = 0; k < n; k++) {
        plan->nlp_dynamics[k] = DISCRETE_MODEL;
        plan->sim_solver_plan[k].sim_solver = INVALID_SIM_SOLVER;
    }
    self->config = ocp_nlp_config_create(*plan);
}

static void set_sizes(Acados* self) {
    int n = self->problem.intervals, nx[n + 1], nu[n + 1], none[n + 1];
    for (int k = 0; k <= n; k++) nx[k] = self->problem.nx, nu[k] = self->nodes[k].nu, none[k] = 0;
    self->dims = ocp_nlp_dims_create(self->config);
    ocp_nlp_dims_set_opt_vars(self->config, self->dims, "nx", nx);
    ocp_nlp_dims_set_opt_vars(self->config, self->dims, "nu", nu);
    ocp_nlp_dims_set_opt_vars(self->config, self->dims, "nz", none);
    ocp_nlp_dims_set_opt_vars(self->config, self->dims, "ns", none);
    for (int k = 0; k <= n; k++) {
        int fixed = k ? 0 : nx[0], bounded = bounded_inputs(&self->nodes[k]);
        ocp_nlp_dims_set_constraints(self->config, self->dims, k, "nbx", &fixed);
        ocp_nlp_dims_set_constraints(self->config, self->dims, k, "nbu", &bounded);
        ocp_nlp_dims_set_constraints(self->config, self->dims, k, "nbxe", &fixed);
        ocp_nlp_dims_set_constraints(self->config, self->dims, k, "nh", &self->nodes[k].rows);
    }
}

static void constrain(Acados* self, int k, const char* field, const void* value) {
    ocp_nlp_constraints_model_set(self->config, self->dims, self->in, k, field, (void*)value);
}

static void set_node(Acados* self, Node* node) {
    const Transcription* p = &self->problem;
    int k = node->k, nz = p->nu + p->nx, size = node->nu + p->nx, skipped = nz - size, indices[nz];
    double hessian[size][size], dt = p->stages[k].dt;
    for (int i = 0; i < nz; i++) indices[i] = i;
    for (int i = 0; i < size; i++)
        memcpy(hessian[i], p->hessians + (k * nz + skipped + i) * nz + skipped, size * sizeof(double));
    ocp_nlp_cost_model_set(self->config, self->dims, self->in, k, "ext_cost_fun_jac", &node->cost);
    ocp_nlp_cost_model_set(self->config, self->dims, self->in, k, "ext_cost_num_hess", hessian);
    if (node->nu) {
        ocp_nlp_in_set(self->config, self->dims, self->in, k, "Ts", &dt); /* scales Levenberg-Marquardt's term */
        ocp_nlp_dynamics_model_set(self->config, self->dims, self->in, k, "disc_dyn_fun_jac", &node->dynamics);
    }
    if (k == 0) {
        constrain(self, k, "idxbx", indices);
        constrain(self, k, "idxbxe", indices);
    }
    if (bounded_inputs(node)) {
        constrain(self, k, "idxbu", indices);
        constrain(self, k, "lbu", p->input_lower);
        constrain(self, k, "ubu", p->input_upper);
    }
    if (node->rows) {
        constrain(self, k, "nl_constr_h_fun_jac", &node->constraints);
        constrain(self, k, "lh", p->row_lower + node->first_row);
        constrain(self, k, "uh", p->row_upper + node->first_row);
    }
}

static void set(Acados* self, const char* option, const void* value) {
    ocp_nlp_solver_opts_set(self->config, self->options, option, (void*)value);
}

static void set_options(Acados* self, const Settings* settings) {
    int yes = 1;
    bool warm = settings->warm_start, hpipm = strcmp(settings->qp, "qpoases");
    self->options = ocp_nlp_solver_opts_create(self->config, self->dims);
    for (int k = 0; k <= self->problem.intervals; k++)
        ocp_nlp_solver_opts_set_at_stage(self->config, self->options, k, "cost_numerical_hessian", &yes);
    set(self, "levenberg_marquardt", &settings->levenberg_marquardt);
    if (hpipm) set(self, "qp_hpipm_mode", settings->mode); /* first, as it resets HPIPM's other options */
    set(self, "qp_warm_start", &settings->warm_start);
    set(self, "warm_start_first_qp", &warm);
    if (!hpipm) return;
    set(self, "qp_iter_max", &settings->qp_iterations);
    set(self, "qp_mu0", &settings->mu0);
    const char* tolerances[] = {"qp_tol_stat", "qp_tol_eq", "qp_tol_ineq", "qp_tol_comp"};
    for (int i = 0; i < 4; i++) set(self, tolerances[i], &settings->tolerance);
    if (!strcmp(settings->qp, "full")) return;
    set(self, "qp_cond_N", &settings->blocks);
    set(self, "qp_ric_alg", &settings->square_root);
}

void* peer_create(const Transcription* p, const Settings* settings) {
    Acados* self = calloc(1, sizeof(Acados));
    int n = p->intervals, nz = p->nu + p->nx;
    self->problem = *p;
    self->z = calloc(nz, sizeof(double));
    for (int i = 0; i < RESULTS; i++) self->results[i] = calloc((p->nx + p->rows) * nz, sizeof(double));
    self->nodes = calloc(n + 1, sizeof(Node));
    for (int k = 0; k <= n; k++) {
        Node* node = &self->nodes[k];
        int first = k < n ? 0 : p->input_rows, last = k ? p->rows : p->input_rows;
        *node = (Node){self, k, k < n ? p->nu : 0, first, last - first,
                       {{dynamics}, node}, {{cost}, node}, {{constraints}, node}};
    }
    make_plan(self, settings);
    set_sizes(self);
    self->in = ocp_nlp_in_create(self->config, self->dims);
    self->out = ocp_nlp_out_create(self->config, self->dims);
    for (int k = 0; k <= n; k++) set_node(self, &self->nodes[k]);
    set_options(self, settings);
    self->solver = ocp_nlp_solver_create(self->config, self->dims, self->options);
    ocp_nlp_precompute(self->solver, self->in, self->out);
    return self;
}

static void shift(Acados* self) {
    const Transcription* p = &self->problem;
    for (int k = 0; k < p->intervals; k++) {
        double fraction = shift_fraction(p, k), *z = self->out->ux[k].pa;
        int skipped = p->nu - self->nodes[k + 1].nu;
        for (int i = skipped; i < p->nu + p->nx; i++) z[i] += fraction * (self->out->ux[k + 1].pa[i - skipped] - z[i]);
    }
}

int peer_step(void* peer, double t, const double* x, double* u) {
    Acados* self = peer;
    const Transcription* p = &self->problem;
    int status = 0;
    self->now = t;
    constrain(self, 0, "lbx", x);
    constrain(self, 0, "ubx", x);
    if (!self->started)
        for (int k = 0; k <= p->intervals; k++) {
            ocp_nlp_out_set(self->config, self->dims, self->out, k, "x", (void*)x);
            if (k < p->intervals) ocp_nlp_out_set(self->config, self->dims, self->out, k, "u", (void*)p->guess);
        }
    else if (p->shift)
        shift(self);
    memcpy(self->out->ux[0].pa + p->nu, x, p->nx * sizeof(double)); /* linearise the first node where it really is */
    for (int i = self->started ? 1 : p->first_iterations; i > 0; i--) {
        self->evaluated = NULL;
        status = ocp_nlp_solve(self->solver, self->in, self->out);
    }
    self->started = 1;
    memcpy(u, self->out->ux[0].pa, p->nu * sizeof(double));
    return status;
}

void peer_destroy(void* peer) {
    Acados* self = peer;
    ocp_nlp_solver_destroy(self->solver);
    ocp_nlp_solver_opts_destroy(self->options);
    ocp_nlp_out_destroy(self->out);
    ocp_nlp_in_destroy(self->in);
    ocp_nlp_dims_destroy(self->dims);
    ocp_nlp_config_destroy(self->config);
    ocp_nlp_plan_destroy(self->plan);
    for (int i = 0; i < RESULTS; i++) free(self->results[i]);
    for (int k = 0; k <= self->problem.intervals; k++) {
        free(self->nodes[k].dynamics.places);
        free(self->nodes[k].constraints.places);
    }
    free(self->nodes);
    free(self->z);
    free(self);
}
