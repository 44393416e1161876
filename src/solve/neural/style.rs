//! The sizes and the rates that suit a job, where it leaves them open.

use drover::control::{Policy, TerminalCost};
use drover::job::{Problem, SHORTEST_RUN, TrainingSettings};

use super::targets::{is_sharp, set_size};
use crate::solve::objective::annealing;
use crate::solve::plan::Plan;
use crate::solve::tuning::{jumps, knots, modes, network, shapes};

pub struct Style {
    pub settings: TrainingSettings,
    pub learning_rate: f64,
    /// See [`network::OUTER_RATES`] and [`network::FIRST_LAYER_SIZE`].
    pub outer_rates: [f64; 2],
    pub first_layer_size: f64,
    /// For how many iterations the target's modes part, or the cost's jumps come in.
    pub annealing: u64,
    /// Whether the likelihood faces far-apart modes.
    pub has_far_modes: bool,
    pub set_size: Option<usize>,
    /// Where weights are interpolated in time, the number of knots.
    pub knots: Option<usize>,
}

impl Style {
    pub fn new(plan: &Plan, terminal_cost: TerminalCost, warm_start: Option<&Policy>) -> Self {
        let (problem, figures) = (&*plan.problem, &plan.saved.figures);
        let mut style = Self {
            settings: TrainingSettings::new(problem, warm_start.map(Policy::hidden_widths)),
            learning_rate: network::LEARNING_RATE,
            outer_rates: network::OUTER_RATES,
            first_layer_size: network::FIRST_LAYER_SIZE,
            annealing: 0,
            has_far_modes: false,
            set_size: None,
            knots: None,
        };
        let is_fresh = warm_start.is_none();
        if terminal_cost == TerminalCost::Likelihood {
            style.for_modes(problem);
        } else {
            style.for_shapes(problem, figures.is_detailed == Some(true));
        }
        if figures.muting.is_some() && is_fresh {
            style.for_jumps(problem);
        }
        if (style.has_far_modes || style.set_size.is_some())
            && problem.horizon() > knots::LONG_HORIZON
            && is_fresh
        {
            style.for_many_steps(problem);
        }
        style.annealing *= u64::from(is_fresh);
        style.learning_rate = problem.spec.solver.learning_rate.unwrap_or(style.learning_rate);
        style
    }

    fn for_modes(&mut self, problem: &Problem) {
        self.annealing = problem.targets().map(|target| annealing::iterations(&target.law)).sum();
        self.has_far_modes = self.annealing > 0;
        // The further apart the modes, the sharper the line between them, and the less noise it bears.
        self.learning_rate /= (self.annealing as f64 / modes::GENTLE_ANNEALING).max(1.0);
    }

    fn for_shapes(&mut self, problem: &Problem, is_detailed: bool) {
        let sharp = problem.targets().filter(|target| is_sharp(problem, target));
        let Some(dimension) = sharp.map(|target| target.values.len()).max() else { return };
        (self.learning_rate, self.first_layer_size) =
            shapes::NETWORKS[usize::from(dimension > shapes::FEW_DIMENSIONS)];
        let mut run = SHORTEST_RUN + shapes::RUN_PER_DIMENSION * dimension.saturating_sub(2) as u64;
        if is_detailed {
            self.settings.hidden[0] *= 2;
            self.settings.batch_size *= 2;
            self.outer_rates = self.outer_rates.map(|rate| rate / 2.0);
            (self.first_layer_size, run) = shapes::DETAILED;
        }
        self.settings.shortest_run = self.settings.shortest_run.max(run.min(shapes::LONGEST_RUN));
        self.set_size = set_size(self.settings.batch_size, shapes::SET_SIZE << usize::from(is_detailed));
    }

    /// The slower the jumps come in, the better the choices, so small jobs take more iterations over it.
    fn for_jumps(&mut self, problem: &Problem) {
        let is_open = problem.spec.solver.hidden.is_none();
        if is_open {
            self.settings.hidden[0] = self.settings.hidden[0].min(jumps::WIDEST);
        }
        let operations = self.settings.network_weights(problem) / jumps::WEIGHTS_PER_OPERATION
            + problem.horizon() * (problem.term_operations() + problem.plant.advance.instructions.len());
        let affordable = jumps::OPERATIONS / (self.settings.batch_size * operations) as f64;
        // What the longest ramp leaves over goes into sharper divides between the ways.
        self.settings.hidden[0] <<= usize::from(is_open && affordable > jumps::RAMP.1 as f64);
        self.annealing = self.annealing.max((affordable as u64).clamp(jumps::RAMP.0, jumps::RAMP.1));
        self.learning_rate = self.learning_rate.min(jumps::LEARNING_RATE);
        self.first_layer_size = self.first_layer_size.max(jumps::FIRST_LAYER_SIZE);
    }

    fn for_many_steps(&mut self, problem: &Problem) {
        self.knots = Some(knots::COUNTS[usize::from(self.set_size.is_some())]);
        if self.set_size.is_none() && problem.spec.solver.batch_size.is_none() {
            self.settings.batch_size = knots::BATCH;
        }
        // All steps near a knot move together.
        let factor = (knots::STRIDE / (problem.horizon() as f64 * self.learning_rate)).min(1.0);
        self.outer_rates = self.outer_rates.map(|rate| rate * factor);
    }
}
