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
use super::{Batch, Paths, Rollout, Weights, pull_back};
use crate::solve::frame::Frames;
use crate::solve::tensor;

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
    /// A tensor's values on their way to or from the tiles.
    staging: Vec<f32>,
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
            staging: Vec::new(),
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
        let (size, samples) = (tensor.numel(), self.samples);
        self.staging.resize(self.staging.len().max(size), 0.0);
        tensor.copy_data(&mut self.staging, size);
        for (index, tile) in self.tiles[..samples.div_ceil(TILE)].iter_mut().enumerate() {
            let rows = part(tile);
            rows.resize(rows.len().max(size / samples), Row::splat(0.0));
            for (row, values) in rows.iter_mut().zip(self.staging[..size].chunks_exact(samples)) {
                let values = &values[index * TILE..samples.min((index + 1) * TILE)];
                row[..values.len()].copy_from_slice(values);
                row[values.len()..].fill(if pad_with_copies { values[0] } else { 0.0 });
            }
        }
    }

    fn gather(&mut self, leading: &[usize], part: fn(&TilePaths) -> &Vec<Row>) -> Tensor {
        let size = leading.iter().product::<usize>() * self.samples;
        self.staging.resize(self.staging.len().max(size), 0.0);
        for (row, values) in self.staging[..size].chunks_exact_mut(self.samples).enumerate() {
            for (values, tile) in values.chunks_mut(TILE).zip(&self.tiles) {
                values.copy_from_slice(&part(&tile.paths)[row][..values.len()]);
            }
        }
        tensor::from_values(&self.staging[..size], &[leading, &[self.samples]].concat(), Device::Cpu)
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
        Paths {
            states: self.gather(&[horizon + 1, n], |paths| &paths.states),
            controls: self.gather(&[horizon, m], |paths| &paths.controls),
            determinants: (self.shape.tangents > 0)
                .then(|| self.gather(&[horizon], |paths| &paths.determinants)),
        }
    }

    fn gradient(
        &mut self,
        cotangents: &Paths,
        _: &Paths,
        weights: &Weights,
        parameters: &[Tensor],
    ) -> Vec<Tensor> {
        let parts: [fn(&mut Tile) -> &mut Vec<Row>; 3] = [
            |tile| &mut tile.cotangents.states,
            |tile| &mut tile.cotangents.controls,
            |tile| &mut tile.cotangents.determinants,
        ];
        for (cotangent, part) in cotangents.list().into_iter().zip(parts) {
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
        pull_back(weights.list(), &gradient, parameters)
    }
}
