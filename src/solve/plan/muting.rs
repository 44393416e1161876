//! A running cost without its jumps, to plan for and to begin training with.
//!
//! A plan that heeds a penalty on meeting fixes, for the mean start, who passes whom on which side. All other starts
//! then keep that order, however badly it suits them. If the penalty comes in slowly instead, each start finds its
//! own (graduated non-convexity: Blake and Zisserman, 1987).

use drover::control::Controller;
use drover::job::Problem;
use drover::job::graph::{Graph, Node, Op};
use drover::job::program::Program;
use drover::job::terms::Variables;
use drover::judge::Surveyor;
use serde::{Deserialize, Serialize};

use super::fit::GaussianFit;
use super::framing::true_starts;
use crate::solve::jumps::Edge;
use crate::solve::tuning::jumps::{BANDS, FELT_SHARE, STEEP};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Muting {
    /// For each of [`own_jumps`], the value that it is held at, if any.
    sides: Vec<Option<f64>>,
}

/// What the flights show of one jump.
#[derive(Clone, Default)]
struct Crossings {
    /// In each of the [`BANDS`] round its edge: the number of flights' steps, and the sum of its heights there.
    bands: [(f64, f64); 2],
    /// Likewise, on the side where its condition holds and on the other.
    sides: [(f64, f64); 2],
}

impl Muting {
    /// Holds each true jump at the side that most flights are on, if that is the cheaper. `None` if that saves little.
    pub fn find(problem: &Problem, fit: &GaussianFit, controller: &Controller) -> Option<Self> {
        let graph = &mut problem.graph.clone();
        let (at, surveyor, starts) =
            (Variables::new(problem, graph), Surveyor::new(problem), true_starts(problem));
        let cost = problem.cost(graph, &at, false);
        let jumps = Some(own_jumps(problem, graph, cost)).filter(|jumps| !jumps.is_empty())?;
        let variances: Vec<_> = fit.widths.iter().map(|width| graph.constant(width * width)).collect();
        let edges = Edge::all(graph, cost, &jumps, (&at.state, &variances));
        let outputs: Vec<_> =
            edges.iter().flat_map(|edge| [edge.side, edge.deviation, edge.height]).collect();
        let (program, registers) = (Program::compile(graph, &outputs), &mut Vec::new());
        let mut seen = vec![Crossings::default(); jumps.len()];
        let visit = |step: usize, fill: &dyn Fn(Op<usize>, &mut [f64])| {
            let rows = program.run_lanes(starts.ncols(), fill, registers);
            for (seen, rows) in seen.iter_mut().zip(rows.chunks(3)).filter(|_| step < problem.horizon()) {
                (0..starts.ncols()).for_each(|lane| seen.add(rows[0][lane] / rows[1][lane], rows[2][lane]));
            }
        };
        surveyor.watch(controller, &starts, "muting", visit).ok()?;

        // Few flights meet each jump of a team, so one that none is near goes with the rest.
        let pooled = seen.iter().fold([(0.0, 0.0); 2], |sums, own| {
            [0, 1].map(|band| (sums[band].0 + own.bands[band].0, sums[band].1 + own.bands[band].1))
        });
        let is_steep = |bands: &[(f64, f64); 2]| {
            (bands[0].0 > 0.0).then(|| bands[0].1 / bands[0].0 > STEEP * bands[1].1 / bands[1].0)
        };
        let mut saved = 0.0;
        let side = |(seen, &jump): (&Crossings, &Node)| {
            let holds = seen.sides[0].0 > seen.sides[1].0;
            let saving = if holds { -seen.sides[1].1 } else { seen.sides[0].1 };
            (is_steep(&seen.bands).or(is_steep(&pooled))? && saving >= 0.0).then(|| {
                saved += saving / starts.ncols() as f64;
                if holds { 1.0 } else { -f64::from(u8::from(matches!(graph.op(jump), Op::Unary(..)))) }
            })
        };
        let sides = seen.iter().zip(&jumps).map(side).collect();
        let survey = surveyor.fly(controller, &starts, "muting", false).ok()?;
        (saved > FELT_SHARE * (survey.running_cost + survey.final_cost).abs()).then_some(Self { sides })
    }

    /// `cost` is the problem's running cost over the graph's own inputs.
    pub fn apply(&self, problem: &Problem, graph: &mut Graph, cost: Node) -> Node {
        let jumps = own_jumps(problem, graph, cost).into_iter().zip(&self.sides);
        let held: Vec<_> = jumps.filter_map(|(jump, side)| Some((jump, graph.constant((*side)?)))).collect();
        graph.substitute(&[cost], &held)[0]
    }
}

impl Crossings {
    /// `distance` is from the edge, in the cloud's widths.
    fn add(&mut self, distance: f64, height: f64) {
        let height = if height.is_finite() { height } else { 0.0 };
        for (band, _) in self.bands.iter_mut().zip(BANDS).filter(|(_, width)| distance.abs() < *width) {
            *band = (band.0 + 1.0, band.1 + height.abs());
        }
        let side = &mut self.sides[usize::from(distance <= 0.0)];
        *side = (side.0 + 1.0, side.1 + height);
    }
}

/// Those that the job's own graph has, and so not those between a pair.
fn own_jumps(problem: &Problem, graph: &Graph, cost: Node) -> Vec<Node> {
    let is_own = |jump: &Node| jump.index() < problem.graph.size();
    graph.jumps(&[cost]).into_iter().filter(is_own).collect()
}
