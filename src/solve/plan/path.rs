//! The mean's path, by iterated linear-quadratic control. One iteration is exact on a linear problem.

use std::time::Instant;

use drover::linalg::{self, Matrix, Vector};
use drover::problem::{Bounds, Problem};

use super::goal::Goal;
use super::stage_cost::{Model, StageCost};

/// The path uses this share of the controls' range, and leaves the rest to feedback.
const USABLE_RANGE: f64 = 0.92;

#[derive(Clone, Debug)]
pub struct Path {
    /// For the steps 0 to N.
    pub states: Vec<Vector>,
    pub controls: Vec<Vector>,
}

impl Path {
    /// `(A_k, B_k)` along the path.
    pub fn linearise(&self, problem: &Problem) -> Vec<(Matrix, Matrix)> {
        let pairs = self.states.iter().zip(&self.controls).enumerate();
        pairs
            .map(|(step, (state, control))| {
                problem.plant.jacobians(step, state.as_slice(), control.as_slice())
            })
            .collect()
    }
}

/// The change of one step's control: `shift + gain·(change of its state)`.
struct Update {
    shift: Vector,
    gain: Matrix,
}

/// Minimises the stage costs plus `weight·½‖measure·x_N − aim‖²`.
pub struct PathSolver<'a> {
    problem: &'a Problem,
    goal: &'a Goal,
    limits: Option<Bounds>,
    deadline: Option<Instant>,
    pub stage: StageCost<'a>,
    pub weight: f64,
    pub aim: Vector,
}

impl<'a> PathSolver<'a> {
    pub fn new(problem: &'a Problem, goal: &'a Goal, weight: f64, deadline: Option<Instant>) -> Self {
        let limits = problem.bounds.as_ref().map(|Bounds { low, high }| {
            let spare = (high - low)
                .map(|range| if range.is_finite() { range * (1.0 - USABLE_RANGE) / 2.0 } else { 0.0 });
            Bounds { low: low + &spare, high: high - spare }
        });
        Self {
            problem,
            goal,
            limits,
            deadline,
            stage: StageCost::new(problem, goal),
            weight,
            aim: goal.aim.clone(),
        }
    }

    pub fn is_late(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() > deadline)
    }

    /// A straight line to the target, which the plant need not be able to follow. Feedback around it
    /// gives a first true path even where the plant, left alone, would blow up.
    pub fn straight_line(&self, controls: Vec<Vector>) -> Path {
        let (start, selector) = (&self.goal.start.mean, self.problem.target_selector());
        let travel = selector.transpose() * (&self.goal.target.mean - &selector * start);
        let horizon = controls.len();
        Path {
            states: (0..=horizon).map(|step| start + &travel * (step as f64 / horizon as f64)).collect(),
            controls,
        }
    }

    /// The first finite path among ever more timid attempts to follow `guess`.
    pub fn first_path(&self, guess: &Path) -> Option<Path> {
        let attempt = |damping: f64| self.follow(guess, &self.updates(guess, damping)?.0, 1.0);
        let open_loop = || {
            let (m, n) = (self.problem.controls(), self.problem.states());
            let none = |_| Update { shift: Vector::zeros(m), gain: Matrix::zeros(m, n) };
            self.follow(guess, &(0..guess.controls.len()).map(none).collect::<Vec<_>>(), 0.0)
        };
        let paths = [0.0, 1e2, 1e4].into_iter().map(attempt).chain([open_loop()]).flatten();
        paths.min_by(|a, b| self.cost(a).total_cmp(&self.cost(b)))
    }

    /// Improves a true path until an iteration gains less than `tolerance` of its cost.
    pub fn improve(&self, path: &mut Path, iterations: usize, tolerance: f64) {
        let (mut cost, mut damping) = (self.cost(path), 0.0_f64);
        for _ in 0..iterations {
            let found = self.updates(path, damping);
            if self.is_late()
                || found.as_ref().is_some_and(|(_, promised)| damping <= 1.0 && *promised <= tolerance * cost)
            {
                return;
            }
            let better = found.and_then(|(updates, _)| {
                let trials =
                    (0..8).filter_map(|halvings| self.follow(path, &updates, 0.5_f64.powi(halvings)));
                trials.map(|trial| (self.cost(&trial), trial)).find(|(trial_cost, _)| *trial_cost < cost)
            });
            match better {
                Some(better) => {
                    (cost, *path, damping) =
                        (better.0, better.1, if damping > 0.1 { damping / 5.0 } else { 0.0 })
                }
                None if damping > 1e5 => return,
                None => damping = (damping * 10.0).max(1.0),
            }
        }
    }

    /// The end's offset from the target's mean, in units of the target's spread.
    pub fn end_offset(&self, path: &Path) -> Vector {
        &self.goal.measure * &path.states[path.controls.len()] - &self.goal.aim
    }

    /// The mean's part of the KL divergence.
    pub fn miss(&self, path: &Path) -> f64 {
        0.5 * self.end_offset(path).norm_squared()
    }

    pub fn running_cost(&self, path: &Path) -> f64 {
        let Path { states, controls } = path;
        (0..controls.len())
            .map(|k| self.stage.evaluate(k, &states[k], &controls[k], &states[k + 1], None))
            .sum()
    }

    pub fn cost(&self, path: &Path) -> f64 {
        self.running_cost(path) + 0.5 * self.weight * self.end_error(path).norm_squared()
    }

    fn end_error(&self, path: &Path) -> Vector {
        &self.goal.measure * &path.states[path.controls.len()] - &self.aim
    }

    /// The backward pass, and the gain that its model promises. `damping` is in units of R.
    fn updates(&self, path: &Path, damping: f64) -> Option<(Vec<Update>, f64)> {
        let (n, m, plant) = (self.problem.states(), self.problem.controls(), &self.problem.plant);
        let mut slope = self.goal.measure.transpose() * self.end_error(path) * self.weight;
        let mut curvature = self.goal.measure.transpose() * &self.goal.measure * self.weight;
        let (mut updates, mut promised) = (Vec::new(), 0.0);
        for (step, (a, b)) in path.linearise(self.problem).into_iter().enumerate().rev() {
            let (state, control, next) = (&path.states[step], &path.controls[step], &path.states[step + 1]);
            let mut model =
                Model { gradient: Vector::zeros(2 * n + m), hessian: Matrix::zeros(2 * n + m, 2 * n + m) };
            self.stage.evaluate(step, state, control, next, Some(&mut model));
            let defect = plant.step(step, state.as_slice(), control.as_slice()) - next;
            model.gradient.rows_mut(n + m, n).axpy(1.0, &(slope + &curvature * defect), 1.0);
            model.hessian.view_mut((n + m, n + m), (n, n)).zip_apply(&curvature, |sum, entry| *sum += entry);

            // From changes of the state and the control to changes of all three.
            let mut lift = Matrix::identity(2 * n + m, n + m);
            lift.view_mut((n + m, 0), (n, n)).copy_from(&a);
            lift.view_mut((n + m, n), (n, m)).copy_from(&b);
            let (gradient, hessian) = (lift.tr_mul(&model.gradient), lift.tr_mul(&(model.hessian * &lift)));
            let damped = hessian.view((n, n), (m, m)) + &self.problem.control_cost * damping;
            let update = self.minimise(
                damped,
                gradient.rows(n, m).into(),
                hessian.view((n, 0), (m, n)).into(),
                control,
            )?;

            let mut respond = Matrix::identity(n + m, n);
            respond.rows_mut(n, m).copy_from(&update.gain);
            let pushed = hessian.columns(n, m) * &update.shift;
            promised -= update.shift.dot(&(gradient.rows(n, m) + pushed.rows(n, m) * 0.5));
            slope = respond.tr_mul(&(gradient + pushed));
            curvature = linalg::symmetric_part(&respond.tr_mul(&(hessian * &respond)));
            updates.push(update);
        }
        updates.reverse();
        promised.is_finite().then_some((updates, promised))
    }

    /// Minimises a step's model over the control. A control that passes its limit is pinned there, with no feedback.
    fn minimise(
        &self,
        mut hessian: Matrix,
        mut gradient: Vector,
        mut coupling: Matrix,
        control: &Vector,
    ) -> Option<Update> {
        let mut is_pinned = vec![false; control.len()];
        loop {
            let factor = hessian.clone().cholesky()?;
            let shift = -factor.solve(&gradient);
            let mut allowed = control + &shift;
            self.limits.iter().for_each(|limits| limits.clamp(allowed.as_mut_slice()));
            let Some(index) =
                (0..control.len()).find(|&i| !is_pinned[i] && allowed[i] != control[i] + shift[i])
            else {
                return Some(Update { shift, gain: -factor.solve(&coupling) });
            };
            let pinned = allowed[index] - control[index];
            gradient += hessian.column(index) * pinned;
            hessian.fill_row(index, 0.0);
            hessian.fill_column(index, 0.0);
            coupling.fill_row(index, 0.0);
            (hessian[(index, index)], gradient[index], is_pinned[index]) = (1.0, -pinned, true);
        }
    }

    /// The true path under `share` of the updates, if it stays finite.
    fn follow(&self, path: &Path, updates: &[Update], share: f64) -> Option<Path> {
        let mut new = Path { states: vec![path.states[0].clone()], controls: Vec::new() };
        for (step, update) in updates.iter().enumerate() {
            let state = &new.states[step];
            let mut control =
                &path.controls[step] + &update.shift * share + &update.gain * (state - &path.states[step]);
            self.limits.iter().for_each(|limits| limits.clamp(control.as_mut_slice()));
            let next = self.problem.plant.step(step, state.as_slice(), control.as_slice());
            if !next.iter().chain(&control).all(|value| value.abs() < 1e100) {
                return None;
            }
            new.states.push(next);
            new.controls.push(control);
        }
        Some(new)
    }
}
