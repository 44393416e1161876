//! The rollout as one pass over tiles of samples that stay in cache, on all of the worker's cores,
//! with the best vector instructions that the machine has.

mod determinant;
mod formulas;
mod network;
mod rows;
mod sums;
mod tile;

use drover::job::Problem;
use fearless_simd::{Level, dispatch};
use rayon::prelude::*;
use tch::{Device, Tensor};

use self::network::Shape;
use self::rows::{Row, TILE};
use self::tile::{Pass, Programs, Tile, by_rows};
use super::{Batch, Ends, Rollout, Shaping, Weights, pull_back};
use crate::solve::frame::Frames;
use crate::solve::tensor;

/// Tiles are split among at most this many tasks, whose gradients are added in order.
/// The split does not depend on the number of threads, so neither does the result.
const MOST_TASKS: usize = 16;

const _: () = assert!(TILE == drover::job::terms::GROUP, "partners are found within a tile");

pub struct FusedRollout {
    level: Level,
    programs: Programs,
    shape: Shape,
    /// For each frame: its gain as a direct matrix.
    gains: Vec<Vec<f32>>,
    /// For each frame, its matrices and then the tangents' images.
    weights: Vec<f32>,
    tiles: Vec<Tile>,
    samples: usize,
    tasks: Vec<Task>,
}

struct Task {
    pass: Pass,
    gradient: Vec<f32>,
}

impl FusedRollout {
    pub fn new(problem: &Problem, frames: &Frames, hidden: &[usize], with_determinants: bool) -> Self {
        Self::at_level(Level::new(), problem, frames, hidden, with_determinants)
    }

    pub fn at_level(
        level: Level,
        problem: &Problem,
        frames: &Frames,
        hidden: &[usize],
        with_determinants: bool,
    ) -> Self {
        let programs = Programs::new(problem, frames, with_determinants);
        let shape =
            Shape::new(frames.steps[0].center.len(), hidden.to_vec(), problem.controls(), programs.order);
        Self {
            gains: frames.steps.iter().map(|frame| by_rows(&frame.gain_as_direct())).collect(),
            weights: vec![0.0; frames.steps.len() * (shape.size() + shape.pushed_size())],
            tiles: Vec::new(),
            samples: 0,
            tasks: Vec::new(),
            level,
            programs,
            shape,
        }
    }

    fn load(&mut self, weights: &Weights) {
        let matrices: Vec<_> = weights.list().into_iter().map(tensor::values).collect();
        let shape = &self.shape;
        for (step, run) in self.weights.chunks_exact_mut(shape.size() + shape.pushed_size()).enumerate() {
            for (values, span) in matrices.iter().zip(shape.starts.windows(2)) {
                let size = span[1] - span[0];
                run[span[0]..span[1]].copy_from_slice(&values[step * size..][..size]);
            }
            let (own, pushed) = run.split_at_mut(shape.size());
            own.iter_mut()
                .rev()
                .zip(self.gains[step].iter().rev())
                .for_each(|(direct, gain)| *direct += gain);
            shape.push_tangents(own, &self.programs.tangents[step], pushed);
        }
    }

    /// Runs `work` on each task with its tiles.
    fn in_parallel(
        &mut self,
        work: impl Fn((&Programs, &Shape), &[f32], &mut Task, &mut [Tile]) + Sync,
    ) -> usize {
        let tiles = &mut self.tiles[..self.samples.div_ceil(TILE)];
        let per_task = tiles.len().div_ceil(MOST_TASKS);
        let count = tiles.len().div_ceil(per_task);
        while self.tasks.len() < count {
            self.tasks.push(Task { pass: Pass::new(&self.programs, &self.shape), gradient: Vec::new() });
        }
        let shares = self.tasks.par_iter_mut().zip(tiles.par_chunks_mut(per_task));
        shares.for_each(|(task, tiles)| work((&self.programs, &self.shape), &self.weights, task, tiles));
        count
    }

    /// Deals rows of samples out to the tiles. Spare lanes get zeros.
    fn scatter(&mut self, values: &[f32], part: fn(&mut Tile) -> &mut Vec<Row>) {
        for (index, tile) in self.tiles[..self.samples.div_ceil(TILE)].iter_mut().enumerate() {
            let lanes = tile.lanes;
            part(tile).resize(values.len() / self.samples, Row::splat(0.0));
            for (row, values) in part(tile).iter_mut().zip(values.chunks_exact(self.samples)) {
                row[..lanes].copy_from_slice(&values[index * TILE..][..lanes]);
                row[lanes..].fill(0.0);
            }
        }
    }

    fn gather(&self, part: fn(&Tile) -> &Vec<Row>) -> Tensor {
        let (tiles, rows) = (&self.tiles[..self.samples.div_ceil(TILE)], part(&self.tiles[0]).len());
        let mut values = Vec::with_capacity(rows * self.samples);
        for row in 0..rows {
            tiles.iter().for_each(|tile| values.extend_from_slice(&part(tile)[row][..tile.lanes]));
        }
        tensor::from_values(&values, &[rows, self.samples], Device::Cpu)
    }

    /// The gradient of each of the weights' tensors, from the first `count` tasks.
    fn collect_gradient(&mut self, count: usize, weights: &Weights) -> Vec<Tensor> {
        let (first, others) = self.tasks[..count].split_first_mut().expect("a batch has a tile");
        for other in others {
            first.gradient.iter_mut().zip(&other.gradient).for_each(|(sum, term)| *sum += term);
        }
        let shape = &self.shape;
        let mut matrices = vec![Vec::new(); shape.starts.len() - 1];
        for (run, tangents) in
            first.gradient.chunks_exact_mut(shape.size() + shape.pushed_size()).zip(&self.programs.tangents)
        {
            let (own, pushed) = run.split_at_mut(shape.size());
            shape.pull_tangents(pushed, tangents, own);
            for (values, span) in matrices.iter_mut().zip(shape.starts.windows(2)) {
                values.extend_from_slice(&own[span[0]..span[1]]);
            }
        }
        let pairs = matrices.iter().zip(weights.list());
        pairs
            .map(|(values, like)| tensor::from_values(values, &tensor::shape::<3>(like), Device::Cpu))
            .collect()
    }
}

impl Rollout for FusedRollout {
    fn forward(&mut self, weights: &Weights, batch: &Batch) -> Ends {
        let (n, m, horizon, level) =
            (self.programs.layout.state.len(), self.shape.outputs, self.programs.horizon, self.level);
        self.samples = batch.starts.ncols();
        while self.tiles.len() * TILE < self.samples {
            let [states, demands] = [(horizon + 1) * n, horizon * m].map(rows::zeros);
            let [values, determinants] = [self.programs.width, horizon].map(rows::zeros);
            self.tiles.push(Tile { states, demands, values, determinants, ..Tile::default() });
        }
        for (tile, starts) in self.tiles.iter_mut().zip(batch.starts.as_slice().chunks(TILE * n)) {
            tile.lanes = starts.len() / n;
            for (index, row) in tile.states[..n].iter_mut().enumerate() {
                row.set(|lane| starts[if lane < tile.lanes { lane * n } else { 0 } + index]);
            }
        }
        self.load(weights);
        self.scatter(&batch.noise, |tile| &mut tile.noise);
        self.scatter(&batch.pushes, |tile| &mut tile.pushes);
        self.in_parallel(|setting, weights, task, tiles| {
            for tile in tiles {
                dispatch!(level, simd => task.pass.forward(simd, setting, weights, tile));
            }
        });
        Ends {
            values: self.gather(|tile| &tile.values),
            determinants: (self.shape.tangents > 0).then(|| self.gather(|tile| &tile.determinants)),
        }
    }

    fn tally(&mut self) -> Tensor {
        let level = self.level;
        self.in_parallel(|(programs, _), _, task, tiles| {
            for tile in tiles {
                dispatch!(level, simd => task.pass.tally(simd, programs, tile));
            }
        });
        let tiles = &self.tiles[..self.samples.div_ceil(TILE)];
        let row = |index: usize| tiles.iter().flat_map(move |tile| &tile.totals[index][..tile.lanes]);
        let totals: Vec<f64> = (0..tiles[0].totals.len()).flat_map(row).copied().collect();
        Tensor::from_slice(&totals).view([-1, self.samples as i64])
    }

    fn gradient(
        &mut self,
        cotangents: &Ends,
        term_weights: &[f64],
        shaping: &Shaping,
        weights: &Weights,
        parameters: &[Tensor],
    ) -> Vec<Tensor> {
        self.scatter(&tensor::values(&cotangents.values), |tile| &mut tile.values);
        if let Some(determinants) = &cotangents.determinants {
            self.scatter(&tensor::values(determinants), |tile| &mut tile.determinants);
        }
        self.scatter(&shaping.pulls, |tile| &mut tile.pulls);
        let level = self.level;
        let count = self.in_parallel(|setting, weights, task, tiles| {
            task.gradient.clear();
            task.gradient.resize(weights.len(), 0.0);
            for tile in tiles {
                dispatch!(level, simd => task.pass.backward(simd, setting, (weights, term_weights, shaping), tile, &mut task.gradient));
            }
        });
        let gradient = self.collect_gradient(count, weights);
        if weights.list().into_iter().zip(parameters).all(|(weight, parameter)| weight.is_set_to(parameter)) {
            return gradient;
        }
        pull_back(weights.list(), &gradient, parameters)
    }
}
