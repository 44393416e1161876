//! All of a closed-loop step but the network, and the job's terms, as formulas that both rollouts compile.

use std::ops::Range;

use drover::control::Feedback;
use drover::job::Problem;
use drover::job::graph::{Binary, Graph, Node, Unary};
use drover::job::terms::{Target, Variables};
use drover::linalg::{Matrix, each_point};

use super::penalty::Penalty;
use super::step_program::StepProgram;
use crate::solve::frame::Frames;
use crate::solve::jumps;

/// Where each quantity lies among the programs' inputs.
#[derive(Clone, Debug)]
pub struct Layout {
    pub state: Range<usize>,
    /// The control before its limits.
    pub demand: Range<usize>,
    pub next: Range<usize>,
    /// The feedback's slope along each tangent: a run of m values per tangent.
    pub slope: Range<usize>,
    /// Under a pair cost, the partner's state and demand.
    pub partner: Range<usize>,
    /// Standard normal draws: the plant's, and then its sensors'.
    pub noise: Range<usize>,
    /// Of the costs, and then of each chance constraint's penalty.
    pub weights: Range<usize>,
    /// See [`Shaping::muting`](super::Shaping::muting).
    pub muting: usize,
    /// Of the next state, the observation or the end's values.
    pub cotangent: Range<usize>,
    pub jacobian_cotangent: Range<usize>,
}

pub struct ClosedLoop<'a> {
    problem: &'a Problem,
    pub graph: Graph,
    pub layout: Layout,
    /// The size of the Jacobian, and the number of tangents. Zero where no determinant is needed.
    pub order: usize,
    /// For each step, n×order: the directions of the observation to differentiate along.
    pub tangents: Vec<Matrix>,
    /// For each step, what the Jacobian's determinant must be multiplied by.
    pub factors: Vec<f64>,
    /// Of the true state. See [`ClosedLoop::sensed`].
    pub observation: Vec<Node>,
    /// The control within its limits.
    pub applied: Vec<Node>,
    /// Without noise.
    next: Vec<Node>,
    /// The entries, row by row, of a matrix whose determinant is the step's, up to the factor.
    pub jacobian: Vec<Node>,
    /// For each target, or for the last state where there is none: its step, and its values less their reference.
    values: Vec<(usize, Vec<Node>)>,
    /// For a step before N, and for step N.
    terms: [Terms; 2],
}

/// The programs of the target or of a waypoint.
pub struct Arrival<P> {
    pub step: usize,
    /// Of [`Ends::values`](super::Ends::values).
    pub rows: Range<usize>,
    pub values: P,
    /// The state's cotangent from the values'.
    pub back: P,
}

struct Terms {
    cost: Node,
    /// Part of the gradient, and not of J.
    regulariser: Node,
    penalties: Vec<Penalty>,
    /// See [`jumps::slopes`].
    edges: Vec<[Node; 2]>,
    /// The cost under the frames' muting.
    muted: Option<Node>,
}

impl<'a> ClosedLoop<'a> {
    pub fn new(problem: &'a Problem, frames: &Frames, with_determinants: bool) -> Self {
        let (plant, n, m) = (&problem.plant, problem.states(), problem.controls());
        // With u fed from z = A·x + c, det(A + B·u_z·A) = det A · det(I + u_z·B), which is only m×m.
        let shortcut = plant.affine_steps().filter(|_| frames.feedback == Feedback::Drift && m <= n);
        let order = usize::from(with_determinants) * if shortcut.is_some() { m } else { n };
        let mut graph = problem.graph.clone();
        let mut plain = Variables::new(problem, &mut graph);
        let mut offsets = |(target, rows): (&Target, Range<usize>)| {
            let values = target.values.iter().zip(&frames.reference.as_slice()[rows]);
            (target.step, values.map(|(&value, mean)| graph.offset(value, -mean)).collect())
        };
        let mut values: Vec<_> = problem.stacked_targets().map(&mut offsets).collect();
        values.extend((!problem.has_targets()).then(|| (problem.horizon(), plain.state.clone())));
        let (channels, width) = (super::channels(plant), frames.steps[0].center.len());
        let mut end = 0;
        let [state, demand, next, slope, partner, noise, weights, muting, cotangent, jacobian_cotangent] = [
            n,
            m,
            n,
            m * order,
            usize::from(problem.has_pairs()) * (n + m),
            channels,
            1 + problem.constraints.len(),
            1,
            n.max(problem.target_width()).max(width),
            order * order,
        ]
        .map(|size| {
            end += size;
            end - size..end
        });
        let layout = Layout {
            state,
            demand,
            next,
            slope,
            partner,
            noise,
            weights,
            muting: muting.start,
            cotangent,
            jacobian_cotangent,
        };

        let centers: Vec<_> = frames.steps.iter().map(|frame| &frame.center).collect();
        let center = graph.scheduled_vector(plain.step, &centers);
        let (kind, told) = (plant.observation_kind(frames.feedback, width), &plain.state[..plant.observed()]);
        let observation = plant.observation_nodes(&mut graph, kind, told, &center);
        plain.partner = problem.has_pairs().then(|| graph.inputs(layout.partner.clone()));
        let mut apply = |demand: &[Node]| {
            problem.saturation.as_ref().map_or(demand.to_vec(), |limits| limits.nodes(&mut graph, demand))
        };
        let limited = Variables {
            control: apply(&plain.control),
            partner: plain.partner.as_ref().map(|partner| [&partner[..n], &apply(&partner[n..])].concat()),
            ..plain.clone()
        };
        let next = limited.bind(&mut graph, &plant.next);
        let slope = graph.inputs(layout.slope.clone());
        let jacobian = match &shortcut {
            _ if order == 0 => Vec::new(),
            Some(_) => identity_plus(&mut graph, &slope, m),
            None => full_jacobian(&mut graph, &next, &observation, &slope, m),
        };
        let [demanded, applied] =
            [&plain, &limited].map(|at| at.control.iter().chain(at.partner.iter().flatten()).copied());
        let limits: Vec<_> = demanded.zip(applied).collect();
        let terms = [false, true].map(|is_final| {
            let penalties = Penalty::all(problem, &mut graph, &plain, &frames.covariances, is_final);
            let cost = problem.cost(&mut graph, &plain, is_final);
            let edges = jumps::slopes(&mut graph, cost, &plain, &frames.covariances);
            let muted = frames.muting.as_ref().filter(|_| !is_final).map(|muting| {
                let muted = muting.apply(problem, &mut graph, cost);
                let counts = jumps::is_finite(&mut graph, muted);
                graph.binary(Binary::Mask, counts, muted)
            });
            Terms {
                muted: muted.map(|muted| graph.substitute(&[muted], &limits)[0]),
                cost: problem.cost(&mut graph, &limited, is_final),
                edges: graph.substitute(edges.as_flattened(), &limits).as_chunks().0.to_vec(),
                regulariser: if is_final {
                    graph.constant(0.0)
                } else {
                    windup(&mut graph, frames, &plain, &limited)
                },
                penalties: penalties.into_iter().map(|penalty| penalty.bound(&mut graph, &limited)).collect(),
            }
        });
        let tangent = |step: usize| match &shortcut {
            Some(steps) => steps[step].b.columns(0, order).into_owned(),
            None => Matrix::identity(width, order),
        };
        let factor = |step: usize| shortcut.as_ref().map_or(1.0, |steps| steps[step].a.determinant());
        Self {
            tangents: (0..plant.horizon()).map(tangent).collect(),
            factors: (0..plant.horizon()).map(factor).collect(),
            applied: limited.control,
            problem,
            graph,
            layout,
            order,
            observation,
            next,
            jacobian,
            values,
            terms,
        }
    }

    pub fn compile(&mut self, outputs: &[Node]) -> StepProgram {
        StepProgram::new(&mut self.graph, outputs, &self.problem.coefficients)
    }

    /// The next state, with its noise.
    pub fn advance(&mut self) -> StepProgram {
        let next =
            self.with_noise(self.next.clone(), self.problem.plant.noise.as_ref(), self.layout.noise.start);
        self.compile(&next)
    }

    /// The observation of what the sensors read.
    pub fn sensed(&mut self) -> Vec<Node> {
        let (state, sensor) =
            (self.graph.inputs(self.layout.state.clone()), self.problem.plant.sensor.as_ref());
        let read =
            self.with_noise(state.clone(), sensor, self.layout.noise.end - sensor.map_or(0, Matrix::ncols));
        self.graph.substitute(&self.observation, &state.into_iter().zip(read).collect::<Vec<_>>())
    }

    /// `values` plus `noise` times the draws from the input `first` on.
    fn with_noise(&mut self, mut values: Vec<Node>, noise: Option<&Matrix>, first: usize) -> Vec<Node> {
        for (column, input) in noise.into_iter().flat_map(each_point).zip(first..) {
            let draw = self.graph.input(input);
            for (value, &entry) in values.iter_mut().zip(column) {
                let push = self.graph.scale(entry, draw);
                *value = self.graph.add(*value, push);
            }
        }
        values
    }

    /// The cost, each chance constraint's penalty, and how many of each one's inequalities are broken.
    pub fn tally(&mut self, is_final: bool) -> StepProgram {
        let Terms { cost, penalties, .. } = &self.terms[usize::from(is_final)];
        let count = self.problem.constraints.len();
        let mut sums = vec![self.graph.constant(0.0); 1 + 2 * count];
        sums[0] = *cost;
        for penalty in penalties {
            for (place, term) in [(1, penalty.value), (1 + count, penalty.is_broken)] {
                sums[place + penalty.constraint] = self.graph.add(sums[place + penalty.constraint], term);
            }
        }
        self.compile(&sums)
    }

    /// The cotangents of the state, the demand, the next state, the slope and the partner, from a step's terms and its Jacobian.
    pub fn terms_back(&mut self) -> Vec<Node> {
        let (mut outputs, mut cotangents) = self.weighted(false);
        outputs.extend(&self.jacobian);
        cotangents.extend(self.graph.inputs(self.layout.jacobian_cotangent.clone()));
        let by = self.graph.inputs(0..self.layout.partner.end);
        self.graph.pull_back(&outputs, &cotangents, &by)
    }

    /// The cotangents of the state, the demand, the slope and the partner, from those and from the next state's.
    pub fn advance_back(&mut self) -> StepProgram {
        let (own, Layout { next, cotangent, .. }) = (self.terms_back(), self.layout.clone());
        let by_next = own[next.clone()].iter().zip(self.graph.inputs(cotangent));
        let by_next: Vec<_> = by_next.map(|(&own, later)| self.graph.add(own, later)).collect();
        let by = self.graph.inputs(0..next.start);
        let through_plant = self.graph.pull_back(&self.next, &by_next, &by);
        let mut sums: Vec<_> =
            own.iter().zip(through_plant).map(|(&own, later)| self.graph.add(own, later)).collect();
        sums.extend(&own[next.end..]);
        self.compile(&sums)
    }

    /// The state's cotangent from the observation's.
    pub fn observation_back(&mut self) -> StepProgram {
        let cotangents = self.graph.inputs(self.layout.cotangent.clone());
        let sensed = self.sensed();
        self.state_back(&sensed, &cotangents)
    }

    /// The last state's cotangent from step N's terms.
    pub fn final_back(&mut self) -> StepProgram {
        let (outputs, cotangents) = self.weighted(true);
        self.state_back(&outputs, &cotangents)
    }

    /// For each of [`ClosedLoop::values`], with its programs made by `compile`.
    pub fn arrivals<P>(&mut self, compile: impl Fn(StepProgram) -> P) -> Vec<Arrival<P>> {
        let (cotangents, mut end) = (self.graph.inputs(self.layout.cotangent.clone()), 0);
        let all = self.values.clone();
        let arrival = |(step, values): (usize, Vec<Node>)| {
            end += values.len();
            let (forward, back) = (self.compile(&values), self.state_back(&values, &cotangents));
            Arrival { step, rows: end - values.len()..end, values: compile(forward), back: compile(back) }
        };
        all.into_iter().map(arrival).collect()
    }

    fn state_back(&mut self, outputs: &[Node], cotangents: &[Node]) -> StepProgram {
        let by = self.graph.inputs(self.layout.state.clone());
        let gradient = self.graph.pull_back(outputs, cotangents, &by);
        self.compile(&gradient)
    }

    /// Outputs and cotangents that pull back to the gradient of the weighted terms.
    fn weighted(&mut self, is_final: bool) -> (Vec<Node>, Vec<Node>) {
        let Terms { cost, regulariser, penalties, edges, muted } = &self.terms[usize::from(is_final)];
        let weights = self.graph.inputs(self.layout.weights.clone());
        let muting =
            if muted.is_none() { self.graph.constant(0.0) } else { self.graph.input(self.layout.muting) };
        let of_muted = self.graph.mul(weights[0], muting);
        let of_cost = self.graph.sub(weights[0], of_muted);
        let mut pairs = vec![(*cost, of_cost), (*regulariser, weights[0])];
        pairs.extend(muted.zip(Some(of_muted)));
        pairs.extend(edges.iter().map(|&[edge, slope]| (edge, self.graph.mul(of_cost, slope))));
        for penalty in penalties {
            // Under a mask, a formula may leave its domain at the steps where its inequality does not apply.
            let is_near = self.graph.unary(Unary::Sign, penalty.slope);
            let excess = self.graph.binary(Binary::Mask, is_near, penalty.excess);
            pairs.push((excess, self.graph.mul(weights[1 + penalty.constraint], penalty.slope)));
        }
        pairs.into_iter().unzip()
    }
}

/// A small cost on demanding more than the limits allow. A saturated control passes no gradient, so
/// without this a demand could stay stuck far past them.
fn windup(graph: &mut Graph, frames: &Frames, demanded: &Variables, limited: &Variables) -> Node {
    let mut squares = Vec::new();
    for ((&demand, &applied), &weight) in
        demanded.control.iter().zip(&limited.control).zip(&frames.windup_weights)
    {
        if demand != applied {
            let excess = graph.sub(demand, applied);
            squares.push((graph.scale(weight, excess), excess));
        }
    }
    graph.dot(squares)
}

fn identity_plus(graph: &mut Graph, square: &[Node], order: usize) -> Vec<Node> {
    let entry =
        |(index, &node): (usize, &Node)| graph.offset(node, f64::from(u8::from(index % (order + 1) == 0)));
    square.iter().enumerate().map(entry).collect()
}

/// `f_x + f_u·u_z·z_x`, where z is the observation.
fn full_jacobian(
    graph: &mut Graph,
    next: &[Node],
    observation: &[Node],
    slope: &[Node],
    m: usize,
) -> Vec<Node> {
    let n = next.len();
    let inputs = graph.inputs(0..n + m);
    let plant = graph.jacobian(next, &inputs);
    let fed_back = graph.jacobian(observation, &inputs[..n]);
    let mut entries = vec![plant[0]; n * n];
    for column in 0..n {
        let control: Vec<_> =
            (0..m).map(|i| graph.dot((0..n).map(|j| (slope[j * m + i], fed_back[j * n + column])))).collect();
        for (row, partials) in plant.chunks(n + m).enumerate() {
            let through_control = graph.dot(partials[n..].iter().copied().zip(control.iter().copied()));
            entries[row * n + column] = graph.add(partials[column], through_control);
        }
    }
    entries
}
