// Crocoddyl's BoxFDDP, one iteration a call, for a problem whose only constraints are input bounds.

#include <algorithm>
#include <cmath>
#include <crocoddyl/core/solvers/box-fddp.hpp>
#include <crocoddyl/core/states/euclidean.hpp>

#include "peer.h"

using Data = std::shared_ptr<crocoddyl::ActionDataAbstract>;
using Vector = Eigen::VectorXd;
using View = Eigen::Ref<const Vector>;
using Numbers = Eigen::Map<const Vector>;

struct Settings {
    int step_lengths;  // how many the line search may try
    double regularisation;
};

// One node. It remembers its last linearisation, so that the solver does not pay again for the guess's rollout.
class Node : public crocoddyl::ActionModelAbstract {
   public:
    Node(const Transcription& p, int k, const double& now)
        : ActionModelAbstractTpl(std::make_shared<crocoddyl::StateVector>(p.nx), p.nu),
          p_(p), k_(k), now_(now), z_(Vector::Zero(p.nu + p.nx)), gradient_(p.nu + p.nx), jacobian_(p.next.count) {
        set_u_lb(Numbers(p.input_lower, p.nu));
        set_u_ub(Numbers(p.input_upper, p.nu));
    }

    Data createData() override {
        Data data = ActionModelAbstractTpl::createData();
        const int nz = p_.nu + p_.nx;
        Eigen::Map<const Eigen::MatrixXd> hessian(p_.hessians + k_ * nz * nz, nz, nz);
        data->Luu = hessian.topLeftCorner(p_.nu, p_.nu);
        data->Lxu = hessian.bottomLeftCorner(p_.nx, p_.nu);
        data->Lxx = hessian.bottomRightCorner(p_.nx, p_.nx);
        return data;
    }

    void calc(const Data& data, const View& x, const View& u) override { value(*data, x.data(), u.data()); }
    void calc(const Data& data, const View& x) override { value(*data, x.data(), p_.guess); }
    void calcDiff(const Data& data, const View& x, const View& u) override { linearise(*data, x.data(), u.data()); }
    void calcDiff(const Data& data, const View& x) override { linearise(*data, x.data(), p_.guess); }

    std::shared_ptr<crocoddyl::ActionModelBase> cloneAsDouble() const override { return std::make_shared<Node>(*this); }
    std::shared_ptr<crocoddyl::ActionModelBase> cloneAsFloat() const override { throw std::logic_error("doubles only"); }

   private:
    // Sets z, and tells whether the data already hold the linearisation there.
    bool known(const double* x, const double* u) {
        bool same = linearised_at_ == now_;
        for (int i = 0; i < p_.nu + p_.nx; i++) {
            const double entry = i < p_.nu ? u[i] : x[i - p_.nu];
            same &= z_[i] == entry;
            z_[i] = entry;
        }
        return same;
    }

    void value(crocoddyl::ActionDataAbstract& data, const double* x, const double* u) {
        if (known(x, u)) return;
        double* results[] = {&data.cost, data.xnext.data()};
        evaluate(k_ < p_.intervals ? p_.value : p_.value_end, p_.stages[k_], now_, z_.data(), results);
        linearised_at_ = NAN;
    }

    void linearise(crocoddyl::ActionDataAbstract& data, const double* x, const double* u) {
        if (known(x, u)) return;
        double* results[RESULTS] = {&data.cost, data.xnext.data(), gradient_.data(), jacobian_.data()};
        evaluate(k_ < p_.intervals ? p_.linearise : p_.linearise_end, p_.stages[k_], now_, z_.data(), results);
        linearised_at_ = now_;
        for (int i = 0; i < p_.nu; i++) data.Lu[i] = gradient_[i];
        for (int i = 0; i < p_.nx; i++) data.Lx[i] = gradient_[p_.nu + i];
        for (int i = 0; k_ < p_.intervals && i < p_.next.count; i++) {
            const int row = p_.next.row[i], variable = p_.next.variable[i];
            (variable < p_.nu ? data.Fu(row, variable) : data.Fx(row, variable - p_.nu)) = jacobian_[i];
        }
    }

    const Transcription& p_;
    const int k_;
    const double& now_;
    double linearised_at_ = NAN;
    Vector z_, gradient_, jacobian_;
};

class Crocoddyl {
   public:
    Crocoddyl(const Transcription& p, const Settings& settings)
        : p_(p), settings_(settings), xs_(p.intervals + 1, Vector::Zero(p.nx)), us_(p.intervals, Numbers(p.guess, p.nu)) {
        std::vector<std::shared_ptr<crocoddyl::ActionModelAbstract>> nodes;
        for (int k = 0; k < p.intervals; k++) nodes.push_back(std::make_shared<Node>(p_, k, now_));
        problem_ = std::make_shared<crocoddyl::ShootingProblem>(xs_[0], nodes, std::make_shared<Node>(p_, p.intervals, now_));
        problem_->set_nthreads(1);
        solver_ = std::make_unique<crocoddyl::SolverBoxFDDP>(problem_);
    }

    void step(double t, const double* x, double* u) {
        now_ = t;
        xs_[0] = Numbers(x, p_.nx);
        problem_->set_x0(xs_[0]);
        if (started_) {
            roll_out();
            solver_->solve(xs_, us_, 1, true, settings_.regularisation);
        } else {
            problem_->rollout(us_, xs_);
            solver_->solve(xs_, us_, p_.first_iterations, true);
            std::vector<double> lengths = solver_->get_alphas();
            lengths.resize(settings_.step_lengths);
            solver_->set_alphas(lengths);
            started_ = true;
        }
        memcpy(u, solver_->get_us()[0].data(), p_.nu * sizeof(double));
    }

   private:
    // BoxFDDP heeds the bounds in its backward pass only for a feasible guess: make one with the last policy.
    void roll_out() {
        const std::vector<Vector>&xs = solver_->get_xs(), &us = solver_->get_us();
        for (int k = 0; k < p_.intervals; k++) {
            const double fraction = p_.shift ? shift_fraction(&p_, k) : 0;
            const Vector& later = us[std::min(k + 1, p_.intervals - 1)];
            const auto& gains = solver_->get_K()[k];
            for (int i = 0; i < p_.nu; i++) {
                double input = us[k][i] + fraction * (later[i] - us[k][i]);
                for (int j = 0; j < p_.nx; j++)
                    input -= gains(i, j) * (xs_[k][j] - xs[k][j] - fraction * (xs[k + 1][j] - xs[k][j]));
                us_[k][i] = std::clamp(input, p_.input_lower[i], p_.input_upper[i]);
            }
            const Data& data = problem_->get_runningDatas()[k];
            problem_->get_runningModels()[k]->calcDiff(data, xs_[k], us_[k]);
            xs_[k + 1] = data->xnext;
        }
    }

    const Transcription p_;
    const Settings settings_;
    double now_ = 0;
    bool started_ = false;
    std::vector<Vector> xs_, us_;
    std::shared_ptr<crocoddyl::ShootingProblem> problem_;
    std::unique_ptr<crocoddyl::SolverBoxFDDP> solver_;
};

extern "C" {

void* peer_create(const Transcription* problem, const Settings* settings) { return new Crocoddyl(*problem, *settings); }

int peer_step(void* peer, double t, const double* x, double* u) try {
    static_cast<Crocoddyl*>(peer)->step(t, x, u);
    return 0;
} catch (const std::exception&) {
    return 1;
}

void peer_destroy(void* peer) { delete static_cast<Crocoddyl*>(peer); }
}
