//! The merit's first and second derivatives along the path.

use drover::linalg::{Matrix, Vector};

use super::{Ddp, Spring};
use crate::solve::plan::barrier::Share;
use crate::solve::plan::model::Slopes;

/// The merit's derivatives at each step, by its state and control, but for the curvature of the formulas.
pub struct Expansion {
    pub slopes: Vec<Slopes>,
    pub shares: Vec<Vec<Share>>,
    pub(super) gradients: Vec<Vector>,
    /// The Gauss–Newton part of the Hessian.
    squares: Vec<Matrix>,
}

impl Ddp<'_> {
    pub fn expand(&self) -> Expansion {
        let slopes = self.model.slopes(&self.path);
        let shares: Vec<Vec<_>> = self
            .values
            .iter()
            .enumerate()
            .map(|(step, values)| self.barriers.shares(self.model, step, values).collect())
            .collect();
        let gradient = |(slopes, shares): (&Slopes, &Vec<Share>)| {
            let factors = [1.0].into_iter().chain(shares.iter().map(|share| share.slope));
            slopes.values.tr_mul(&Vector::from_iterator(1 + shares.len(), factors))
        };
        let mut gradients: Vec<_> = slopes.iter().zip(&shares).map(gradient).collect();
        let mut squares: Vec<_> = slopes
            .iter()
            .zip(&shares)
            .map(|(slopes, shares)| squares(slopes, shares.iter().map(|share| share.curvature)))
            .collect();
        for Spring { step, point, stiffness } in &self.springs {
            for (index, stiffness) in stiffness.iter().enumerate() {
                gradients[*step][index] += stiffness * (self.path.states[*step][index] - point[index]);
                squares[*step][(index, index)] += stiffness;
            }
        }
        Expansion { slopes, shares, gradients, squares }
    }

    /// The curvature of the formulas in the Lagrangian, with or without the plant's.
    pub fn curvatures(&self, expansion: &Expansion, with_plant: bool) -> Vec<Matrix> {
        let slopes =
            |shares: &Vec<Share>| Vector::from_iterator(shares.len(), shares.iter().map(|share| share.slope));
        let multipliers: Vec<_> = expansion.shares.iter().map(slopes).collect();
        self.model.curvatures(
            &self.path,
            &multipliers,
            with_plant.then(|| self.costates(expansion)).as_deref(),
        )
    }

    /// The nearest positive semidefinite matrix, in the path's units.
    pub fn convex(&self, hessian: Matrix) -> Matrix {
        let dominates = |(index, column): (usize, _)| {
            2.0 * hessian[(index, index)] >= nalgebra::Matrix::lp_norm(&column, 1)
        };
        if hessian.column_iter().enumerate().all(dominates) {
            return hessian;
        }
        let used: Vec<_> = (0..hessian.nrows()).filter(|&index| hessian.column(index).amax() > 0.0).collect();
        let units = self.units.select_rows(&used);
        let units = &units * units.transpose();
        let scaled = hessian.select_rows(&used).select_columns(&used).component_mul(&units);
        let Some(mut eigen) =
            scaled.try_symmetric_eigen(f64::EPSILON, 1000).filter(|eigen| eigen.eigenvalues.min() < 0.0)
        else {
            return hessian;
        };
        eigen.eigenvalues.apply(|value| *value = value.max(0.0));
        let (clipped, mut convex) = (eigen.recompose().component_div(&units), hessian);
        for (row, &to) in used.iter().enumerate() {
            used.iter().enumerate().for_each(|(column, &other)| convex[(to, other)] = clipped[(row, column)]);
        }
        convex
    }

    /// The merit's gradient by each state, under the last feedback. Open loop, an unstable plant would inflate it.
    fn costates(&self, expansion: &Expansion) -> Vec<Vector> {
        let (n, m, horizon) = (self.model.problem.states(), self.model.problem.controls(), self.gains.len());
        let mut costates = vec![expansion.gradients[horizon].rows(0, n).into_owned(); horizon + 1];
        for step in (0..horizon).rev() {
            if let Some(gap) = self.path.gaps.get(step) {
                costates[step + 1] = -gap.component_mul(&self.gap_stiffness);
            }
            let both =
                &expansion.gradients[step] + expansion.slopes[step].dynamics.tr_mul(&costates[step + 1]);
            costates[step] = both.rows(0, n) + self.gains[step].tr_mul(&both.rows(n, m));
        }
        costates
    }

    pub(super) fn hessians(&self, expansion: &Expansion, uses_newton: bool) -> Vec<Matrix> {
        let curvatures = self.curvatures(expansion, uses_newton).into_iter().zip(&expansion.squares);
        curvatures
            .map(
                |(curvature, squares)| if uses_newton { curvature } else { self.convex(curvature) } + squares,
            )
            .collect()
    }
}

/// `Σ weight·∇row·∇row'`.
pub fn squares(slopes: &Slopes, weights: impl Iterator<Item = f64>) -> Matrix {
    let width = slopes.values.ncols();
    let (mut sum, mut entries) = (Matrix::zeros(width, width), Vec::with_capacity(width));
    for (row, weight) in (1..).zip(weights).filter(|&(_, weight)| weight != 0.0) {
        let row = slopes.values.as_slice()[row..].iter().step_by(slopes.values.nrows()).copied();
        entries.clear();
        entries.extend(row.enumerate().filter(|&(_, slope)| slope != 0.0));
        for &(column, slope) in &entries {
            let column = &mut sum.as_mut_slice()[column * width..];
            entries.iter().for_each(|&(place, other)| column[place] += weight * slope * other);
        }
    }
    sum
}
