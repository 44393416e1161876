//! Problems built backwards from their answers. A regulator with the terminal weight Λ is the cheapest
//! way to the end that it reaches, and Λ is the Lagrange multiplier of that end.

use super::*;

/// The textbook Riccati recursion. `None` if Λ is so negative that the cost has no minimum.
fn regulator_gains(problem: &Problem, steps: &[AffineStep], terminal: &Matrix) -> Option<Vec<Matrix>> {
    let pick = problem.target.as_ref().unwrap().selector(problem.states());
    let (mut value, mut gains) = (pick.transpose() * terminal * pick, Vec::new());
    for AffineStep { a, b, .. } in steps.iter().rev() {
        let curvature =
            (&problem.quadratic_weight(Weighs::Control) + b.transpose() * &value * b).cholesky()?;
        let gain = -curvature.solve(&(b.transpose() * &value * a));
        let closed = a + b * &gain;
        value = closed.transpose() * value * closed
            + gain.transpose() * &problem.quadratic_weight(Weighs::Control) * &gain
            + &problem.quadratic_weight(Weighs::State);
        gains.insert(0, gain);
    }
    Some(gains)
}

fn planted(seed: u64) -> Option<(Problem, f64)> {
    let rng = &mut stream(seed, "planted", 0);
    let mut normal = |rows, columns| normal_matrix(rows, columns, rng);
    let pick =
        |choices: u64, name| (rand::RngExt::random::<u64>(&mut stream(seed, name, 0)) % choices) as usize;
    let n = 1 + pick(5, "states");
    let (m, horizon) = (1 + pick(n as u64, "controls"), [n, 12, 30][pick(3, "horizon")]);
    let size = n - pick(2, "dims").min(n - 1);

    let (base, b) = (Matrix::identity(n, n) + normal(n, n) * 0.1, normal(n, m) * 0.3);
    let wobble = [0.0, 0.05][pick(2, "varying")];
    let step = |_| AffineStep { a: &base + normal(n, n) * wobble, b: b.clone(), c: Vector::zeros(n) };
    let steps: Vec<_> = (0..horizon).map(step).collect();
    let mut problem = example(json!({}));
    problem.plant = Plant::affine(&steps, Some(normal(n, n) * [0.0, 0.1][pick(2, "noise")]));
    let start_mean = normal(n, 1).column(0).into_owned();
    let mut definite = |size| {
        let root = normal(size, size);
        &root * root.transpose() + Matrix::identity(size, size) * 0.1
    };
    // One start in four is known for sure in its last coordinates.
    let uncertain = if pick(4, "rank") == 0 { pick(n as u64, "known") } else { n };
    problem.initial =
        Law::gaussian(start_mean, definite(n).resize(uncertain, uncertain, 0.0).resize(n, n, 0.0));
    let target = target_of(&mut problem);
    (target.step, target.dims) = (horizon, (n - size..n).rev().collect());
    // The exact solver only counts these.
    target.values = vec![target.values[0]; size];
    set_costs(&mut problem, definite(m), definite(n) * [0.0, 0.1][pick(2, "state cost")]);

    let end = pick(3, "end");
    let mut terminal = definite(size) * [0.03, 1.0, 30.0, 3000.0][pick(4, "strength")];
    if end == 0 {
        terminal -= definite(size) * 0.02;
    }
    let gains = regulator_gains(&problem, &steps, &terminal)?;
    let (mut cost, mut target) = propagate(&problem, |step, state| &gains[step] * state);
    // Past this, the planted target itself is mostly rounding error.
    linalg::correlation(&target.covariance)
        .1
        .symmetric_eigenvalues()
        .iter()
        .all(|&value| value > 1e-7)
        .then_some(())?;
    if end == 1 {
        problem.spec.solver.terminal_covariance = Some(TerminalCovariance::UpperBound);
    } else if end == 2 {
        // The target for which the KL divergence has the regulator's terminal gradient.
        let (reached, half_weight) = (target.clone(), [0.1, 30.0, 1e5][pick(3, "weight")]);
        let precision = reached.covariance.clone().cholesky()?.inverse() + &terminal / half_weight;
        target.covariance = linalg::symmetric_part(&precision.clone().cholesky()?.inverse());
        let miss = &target.covariance * &terminal * &reached.mean / half_weight;
        let log_ratio = linalg::log_det(&target.covariance)? - linalg::log_det(&reached.covariance)?;
        cost += half_weight
            * (precision.dot(&reached.covariance) - size as f64
                + log_ratio
                + miss.dot(&(&precision * &miss)));
        (target.mean, target_of(&mut problem).kl_weight) = (reached.mean - miss, Some(2.0 * half_weight));
    }
    target_of(&mut problem).law = Law::gaussian(target.mean, target.covariance);
    // An end that needs next to no control has no cost to compare.
    (cost > 0.01).then_some((problem, cost))
}

#[test]
fn badly_scaled_problems_reach_their_planted_optima() {
    let mut solved = 0;
    for seed in 0..100 {
        if let Some((problem, optimum)) = planted(seed) {
            let price = 10_f64.powi(seed as i32 % 13 - 6);
            assert_solves(&in_other_units(problem, price, seed), optimum * price, &format!("seed {seed}"));
            solved += 1;
        }
    }
    assert!(solved >= 60, "only {solved} seeds gave a problem");
}
