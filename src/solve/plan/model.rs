//! The problem as the planner sees it: the mean's path, with a smooth cost and a list of constraint rows at
//! each step, and their derivatives.

use std::ops::Range;

use drover::job::Problem;
use drover::job::graph::{Graph, Node, Op};
use drover::job::program::Program;
use drover::job::terms::{Region, Variables};
use drover::linalg::{Matrix, Vector};
use drover::random::{normal_matrix, stream};

use super::fit::GaussianFit;
use super::kinks;
use super::muting::Muting;
use super::path::Path;
use super::rows::{Row, RowKind, constraint_rows, saturation_rows, target_rows};
use crate::solve::tuning::model::{LANES, LARGEST_CURVATURE, PROBES, ROUNDING, USUAL_CONTROL_SPREAD};

pub struct Model<'a> {
    pub problem: &'a Problem,
    pub fit: &'a GaussianFit,
    /// For a step before N, and for step N.
    pub stages: [Stage; 2],
    /// For each of the targets' stacked values: its step, and its place among that step's values.
    pub targets: Vec<(usize, usize)>,
    /// Whether the terms are so plain that they make no local minimum: quadratic costs, and linear inequalities.
    pub is_convex: bool,
    /// Whether some requirement or shape has been given up.
    pub has_lost: bool,
    /// The extents of all shapes and potentials.
    pub obstacles: Vec<Region>,
    /// `[∂f/∂x, ∂f/∂u]`, row by row.
    dynamics: Program,
}

pub struct Stage {
    pub rows: Vec<Row>,
    /// The cost, and then each row.
    pub values: Program,
    /// The derivatives of those by the state, the control and the next state.
    slopes: Sparse,
    /// The lower triangle of the Lagrangian's Hessian. After those inputs it reads the next state's costate,
    /// and each row's multiplier.
    curvature: Sparse,
}

/// The entries of a matrix that are not zero.
struct Sparse {
    program: Program,
    places: Vec<(usize, usize)>,
}

/// The derivatives at one step, by its state and its control side by side.
pub struct Slopes {
    /// `[A, B]`. It has no rows at step N.
    pub dynamics: Matrix,
    /// Of the cost, and then of each row.
    pub values: Matrix,
}

impl Sparse {
    fn new(graph: &mut Graph, outputs: &[Node], by: &[Node], keeps: impl Fn(usize, usize) -> bool) -> Self {
        let (zero, mut entries, mut places) = (graph.constant(0.0), Vec::new(), Vec::new());
        for (index, entry) in graph.jacobian(outputs, by).into_iter().enumerate() {
            let (row, column) = (index / by.len(), index % by.len());
            if entry != zero && keeps(row, column) {
                entries.push(entry);
                places.push((row, column));
            }
        }
        Self { program: Program::compile(graph, &entries), places }
    }
}

impl<'a> Model<'a> {
    /// `control_units` are the usual sizes of the controls along `guess`. The rows that `lost` names are given up.
    pub fn new(
        problem: &'a Problem,
        fit: &'a GaussianFit,
        guess: &Path,
        control_units: &Vector,
        (lost, muting): (&[String], Option<&Muting>),
    ) -> Self {
        let (graph, horizon) = (&mut problem.graph.clone(), problem.horizon());
        let mut at = Variables::new(problem, graph);
        let variances: Vec<_> = (0..=horizon)
            .map(|step| fit.widths_at(step as f64 / horizon as f64).map(|width| width * width))
            .collect();
        at.variance = graph.scheduled_vector(at.step, &variances);

        let (mut rows, obstacles) = constraint_rows(problem, fit, graph, &at, lost);
        let mut written: Vec<_> =
            rows.iter().filter(|(row, _)| row.wall.is_none()).map(|(_, excess)| *excess).collect();
        written.extend(problem.targets().flat_map(|target| &target.values));
        let slopes = graph.jacobian(&written, &[at.state.as_slice(), &at.control].concat());
        let is_convex = !graph.is_piecewise(&written)
            && !graph.reads_input(&slopes, |_| true)
            && problem.costs.iter().all(|cost| cost.as_quadratic().is_some() || cost.region().is_some());
        let plain = |kind, steps| Row { kind, steps, wall: None, name: String::new() };
        rows.extend(
            saturation_rows(problem, graph, &at)
                .into_iter()
                .map(|excess| (plain(RowKind::Saturation, 0..horizon), excess)),
        );
        let residuals = target_rows(problem, fit, graph).into_iter().enumerate();
        rows.extend(
            residuals.map(|(place, (step, value))| (plain(RowKind::Target(place), step..step + 1), value)),
        );

        let probes = probes(problem, fit, guess, control_units);
        let round = |graph: &mut Graph, formulas: &[Node]| {
            let movements = kinks::movements(graph, formulas, &probes);
            kinks::rounded(graph, formulas, |node, _| {
                movements.get(&node).map(|movement| ROUNDING * movement)
            })
        };
        // Paths follow the plant itself. Only its derivatives are rounded, so that they see past a kink.
        let next = round(graph, &problem.plant.next);
        let stages = [0..horizon, horizon..horizon + 1].map(|steps| {
            let cost = problem.cost(graph, &at, steps.start == horizon);
            let cost =
                muting.filter(|_| steps.start == 0).map_or(cost, |muting| muting.apply(problem, graph, cost));
            let own = rows
                .iter()
                .filter(|(row, _)| row.steps.start.max(steps.start) < row.steps.end.min(steps.end));
            let (rows, mut values): (Vec<_>, Vec<_>) = own.cloned().unzip();
            values.insert(0, cost);
            let written: Vec<_> =
                (0..values.len()).filter(|&index| index == 0 || rows[index - 1].wall.is_none()).collect();
            let formulas: Vec<_> = written.iter().map(|&index| values[index]).collect();
            let rounded = round(graph, &formulas);
            written.iter().zip(rounded).for_each(|(&index, value)| values[index] = value);
            Stage::new(
                problem,
                graph,
                (rows, &values),
                &written,
                if steps.start == horizon { &[] } else { &next },
            )
        });
        let mut targets = vec![(0, 0); problem.target_width()];
        for (row, index) in stages.iter().flat_map(|stage| stage.rows.iter().zip(1..)) {
            if let RowKind::Target(place) = row.kind {
                targets[place] = (row.steps.start, index);
            }
        }
        let by = graph.inputs(0..problem.states() + problem.controls());
        let dynamics = graph.jacobian(&next, &by);
        Self {
            problem,
            fit,
            stages,
            targets,
            is_convex,
            has_lost: !lost.is_empty(),
            obstacles,
            dynamics: Program::compile(graph, &dynamics),
        }
    }

    pub fn stage(&self, step: usize) -> &Stage {
        &self.stages[usize::from(step == self.problem.horizon())]
    }

    /// Roughly the operations in one iteration of the planner.
    pub fn work(&self) -> usize {
        let (n, m) = (self.problem.states(), self.problem.controls());
        let programs = [&self.dynamics, &self.stages[0].slopes.program, &self.stages[0].curvature.program];
        let formulas = programs.iter().map(|program| program.instructions.len()).sum::<usize>();
        self.problem.horizon()
            * (4 * (2 * n + m).pow(3)
                + formulas
                + 20 * self.problem.plant.advance.instructions.len()
                + 10_000)
    }

    pub fn rows(&self) -> impl Iterator<Item = &Row> {
        self.stages.iter().flat_map(|stage| &stage.rows)
    }

    /// For the steps 0 to N: the cost, and then each row.
    pub fn values(&self, path: &Path) -> Vec<Vector> {
        self.along(|stage| &stage.values, |step, index| path.input(step, index))
    }

    pub fn slopes(&self, path: &Path) -> Vec<Slopes> {
        let (n, m, horizon) = (self.problem.states(), self.problem.controls(), self.problem.horizon());
        let input = |step, index| path.input(step, index);
        let plant = self.run(&self.dynamics, 0..horizon, &input).into_iter();
        let dynamics = plant
            .map(|entries| Matrix::from_row_slice(n, n + m, entries.as_slice()))
            .chain([Matrix::zeros(0, n + m)]);
        let entries = self.along(|stage| &stage.slopes.program, input);
        let assemble = |(step, (dynamics, entries)): (usize, (Matrix, Vector))| {
            let stage = self.stage(step);
            let mut values = Matrix::zeros(1 + stage.rows.len(), n + m);
            for (&(row, column), &entry) in stage.slopes.places.iter().zip(&entries) {
                match column.checked_sub(n + m) {
                    _ if row > 0 && !stage.rows[row - 1].steps.contains(&step) => {}
                    None => values[(row, column)] += entry,
                    Some(next) => {
                        values.row_mut(row).zip_apply(&dynamics.row(next), |sum, slope| *sum += entry * slope)
                    }
                }
            }
            Slopes { dynamics, values }
        };
        dynamics.zip(entries).enumerate().map(assemble).collect()
    }

    /// The Hessian of the cost, plus `multipliers` times the rows, plus the next step's `costates` times the plant.
    pub fn curvatures(
        &self,
        path: &Path,
        multipliers: &[Vector],
        costates: Option<&[Vector]>,
    ) -> Vec<Matrix> {
        let (n, width) = (self.problem.states(), self.problem.states() + self.problem.controls());
        let input = |step: usize, index: usize| match index.checked_sub(width + n) {
            None => path.input(step, index),
            Some(place) if place < n => costates.map_or(0.0, |costates| costates[step + 1][place]),
            Some(place) => multipliers[step][place - n],
        };
        let assemble = |(step, entries): (usize, Vector)| {
            let mut hessian = Matrix::zeros(width, width);
            for (&(row, column), &entry) in self.stage(step).curvature.places.iter().zip(&entries) {
                // Curvature only speeds the search, so an entry without a value is left out.
                let entry = if entry.is_finite() { entry } else { 0.0 };
                (hessian[(row, column)], hessian[(column, row)]) = (entry, entry);
            }
            hessian
        };
        self.along(|stage| &stage.curvature.program, input).into_iter().enumerate().map(assemble).collect()
    }

    /// The places of the rows of a step before N that read only the states with a 1 in `is_used`.
    pub fn rows_of_states(&self, is_used: &Vector, step: usize) -> Vec<usize> {
        let (stage, width) = (&self.stages[0], is_used.len() + self.problem.controls());
        let reads_other = |place: usize| {
            let columns = stage.slopes.places.iter().filter(|(row, _)| *row == place + 1);
            columns.map(|(_, column)| is_used.get(column % width)).any(|is_used| is_used != Some(&1.0))
        };
        (0..stage.rows.len())
            .filter(|&place| stage.rows[place].steps.contains(&step) && !reads_other(place))
            .collect()
    }

    /// The rows of a step before N, for segments that need not follow the plant.
    pub fn rows_on_segments(&self, step: usize, control: &Vector, segments: &[[&Vector; 2]]) -> Vec<Vector> {
        let (n, m, registers) = (self.problem.states(), control.len(), &mut Vec::new());
        let mut rows = Vec::new();
        for segments in segments.chunks(LANES) {
            let fill = |leaf, lanes: &mut [f64]| match leaf {
                Op::Coefficient(index) => lanes.fill(self.problem.coefficients[step][index]),
                Op::Input(index) if (n..n + m).contains(&index) => lanes.fill(control[index - n]),
                Op::Input(index) => lanes
                    .iter_mut()
                    .zip(segments)
                    .for_each(|(to, ends)| *to = ends[index / (n + m)][index % (n + m)]),
                _ => unreachable!("only leaves are filled"),
            };
            let outputs = self.stages[0].values.run_lanes(segments.len(), fill, registers);
            rows.extend(
                (0..segments.len())
                    .map(|lane| Vector::from_fn(outputs.len() - 1, |row, _| outputs[row + 1][lane])),
            );
        }
        rows
    }

    fn along(&self, program: fn(&Stage) -> &Program, input: impl Fn(usize, usize) -> f64) -> Vec<Vector> {
        let horizon = self.problem.horizon();
        let mut outputs = self.run(program(&self.stages[0]), 0..horizon, &input);
        outputs.extend(self.run(program(&self.stages[1]), horizon..horizon + 1, &input));
        outputs
    }

    /// Takes many steps side by side.
    fn run(
        &self,
        program: &Program,
        steps: Range<usize>,
        input: &impl Fn(usize, usize) -> f64,
    ) -> Vec<Vector> {
        let (mut outputs, registers) = (Vec::new(), &mut Vec::new());
        for first in steps.clone().step_by(LANES) {
            let lanes = LANES.min(steps.end - first);
            let fill = |leaf, row: &mut [f64]| {
                for (to, step) in row.iter_mut().zip(first..) {
                    *to = match leaf {
                        Op::Coefficient(index) => self.problem.coefficients[step][index],
                        Op::Input(index) => input(step, index),
                        _ => unreachable!("only leaves are filled"),
                    };
                }
            };
            let rows = program.run_lanes(lanes, fill, registers);
            outputs.extend((0..lanes).map(|lane| Vector::from_fn(rows.len(), |row, _| rows[row][lane])));
        }
        outputs
    }
}

impl Stage {
    /// `curved` are the places among `values` whose curvature counts. A wall's is concave, and would only mislead.
    /// `next` is the plant, and empty at step N.
    fn new(
        problem: &Problem,
        graph: &mut Graph,
        (rows, values): (Vec<Row>, &[Node]),
        curved: &[usize],
        next: &[Node],
    ) -> Self {
        let (n, width) = (problem.states(), problem.states() + problem.controls());
        let by = graph.inputs(0..width + n);
        let mut factors = vec![graph.constant(1.0)];
        factors.extend(graph.inputs(width + 2 * n..width + 2 * n + rows.len()));
        let (mut outputs, mut cotangents): (Vec<_>, Vec<_>) =
            curved.iter().map(|&index| (values[index], factors[index])).unzip();
        if !next.is_empty() && width * problem.plant.advance.instructions.len() <= LARGEST_CURVATURE {
            outputs.extend(next);
            cotangents.extend(graph.inputs(width + n..width + 2 * n));
        }
        let gradient = graph.pull_back(&outputs, &cotangents, &by[..width]);
        Self {
            values: Program::compile(graph, values),
            slopes: Sparse::new(graph, values, &by, |_, _| true),
            curvature: Sparse::new(graph, &gradient, &by[..width], |row, column| column <= row),
            rows,
        }
    }
}

/// Points along `guess`, each with a neighbour that is about as far off as the cloud is wide.
fn probes<'a>(
    problem: &'a Problem,
    fit: &GaussianFit,
    guess: &Path,
    control_units: &Vector,
) -> Vec<([Vec<f64>; 2], &'a [f64])> {
    let (rng, width) = (&mut stream(0, "probes", 0), problem.states() + problem.controls());
    let narrowest = fit.widths.inf(&fit.widths_at(1.0));
    let spreads = [narrowest.as_slice(), (control_units * USUAL_CONTROL_SPREAD).as_slice()].concat();
    let probe = |index: usize| {
        let step = index * problem.horizon() / PROBES;
        let here: Vec<_> = (0..width).map(|index| guess.input(step, index)).collect();
        let draws = normal_matrix(width, 1, rng);
        let there = (0..width).map(|index| here[index] + spreads[index] * draws[index]).collect();
        ([here, there], problem.coefficients[step].as_slice())
    };
    (0..PROBES).map(probe).collect()
}
