//! The rollout as one pass over tiles of samples that stay in cache, on all of the worker's cores,
//! with the best vector instructions that the machine has.

mod determinant;
mod formulas;
mod network;
mod rows;
mod sums;
mod tile;

use std::sync::Arc;

use drover::problem::Problem;
use fearless_simd::{Level, dispatch};
use rayon::prelude::*;
use tch::{Device, Tensor};

use self::network::Shape;
use self::rows::{Row, TILE};
use self::tile::{Pass, Setting, TilePaths, by_rows};
use super::{Batch, Paths, Rollout, Weights};
use crate::solve::frame::Frames;
use crate::solve::tensor::{self, Reduce};

/// Tiles are split among at most this many tasks, whose gradients are added in order.
/// The split does not depend on the number of threads, so neither does the result.
const MOST_TASKS: usize = 16;

pub struct FusedRollout {
    level: Level,
    setting: Setting,
    shape: Shape,
    /// For each step: the frame's gain as a direct matrix, and the tangents one after the other.
    gains: Vec<Vec<f32>>,
    tangents: Vec<Vec<f32>>,
    /// For each step, its matrices and then the tangents' images.
    weights: Vec<f32>,
    tiles: Vec<Tile>,
    samples: usize,
    tasks: Vec<Task>,
}

#[derive(Clone, Default)]
struct Tile {
    noise: Vec<Row>,
    paths: TilePaths,
    cotangents: TilePaths,
}

struct Task {
    pass: Pass,
    gradient: Vec<f32>,
}

impl FusedRollout {
    pub fn new(problem: Arc<Problem>, frames: &Frames, hidden: &[usize], with_determinants: bool) -> Self {
        Self::at_level(Level::new(), problem, frames, hidden, with_determinants)
    }

    pub fn at_level(
        level: Level,
        problem: Arc<Problem>,
        frames: &Frames,
        hidden: &[usize],
        with_determinants: bool,
    ) -> Self {
        let (n, m, horizon) = (problem.states(), problem.controls(), problem.horizon());
        let setting = Setting::new(problem, frames, with_determinants);
        let shape = Shape::new(n, hidden.to_vec(), m, setting.closed_loop.order);
        Self {
            gains: frames.steps.iter().map(|frame| by_rows(&frame.gain_as_direct())).collect(),
            tangents: setting
                .closed_loop
                .tangents
                .iter()
                .map(|tangents| by_rows(&tangents.transpose()))
                .collect(),
            weights: vec![0.0; horizon * (shape.size() + shape.pushed_size())],
            tiles: Vec::new(),
            samples: 0,
            tasks: Vec::new(),
            level,
            setting,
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
            shape.push_tangents(own, &self.tangents[step], pushed);
        }
    }

    /// Runs `work` on each task with its tiles.
    fn in_parallel(
        &mut self,
        work: impl Fn(&Setting, &Shape, &[f32], &mut Task, &mut [Tile]) + Sync,
    ) -> usize {
        let tiles = &mut self.tiles[..self.samples.div_ceil(TILE)];
        let per_task = tiles.len().div_ceil(MOST_TASKS);
        let count = tiles.len().div_ceil(per_task);
        while self.tasks.len() < count {
            self.tasks.push(Task { pass: Pass::new(&self.setting, &self.shape), gradient: Vec::new() });
        }
        let shares = self.tasks.par_iter_mut().zip(tiles.par_chunks_mut(per_task));
        shares.for_each(|(task, tiles)| work(&self.setting, &self.shape, &self.weights, task, tiles));
        count
    }

    /// Deals a tensor's samples out to the tiles. Spare lanes get zeros, or copies that keep them finite.
    fn scatter(&mut self, tensor: &Tensor, pad_with_copies: bool, part: fn(&mut Tile) -> &mut Vec<Row>) {
        let values = tensor::values(tensor);
        for (index, tile) in self.tiles[..self.samples.div_ceil(TILE)].iter_mut().enumerate() {
            let rows = part(tile);
            rows.resize(rows.len().max(values.len() / self.samples), Row::splat(0.0));
            for (row, values) in rows.iter_mut().zip(values.chunks_exact(self.samples)) {
                let values = &values[index * TILE..self.samples.min((index + 1) * TILE)];
                row[..values.len()].copy_from_slice(values);
                row[values.len()..].fill(if pad_with_copies { values[0] } else { 0.0 });
            }
        }
    }

    fn gather(&self, leading: &[usize], part: fn(&TilePaths) -> &Vec<Row>) -> Tensor {
        let rows: usize = leading.iter().product();
        let mut values = Vec::with_capacity(rows * self.samples + TILE);
        for row in 0..rows {
            for tile in &self.tiles[..self.samples.div_ceil(TILE)] {
                values.extend_from_slice(&*part(&tile.paths)[row]);
            }
            values.truncate((row + 1) * self.samples);
        }
        tensor::from_values(&values, &[leading, &[self.samples]].concat(), Device::Cpu)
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
            first.gradient.chunks_exact_mut(shape.size() + shape.pushed_size()).zip(&self.tangents)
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
    fn forward(&mut self, weights: &Weights, batch: &Batch) -> Paths {
        let (n, m, horizon, level) = (self.shape.inputs, self.shape.outputs, self.gains.len(), self.level);
        [_, self.samples] = tensor::shape(&batch.starts);
        while self.tiles.len() * TILE < self.samples {
            let [states, controls, determinants] = [(horizon + 1) * n, horizon * m, horizon].map(rows::zeros);
            self.tiles.push(Tile { paths: TilePaths { states, controls, determinants }, ..Tile::default() });
        }
        self.load(weights);
        self.scatter(&batch.starts, true, |tile| &mut tile.paths.states);
        if let Some(noise) = &batch.noise {
            self.scatter(noise, true, |tile| &mut tile.noise);
        }
        self.in_parallel(|setting, shape, weights, task, tiles| {
            for tile in tiles {
                dispatch!(level, simd => task.pass.forward(simd, setting, shape, weights, &tile.noise, &mut tile.paths));
            }
        });
        let leaf = |tensor: Tensor| tensor.set_requires_grad(weights.output.requires_grad());
        Paths {
            states: leaf(self.gather(&[horizon + 1, n], |paths| &paths.states)),
            controls: leaf(self.gather(&[horizon, m], |paths| &paths.controls)),
            determinants: (self.shape.tangents > 0)
                .then(|| leaf(self.gather(&[horizon], |paths| &paths.determinants))),
        }
    }

    fn gradient(
        &mut self,
        loss: &Tensor,
        paths: &Paths,
        weights: &Weights,
        parameters: &[Tensor],
    ) -> Vec<Tensor> {
        let parts: [fn(&mut Tile) -> &mut Vec<Row>; 3] = [
            |tile| &mut tile.cotangents.states,
            |tile| &mut tile.cotangents.controls,
            |tile| &mut tile.cotangents.determinants,
        ];
        for (cotangent, part) in Tensor::run_backward(&[loss], &paths.list(), false, false).iter().zip(parts)
        {
            self.scatter(cotangent, false, part);
        }
        let level = self.level;
        let count = self.in_parallel(|setting, shape, weights, task, tiles| {
            task.gradient.clear();
            task.gradient.resize(weights.len(), 0.0);
            for tile in tiles {
                let seam = (&tile.paths, &tile.cotangents);
                dispatch!(level, simd => task.pass.backward(simd, (setting, shape), weights, seam, &mut task.gradient));
            }
        });
        let gradient = self.collect_gradient(count, weights);
        if weights.list().into_iter().zip(parameters).all(|(weight, parameter)| weight.is_set_to(parameter)) {
            return gradient;
        }
        // A sum with the same gradient, which autograd carries on to the parameters.
        let terms: Vec<_> = weights
            .list()
            .into_iter()
            .zip(&gradient)
            .map(|(weight, gradient)| (weight * gradient).total())
            .collect();
        Tensor::run_backward(&terms, parameters, false, false)
    }
}
