//! The solver's settings, and the class of problems that each solver takes.

use super::numbers;
use crate::problem::invalid::{At, Invalid, require};
use crate::problem::limits::{Limits, at_most};
use crate::problem::spec::{Device, RolloutKind, SolverKind, SolverSpec};
use crate::problem::{Law, Problem, Structure};
use crate::text::figure;

const MIN_BATCH_SIZE: usize = 16;
const MAX_LAYERS: usize = 8;
const MAX_WIDTH: usize = 4096;

pub(super) fn settings(solver: &SolverSpec, limits: &Limits) -> Result<(), Invalid> {
    refuse_ignored(solver)?;
    solver.learning_rate.map(numbers::positive).transpose().at("learning_rate")?;
    solver.tolerance.map(numbers::not_negative).transpose().at("tolerance")?;
    solver.lipschitz.map(numbers::not_negative).transpose().at("lipschitz")?;
    if let Some(seconds) = solver.max_seconds {
        numbers::positive(seconds).at("max_seconds")?;
        require!(
            seconds <= 1e9,
            "/max_seconds",
            "{} is over 1e9; for no limit, leave it out",
            figure(seconds)
        );
    }
    if let Some(size) = solver.batch_size {
        require!(
            size >= MIN_BATCH_SIZE,
            "/batch_size",
            "a batch of {size} is too small; use {MIN_BATCH_SIZE} or more"
        );
        at_most(size, "trajectories in a batch", limits.max_batch_size, "--max-batch-size")
            .at("batch_size")?;
    }
    if let Some(hidden) = &solver.hidden {
        let layers = hidden.len();
        require!(
            (1..=MAX_LAYERS).contains(&layers),
            "/hidden",
            "this has {layers} layers; give 1 to {MAX_LAYERS}"
        );
        for (index, width) in hidden.iter().enumerate() {
            require!(
                (1..=MAX_WIDTH).contains(width),
                format!("/hidden/{index}"),
                "this layer is {width} wide; use a width from 1 to {MAX_WIDTH}"
            );
        }
    }
    require!(
        solver.rollout != Some(RolloutKind::Fused) || solver.device != Some(Device::Cuda),
        "/rollout",
        "the `fused` rollout runs only on a CPU; remove `rollout`, or the device `cuda`"
    );
    Ok(())
}

fn refuse_ignored(solver: &SolverSpec) -> Result<(), Invalid> {
    use SolverKind::{Exact, Neural, Paper};
    let trained = &[Neural, Paper][..];
    let settings = [
        ("max_iterations", solver.max_iterations.is_some(), trained),
        ("batch_size", solver.batch_size.is_some(), trained),
        ("hidden", solver.hidden.is_some(), trained),
        ("learning_rate", solver.learning_rate.is_some(), trained),
        ("device", solver.device == Some(Device::Cuda), trained),
        ("tolerance", solver.tolerance.is_some(), trained),
        ("rollout", solver.rollout.is_some(), trained),
        ("warm_start", solver.warm_start.is_some(), &[Neural]),
        ("lipschitz", solver.lipschitz.is_some(), &[Paper]),
        ("terminal_covariance", solver.terminal_covariance.is_some(), &[Exact]),
    ];
    for (name, given, users) in settings {
        require!(
            !given || users.contains(&solver.kind()),
            format!("/{name}"),
            "the `{}` solver would ignore `{name}`; remove it, or use the `{}` solver",
            solver.kind().name(),
            users[0].name()
        );
    }
    Ok(())
}

/// Refuses a problem that the chosen solver cannot solve.
pub(super) fn class(problem: &Problem) -> Result<(), Invalid> {
    match problem.spec.solver.kind() {
        SolverKind::Neural => Ok(()),
        SolverKind::Paper => paper_class(problem),
        SolverKind::Exact => {
            require!(
                problem.spec.solver.terminal_covariance.is_none() || problem.kl_weight.is_none(),
                "/solver/terminal_covariance",
                "`terminal_covariance` sets a hard end, and `cost.kl_weight` a soft one; keep one"
            );
            exact_class(problem)
        }
    }
}

fn needs(solver: &str, holds: bool, pointer: &str, what: &str) -> Result<(), Invalid> {
    require!(holds, pointer, "the `{solver}` solver {what}; use the `neural` solver");
    Ok(())
}

pub(super) fn exact_class(problem: &Problem) -> Result<(), Invalid> {
    let needs = |holds, pointer, what| needs("exact", holds, pointer, what);
    needs(problem.initial.is_gaussian(), "/initial", "needs a `gaussian` initial law")?;
    needs(problem.target.is_gaussian(), "/target", "needs a `gaussian` target")?;
    needs(
        problem.spec.obstacles.is_empty(),
        "/obstacles",
        "cannot take `obstacles`, which make the cost not convex",
    )?;
    needs(
        problem.bounds.is_none(),
        "/constraints/controls",
        "cannot keep control bounds, since its policy is affine",
    )?;
    let linear = problem.plant.structure() == Structure::Affine;
    needs(
        linear,
        "/dynamics",
        "needs linear dynamics, and these formulas are not linear in the states and controls",
    )
}

fn paper_class(problem: &Problem) -> Result<(), Invalid> {
    let needs = |holds, pointer: &str, what| needs("paper", holds, pointer, what);
    require!(
        problem.kl_weight.is_some(),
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
        "needs an initial law with a density, and this one is singular",
    )?;
    let whole = problem.target_dims.len() == problem.states();
    needs(whole, "/target/dims", "needs a target on every coordinate, and `dims` leaves some free")?;
    let smooth = problem.target.factors().iter().all(|(_, law)| matches!(law, Law::Mixture(_)));
    needs(
        smooth,
        "/target",
        "needs a `gaussian` or `mixture` target, since `samples` and `uniform` have no smooth density",
    )?;
    if let Some(shape) = problem.keep_outs.first() {
        needs(
            false,
            &format!("/obstacles/{}", shape.index),
            "takes only `gaussian` obstacles, not keep-out shapes",
        )?;
    }
    needs(
        problem.bounds.is_none(),
        "/constraints/controls",
        "cannot keep control bounds, which break its likelihood",
    )?;
    let constant_input = problem.plant.structure() != Structure::General;
    needs(
        constant_input,
        "/dynamics",
        "needs dynamics of the form f(x) + B·u, with a B that is the same for every state",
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
