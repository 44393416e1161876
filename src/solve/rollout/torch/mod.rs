//! The rollout in libtorch's operations, on any device.
//!
//! On a GPU each operation is a launch, so only the two recursions go step by step: the states forward,
//! and their adjoints back. Terms, Jacobians, determinants and the weights' gradients take all steps at once.

mod formulas;
mod map;
pub(super) mod network;
mod partners;

use drover::job::Problem;
use drover::linalg::{Matrix, each_point};
use tch::{Device, Kind, Tensor};

use self::formulas::TensorProgram;
use self::map::TensorMap;
use self::network::StepNetworks;
use self::partners::Partners;
use super::closed_loop::{Arrival, ClosedLoop, Layout};
use super::{Batch, Damping, Ends, Rollout, Shaping, Weights, pull_back};
use crate::solve::frame::{Frame, Frames};
use crate::solve::tensor::{self, Reduce, doubles, stack};

pub struct TorchRollout {
    device: Device,
    layout: Layout,
    observation: TensorMap,
    saturation: Option<TensorMap>,
    plant: TensorMap,
    /// D and the sensors' S, in f64. Each has a row for every state and a column for every draw.
    noise: [Option<Tensor>; 2],
    /// `[N, n+1, n+1]`: the frames' whitening, on an input with a 1 for the bias.
    whitening: Tensor,
    scale: Tensor,
    gain: Tensor,
    offsets: Tensor,
    arrivals: Vec<Arrival<TensorProgram>>,
    /// For the steps before N, and for step N.
    tallies: [TensorProgram; 2],
    terms_back: TensorProgram,
    final_back: TensorProgram,
    determinants: Option<Determinants>,
    /// Under a pair cost, for the size of the last batch.
    partners: Option<Partners>,
    tape: Option<Tape>,
    /// The terms' last weights with the muting after them, and their copy on the device. They change only at a validation.
    term_weights: (Vec<f64>, Tensor),
}

/// See [`ClosedLoop`].
struct Determinants {
    tangents: Tensor,
    factors: Tensor,
    jacobian: TensorProgram,
}

/// What the last forward pass leaves for its tally and its gradient.
struct Tape {
    /// With the frames' whitening, scale and gain folded in.
    weights: Weights,
    /// `[N, n, B]`: the networks' inputs, as a leaf for autograd.
    observations: Tensor,
    /// The programs' inputs at the steps before N, each `[N, B]`, and at step N, each `[B]`.
    arguments: [Vec<Tensor>; 2],
    /// `[N+1, n, B]`.
    states: Tensor,
    /// The state and the applied control at the steps before N, each `[N, B]`.
    plant_inputs: Vec<Tensor>,
    /// What the sensors read.
    sensed: Vec<Tensor>,
    jacobians: Option<JacobianTape>,
}

struct JacobianTape {
    activations: Vec<Tensor>,
    slopes: Tensor,
    /// A leaf, from which autograd took the determinants.
    entries: Tensor,
    determinants: Tensor,
}

impl TorchRollout {
    pub fn new(problem: &Problem, frames: &Frames, with_determinants: bool, device: Device) -> Self {
        let closed = &mut ClosedLoop::new(problem, frames, with_determinants);
        let (layout, n) = (closed.layout.clone(), frames.steps[0].center.len());
        let (plant, steps) = (&problem.plant, || frames.steps.iter().cycle().take(problem.horizon()));
        let placed = |noise: &Matrix, first: usize| {
            let mut wide = Matrix::zeros(plant.states(), layout.noise.len());
            wide.view_mut((0, first), noise.shape()).copy_from(noise);
            doubles(each_point(&wide), device).squeeze_dim(2).tr()
        };
        let [observation, applied, jacobian] =
            [&closed.observation, &closed.applied, &closed.jacobian].map(Vec::clone);
        let (on_device, terms_back) = (|program| TensorProgram::new(program, device), closed.terms_back());
        let with_bias = |frame: &Frame| {
            let mut whitening = frame.whitening.clone().resize(n + 1, n + 1, 0.0);
            whitening[(n, n)] = 1.0;
            whitening
        };
        Self {
            observation: TensorMap::new(closed, layout.state.clone(), &observation, device),
            saturation: problem
                .saturation
                .as_ref()
                .map(|_| TensorMap::new(closed, layout.demand.clone(), &applied, device)),
            plant: TensorMap::new(closed, 0..layout.demand.end, &problem.plant.next, device),
            noise: [
                plant.noise.as_ref().map(|noise| placed(noise, 0)),
                plant.sensor.as_ref().map(|sensor| placed(sensor, layout.noise.len() - sensor.ncols())),
            ],
            whitening: stack(steps().map(with_bias), device),
            scale: stack(steps().map(|frame| &frame.scale), device),
            gain: stack(steps().map(Frame::gain_as_direct), device),
            offsets: doubles(steps().map(|frame| frame.offset.as_slice()), device),
            arrivals: closed.arrivals(on_device),
            tallies: [false, true].map(|is_final| on_device(closed.tally(is_final))),
            terms_back: on_device(closed.compile(&terms_back)),
            final_back: on_device(closed.final_back()),
            determinants: with_determinants.then(|| Determinants {
                jacobian: on_device(closed.compile(&jacobian)),
                tangents: stack(&closed.tangents, device),
                factors: doubles(closed.factors.chunks(1), device).squeeze_dim(2),
            }),
            partners: None,
            tape: None,
            term_weights: (Vec::new(), Tensor::new()),
            layout,
            device,
        }
    }

    fn horizon(&self) -> i64 {
        self.scale.size()[0]
    }

    /// The programs' inputs, of which only the first ones are there yet.
    fn arguments(&self, first: impl IntoIterator<Item = Tensor>) -> Vec<Tensor> {
        first
            .into_iter()
            .chain(std::iter::repeat_with(Tensor::new))
            .take(self.layout.jacobian_cotangent.end)
            .collect()
    }

    /// `sum` plus `[N, m, B]` values, if there are any.
    fn plus(&self, sum: &Tensor, values: &[f32]) -> Tensor {
        if values.is_empty() {
            return sum.shallow_clone();
        }
        sum + Tensor::from_slice(values)
            .view([self.horizon(), self.layout.demand.len() as i64, -1])
            .to_device(self.device)
    }

    fn folded(&self, weights: &Weights) -> Weights {
        let each_step = |stack: &Tensor| stack.expand([self.horizon(), -1, -1], false);
        let mut hidden: Vec<_> = weights.hidden.iter().map(each_step).collect();
        hidden[0] = hidden[0].bmm(&self.whitening);
        let direct = self.scale.bmm(&(&weights.direct + &self.gain)).bmm(&self.whitening);
        Weights { hidden, output: self.scale.bmm(&each_step(&weights.output)), direct }
    }
}

fn place(arguments: &mut [Tensor], first: usize, rows: Vec<Tensor>) {
    arguments[first..].iter_mut().zip(rows).for_each(|(argument, row)| *argument = row);
}

impl Determinants {
    fn forward(
        &self,
        weights: &Weights,
        observations: &Tensor,
        arguments: &mut [Tensor],
        layout: &Layout,
    ) -> JacobianTape {
        let activations = network::activations(weights, observations);
        let slopes = network::slopes(weights, &self.tangents, &activations);
        place(arguments, layout.slope.start, slopes.detach().to_kind(Kind::Double).unbind(1));
        let entries = self.jacobian.at_all_steps(arguments).set_requires_grad(true);
        let order = self.tangents.size()[2];
        // A batched LU is slow on matrices this small.
        let determinants = match entries.unbind(0).as_slice() {
            [only] => only.shallow_clone(),
            [a, b, c, d] => a * d - b * c,
            _ => Tensor::linalg_det(&entries.permute([1, 2, 0]).unflatten(2, [order, order])),
        };
        let determinants = (determinants * &self.factors).to_kind(Kind::Float);
        JacobianTape { activations, slopes, entries, determinants }
    }
}

impl Rollout for TorchRollout {
    fn forward(&mut self, weights: &Weights, batch: &Batch) -> Ends {
        let (weights, steps, count) = (self.folded(weights), self.horizon(), batch.starts.ncols());
        let networks = StepNetworks::new(&weights);
        let draws = (!self.layout.noise.is_empty()).then(|| {
            let shape = [steps as usize, self.layout.noise.len(), count];
            tensor::from_values(&batch.noise, &shape, self.device).to_kind(Kind::Double)
        });
        let [shocks, errors] =
            self.noise.each_ref().map(|noise| Some(noise.as_ref()?.matmul(draws.as_ref()?)));
        let offsets = self.plus(&self.offsets, &batch.pushes);
        let mut states = vec![doubles(each_point(&batch.starts), self.device).squeeze_dim(2).tr()];
        let (mut observations, mut demands, mut plant_inputs) = (Vec::new(), Vec::new(), Vec::new());
        for (step, k) in (0..steps).enumerate() {
            let sensed =
                errors.iter().fold(states[step].shallow_clone(), |state, errors| state + errors.get(k));
            observations.push(self.observation.apply(k, &sensed).to_kind(Kind::Float));
            demands.push(networks.forward(step, &observations[step]) + offsets.get(k));
            let applied = self.saturation.as_ref().map(|saturation| saturation.apply(k, &demands[step]));
            plant_inputs.push(Tensor::cat(&[&states[step], applied.as_ref().unwrap_or(&demands[step])], 0));
            let next = self.plant.apply(k, &plant_inputs[step]);
            states.push(shocks.iter().fold(next, |next, shocks| next + shocks.get(k)));
        }
        let [states, observations, demands, plant_inputs] =
            [states, observations, demands, plant_inputs].map(|list| Tensor::stack(&list, 0));
        let sensed =
            errors.iter().fold(states.narrow(0, 0, steps), |states, errors| states + errors).unbind(1);
        let along = [states.narrow(0, 0, steps), demands, states.narrow(0, 1, steps)];
        let mut arguments = [
            self.arguments(along.iter().flat_map(|part| part.unbind(1))),
            self.arguments(states.get(steps).unbind(0)),
        ];
        if !self.layout.partner.is_empty() {
            let known = self.partners.take().filter(|partners| partners.count == count);
            let partners = self
                .partners
                .insert(known.unwrap_or_else(|| Partners::new(steps as usize, count, self.device)));
            place(
                &mut arguments[0],
                self.layout.partner.start,
                partners.of(&Tensor::cat(&along[..2], 1)).unbind(1),
            );
        }
        let values = |each: &Arrival<TensorProgram>| {
            each.values.at_step(each.step as i64, &states.get(each.step as i64).unbind(0))
        };
        let observations = observations.set_requires_grad(true);
        let jacobians = self
            .determinants
            .as_ref()
            .map(|part| part.forward(&weights, &observations, &mut arguments[0], &self.layout));
        let ends = Ends {
            values: Tensor::cat(&self.arrivals.iter().map(values).collect::<Vec<_>>(), 0)
                .to_kind(Kind::Float),
            determinants: jacobians.as_ref().map(|tape| tape.determinants.detach()),
        };
        self.tape = Some(Tape {
            weights,
            observations,
            arguments,
            states,
            plant_inputs: plant_inputs.unbind(1),
            sensed,
            jacobians,
        });
        ends
    }

    fn tally(&mut self) -> Tensor {
        let arguments = &self.tape.as_ref().expect("a forward pass came first").arguments;
        let running = self.tallies[0].at_all_steps(&arguments[0]).sum_over(1).squeeze_dim(1);
        let last = self.tallies[1].at_step(self.horizon(), &arguments[1]);
        let count = self.layout.weights.len() as i64 - 1;
        let [penalties, breaches] =
            [1, 1 + count].map(|first| running.narrow(0, first, count) + last.narrow(0, first, count));
        let rows = [running.narrow(0, 0, 1), last.narrow(0, 0, 1), penalties, breaches.sign()];
        Tensor::cat(&rows, 0)
    }

    fn gradient(
        &mut self,
        cotangents: &Ends,
        term_weights: &[f64],
        shaping: &Shaping,
        _: &Weights,
        parameters: &[Tensor],
    ) -> Vec<Tensor> {
        let Tape { weights, observations, mut arguments, states, plant_inputs, sensed, jacobians } =
            self.tape.take().expect("a forward pass came first");
        let term_weights = &[term_weights, &[shaping.muting]].concat();
        if self.term_weights.0 != *term_weights {
            self.term_weights =
                (term_weights.to_vec(), Tensor::from_slice(term_weights).to_device(self.device));
        }
        let (layout, steps, term_weights) = (&self.layout, self.horizon(), &self.term_weights.1);
        arguments
            .iter_mut()
            .for_each(|arguments| place(arguments, layout.weights.start, term_weights.unbind(0)));
        let arrivals = |step: i64| {
            let pulled = self.arrivals.iter().filter(|each| each.step as i64 == step).map(
                |Arrival { rows, back, .. }| {
                    let mut arguments = self.arguments(states.get(step).unbind(0));
                    let own = cotangents.values.narrow(0, rows.start as i64, rows.len() as i64);
                    place(&mut arguments, layout.cotangent.start, own.to_kind(Kind::Double).unbind(0));
                    back.at_step(step, &arguments).to_kind(Kind::Float)
                },
            );
            pulled.reduce(|sum, term| sum + term)
        };
        if let Some((tape, cotangent)) = jacobians.as_ref().zip(cotangents.determinants.as_ref()) {
            let by_entries =
                pull_back(vec![&tape.determinants], [cotangent], std::slice::from_ref(&tape.entries));
            place(&mut arguments[0], layout.jacobian_cotangent.start, by_entries[0].unbind(0));
        }
        let own = self.terms_back.at_all_steps(&arguments[0]).to_kind(Kind::Float).transpose(0, 1);
        let part = |rows: &std::ops::Range<usize>| own.narrow(1, rows.start as i64, rows.len() as i64);
        if let Some(partners) = &self.partners {
            let _ = part(&(0..layout.demand.end)).g_add_(&partners.back(&part(&layout.partner)));
        }
        let (activations, by_observations, by_slopes) = match jacobians {
            Some(JacobianTape { activations, slopes, .. }) => {
                let through = (&slopes * part(&layout.slope)).total();
                let by_observations =
                    Tensor::run_backward(&[through], &[&observations], true, false).remove(0);
                (activations, by_observations, Some((slopes, part(&layout.slope))))
            }
            None => (network::activations(&weights, &observations), observations.zeros_like(), None),
        };

        // What a step's terms owe to its next state joins what the next step's owe to its own state.
        let (by_inputs, owed) = (part(&(0..layout.demand.end)).copy(), part(&layout.next));
        let (n, m) = (layout.state.len() as i64, layout.demand.len() as i64);
        let at_end = self.final_back.at_step(steps, &arguments[1]).to_kind(Kind::Float);
        let at_end = arrivals(steps).iter().fold(at_end, |sum, term| sum + term);
        let length = |adjoint: &Tensor, units: &Tensor| (adjoint * units).square().sum_over(0).sqrt();
        let mut damping = shaping.damping.as_ref().map(|damping| {
            let units =
                Tensor::from_slice(&damping.units).to_kind(Kind::Float).to_device(self.device).unsqueeze(1);
            (length(&at_end, &units) * damping.growth + 1.0, units, damping.discount)
        });
        // Damping comes between the two.
        if damping.is_none() {
            let _ = by_inputs.narrow(0, 1, steps - 1).narrow(1, 0, n).g_add_(&owed.narrow(0, 0, steps - 1));
        }
        let by_demands = self.plus(&part(&layout.demand), &shaping.pulls);
        match self.saturation {
            Some(_) => drop(by_inputs.narrow(1, n, m).zero_()),
            None => by_inputs.narrow(1, n, m).copy_(&by_demands),
        }
        let mut by_next = at_end + owed.get(steps - 1);

        let (networks, mut by_outputs) = (StepNetworks::new(&weights), Vec::new());
        let (observation, plant) = (self.observation.slopes(&sensed), self.plant.slopes(&plant_inputs));
        let saturation = self.saturation.as_ref().map(|map| map.slopes(&arguments[0][layout.demand.clone()]));
        for k in (0..steps).rev() {
            let by_both = plant.pull_back(k, &by_next, &by_inputs.get(k));
            let by_output = saturation.iter().fold(by_both.narrow(0, n, m), |by_applied, saturation| {
                saturation.pull_back(k, &by_applied, &by_demands.get(k))
            });
            let by_observation =
                networks.backward(k as usize, &activations, &by_output, &by_observations.get(k));
            by_next = observation.pull_back(k, &by_observation, &by_both.narrow(0, 0, n));
            if let Some((longest, units, discount)) = &damping {
                by_next = &by_next / (length(&by_next, units) / longest).clamp_min(1.0) * *discount;
            }
            if let Some(term) = arrivals(k) {
                by_next += term;
                if let Some(((longest, units, _), Damping { growth, .. })) =
                    damping.as_mut().zip(shaping.damping.as_ref())
                {
                    *longest = longest.maximum(&(length(&by_next, units) * *growth + 1.0));
                }
            }
            if damping.is_some() && k > 0 {
                by_next += owed.get(k - 1);
            }
            by_outputs.push(by_output);
        }
        by_outputs.reverse();

        let outputs =
            (network::outputs(&weights, &observations, &activations), Tensor::stack(&by_outputs, 0));
        let ends: Vec<_> = [outputs].into_iter().chain(by_slopes).collect();
        pull_back(ends.iter().map(|end| &end.0).collect(), ends.iter().map(|end| &end.1), parameters)
    }
}
