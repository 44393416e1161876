//! The class of problems that each solver takes.
//!
//! A class lists what it admits, so a new kind of term is outside it until someone lets it in.

use crate::job::invalid::{Invalid, require};
use crate::job::spec::SolverKind;
use crate::job::terms::{Variables, Weighs};
use crate::job::{Law, Problem, Structure};
use crate::linalg;
use crate::text::figure;

impl Problem {
    /// Refuses a problem that its solver cannot solve.
    pub(super) fn check_class(&self) -> Result<(), Invalid> {
        match self.spec.solver.kind() {
            SolverKind::Neural => Ok(()),
            SolverKind::Paper => paper_class(self),
            SolverKind::Exact => {
                let is_given = self.spec.solver.terminal_covariance.is_some();
                require!(
                    !is_given || self.kl_weight().is_none(),
                    "/solver/terminal_covariance",
                    "`terminal_covariance` sets a hard end, and `cost.kl_weight` a soft one; keep one"
                );
                require!(
                    !is_given || !self.target.as_ref().is_some_and(|target| target.is_within),
                    "/solver/terminal_covariance",
                    "`target.within` says this already; remove `terminal_covariance`"
                );
                exact_class(self)
            }
        }
    }

    /// Why the `exact` solver cannot take this problem, whichever solver the job asks for.
    pub fn outside_exact_class(&self) -> Option<Invalid> {
        exact_class(self).err()
    }

    /// Whether the best of all policies is affine, and follows from Riccati equations alone.
    pub fn is_linear_quadratic_gaussian(&self) -> bool {
        self.constraints.is_empty()
            && self.targets().all(|target| !target.is_within)
            && exact_class(self).is_ok()
    }
}

fn needs(solver: &str, holds: bool, pointer: &str, what: &str) -> Result<(), Invalid> {
    require!(holds, pointer, "the `{solver}` solver {what}; use the `neural` solver");
    Ok(())
}

/// Both `exact` and `paper` need one goal, a plant that is known, and a law for each step.
fn is_known(solver: &str, problem: &Problem) -> Result<(), Invalid> {
    needs(solver, !problem.is_stationary(), "/stationary", "gives a time-varying policy")?;
    needs(solver, problem.spec.inputs.is_empty(), "/inputs", "cannot take `inputs`")?;
    needs(
        solver,
        problem.names.carried.is_empty(),
        "/dynamics/parameters",
        "cannot take a parameter's range",
    )?;
    needs(
        solver,
        problem.plant.sensor.is_none(),
        "/dynamics/sensor_covariance",
        "needs to see the true state",
    )?;
    Ok(())
}

/// What neither `exact` nor `paper` can do without: targets on plain states, and free controls.
fn plain_targets(solver: &str, problem: &Problem) -> Result<(), Invalid> {
    needs(solver, problem.has_targets(), "/target", "needs a `target`")?;
    needs(solver, problem.plant.angles.is_empty(), "/dynamics/angles", "cannot take `angles`, which wrap")?;
    for target in problem.targets() {
        let what = "needs a target on the states themselves, not `of` formulas";
        needs(solver, target.is_plain, &format!("{}/of", target.pointer()), what)?;
    }
    if let Some(saturation) = &problem.saturation {
        needs(solver, false, saturation.pointer(), "cannot keep control bounds or a `max_norm`")?;
    }
    Ok(())
}

fn exact_class(problem: &Problem) -> Result<(), Invalid> {
    let needs = |holds, pointer: &str, what: &str| needs("exact", holds, pointer, what);
    is_known("exact", problem)?;
    needs(problem.initial.is_gaussian(), "/initial", "needs a `gaussian` initial distribution")?;
    plain_targets("exact", problem)?;
    for target in problem.targets() {
        needs(target.law.is_gaussian(), &target.pointer(), "needs a `gaussian` target")?;
    }
    needs(
        problem.spec.obstacles.is_empty(),
        "/obstacles",
        "cannot take `obstacles`, which make the cost not convex",
    )?;
    for cost in &problem.costs {
        needs(
            cost.as_quadratic().is_some(),
            cost.pointer(),
            "takes only `cost.control` and `cost.state` as costs",
        )?;
    }
    let is_definite = linalg::has_full_rank(&problem.quadratic_weight(Weighs::Control));
    needs(is_definite, "/cost/control", "needs a positive definite `cost.control`")?;
    needs(
        problem.plant.structure() == Structure::Affine,
        "/dynamics",
        "needs linear dynamics, and these formulas are not linear in the states and controls",
    )?;
    if problem.constraints.is_empty() {
        return Ok(());
    }
    let graph = &mut problem.graph.clone();
    let at = Variables::new(problem, graph);
    let by = [at.state.as_slice(), &at.control].concat();
    for (index, inequality) in problem.inequalities(graph, &at) {
        let excess = [inequality.excess(graph)];
        let slopes = graph.jacobian(&excess, &by);
        let is_linear = !graph.is_piecewise(&excess)
            && !graph.reads_input(&slopes, |_| true)
            && !graph.reads_input(&excess, |input| input >= by.len());
        let what = format!(
            "takes only linear requirements, such as `-1 <= x <= 1`, and {} is not",
            inequality.label
        );
        needs(is_linear, &problem.constraints[index].pointer, &what)?;
    }
    Ok(())
}

fn paper_class(problem: &Problem) -> Result<(), Invalid> {
    let needs = |holds, pointer: &str, what| needs("paper", holds, pointer, what);
    is_known("paper", problem)?;
    needs(problem.waypoints.is_empty(), "/waypoints", "cannot take `waypoints`")?;
    needs(!problem.has_pairs(), "/cost/pair", "cannot take `cost.pair`")?;
    plain_targets("paper", problem)?;
    let target = problem.target.as_ref().expect("that has just been checked");
    require!(
        target.kl_weight.is_some(),
        "/cost/kl_weight",
        "the `paper` solver needs `cost.kl_weight`; add it (the paper has 60), or use the `neural` solver"
    );
    needs(
        problem.plant.noise.is_none(),
        "/dynamics/noise",
        "cannot take `noise`, which breaks its likelihood",
    )?;
    needs(
        !problem.initial.is_singular(),
        "/initial",
        "needs an initial distribution with a density, and this one is singular",
    )?;
    let is_whole = target.dims.len() == problem.states();
    needs(is_whole, "/target/dims", "needs a target on every coordinate, and `dims` leaves some free")?;
    needs(
        !target.is_within,
        "/target/within",
        "minimises the whole KL divergence, so it cannot take `within`",
    )?;
    needs(
        target.law.factors().iter().all(|(_, law)| matches!(law, Law::Mixture(_))),
        "/target",
        "needs a `gaussian` or `mixture` target, since `samples` and `uniform` have no smooth density",
    )?;
    let solid = problem.spec.obstacles.iter().position(|obstacle| !obstacle.is_soft());
    if let Some(index) = solid {
        needs(false, &format!("/obstacles/{index}"), "takes only `gaussian` obstacles, not keep-out shapes")?;
    }
    if let Some(constraint) = problem.constraints.first() {
        needs(false, &constraint.pointer, "cannot hold a requirement to its risk")?;
    }
    needs(
        problem.plant.structure() != Structure::General,
        "/dynamics",
        "needs dynamics of the form f(x) + B·u, with no jump and a B that is the same for every state",
    )?;
    contraction(problem)
}

/// The paper's Proposition 1 needs `L_φ < 1`.
fn contraction(problem: &Problem) -> Result<(), Invalid> {
    let given = problem.spec.solver.lipschitz;
    let constant = given.unwrap_or_else(|| problem.plant.drift_lipschitz());
    require!(
        constant.is_finite(),
        "/solver/lipschitz",
        "the `paper` solver needs a Lipschitz constant L_φ < 1 of f(x, 0) − x, and these formulas have no bound \
         over all states; give `solver.lipschitz` for the states that matter, or use the `neural` solver"
    );
    require!(
        constant < 1.0,
        if given.is_some() { "/solver/lipschitz" } else { "/dynamics" },
        "the `paper` solver needs L_φ < 1, the Lipschitz constant of f(x, 0) − x, but it is {}; \
         shorten dt, or use the `neural` solver",
        figure(constant)
    );
    Ok(())
}
