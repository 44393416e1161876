//! From `initial` or `target` to a [`Law`].

use std::sync::Arc;

use super::dynamics::dimension;
use super::numbers::{self, LARGEST, Size};
use crate::job::invalid::{At, Invalid, require};
use crate::job::limits::{Limits, at_most};
use crate::job::spec::{ComponentSpec, LawSpec, SquareSpec, WeightsSpec};
use crate::job::{Component, Datasets, Law, WeightedPoints};
use crate::linalg::{Points, each_point};
use crate::text::{counted, figure, quote};

/// Fewer points cannot be split into those to train on, to stop on and to report on.
const MIN_TARGET_POINTS: usize = 20;
/// Bounds the time to factor all covariances: the sum of their sizes cubed.
const MAX_FACTORING: usize = 1 << 27;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum End {
    Initial,
    Target,
}

/// The law of `size` coordinates that `spec` describes.
pub(super) fn law(
    spec: &LawSpec,
    end: End,
    size: Size<'_>,
    datasets: &Datasets,
    limits: &Limits,
) -> Result<Law, Invalid> {
    let mut builder = Builder { end, datasets, limits, components: 0, factoring: 0 };
    let given = builder.measure(spec, 0)?;
    if given != size.count {
        let pointer = match spec {
            LawSpec::Gaussian { .. } => "/mean",
            LawSpec::Mixture { .. } => "/components/0/mean",
            LawSpec::Samples { dataset: None, .. } => "/points",
            LawSpec::Samples { .. } => "/dataset",
            LawSpec::Uniform { .. } => "/low",
            LawSpec::Product { .. } => "/parts",
        };
        let remedy = match end {
            _ if given > size.count => "",
            End::Target => ", or list those that it speaks of in `target.dims`",
            End::Initial => ", or add the others with a `product`",
        };
        let (given, needed) = (counted(given, "coordinate"), counted(size.count, size.unit));
        let detail =
            format!("this has {given}, but {} has {needed}; give {}{remedy}", size.owner, size.count);
        return Err(Invalid::new(pointer, detail));
    }
    builder.build(spec)
}

struct Builder<'a> {
    end: End,
    datasets: &'a Datasets,
    limits: &'a Limits,
    components: usize,
    factoring: usize,
}

impl Builder<'_> {
    /// The law's dimension. Checks every size, and allocates nothing.
    fn measure(&mut self, spec: &LawSpec, depth: usize) -> Result<usize, Invalid> {
        let limits = self.limits;
        let coordinates = |count| dimension(count, "coordinates", limits);
        let rows = |count| at_most(count, "points", limits.max_dataset_rows, "--max-dataset-rows");
        match spec {
            LawSpec::Gaussian { mean, .. } => self.count_components(1, coordinates(mean.len()).at("mean")?),
            LawSpec::Mixture { components } => {
                require!(!components.is_empty(), "/components", "there are no components; give at least one");
                let size = coordinates(components[0].mean.len()).at("mean").at(0).at("components")?;
                self.count_components(components.len(), size).at("components")
            }
            LawSpec::Samples { points: Some(_), dataset: None, weights: Some(WeightsSpec::Column(_)) } => {
                Err(Invalid::new(
                    "/weights",
                    "`points` has no named columns; give a list with a weight for each point",
                ))
            }
            LawSpec::Samples { points: Some(points), dataset: None, .. } => {
                require!(!points.is_empty(), "/points", "there are no points; give a row for each");
                rows(points.len()).and(coordinates(points[0].len())).at("points")
            }
            LawSpec::Samples { points: None, dataset: Some(id), weights } => {
                let points = self.dataset(id).at("dataset")?;
                let width = points.nrows() - usize::from(matches!(weights, Some(WeightsSpec::Column(_))));
                rows(points.ncols()).and(coordinates(width)).at("dataset")
            }
            LawSpec::Samples { points: None, .. } => {
                Err(Invalid::new("/points", "there are no samples; give `points`, or the id of a `dataset`"))
            }
            LawSpec::Samples { .. } => {
                Err(Invalid::new("/dataset", "both `points` and `dataset` are given; keep one"))
            }
            LawSpec::Uniform { low, .. } => coordinates(low.len()).at("low"),
            LawSpec::Product { parts } => {
                at_most(depth + 1, "nested products", limits.max_nesting, "--max-nesting")?;
                let mut total = 0;
                for (index, part) in parts.iter().enumerate() {
                    total += self.measure(part, depth + 1).at(index).at("parts")?;
                }
                coordinates(total).at("parts")
            }
        }
    }

    fn count_components(&mut self, count: usize, size: usize) -> Result<usize, Invalid> {
        self.components += count;
        at_most(self.components, "components", self.limits.max_components, "--max-components")?;
        self.factoring += count * size.pow(3);
        require!(
            self.factoring <= MAX_FACTORING,
            "",
            "{count} components of {size} coordinates are too many; use at most {}",
            MAX_FACTORING / size.pow(3)
        );
        Ok(size)
    }

    fn dataset(&self, id: &str) -> Result<&Arc<Points>, Invalid> {
        let missing =
            || format!("there is no dataset {}; upload the table, and use the id that comes back", quote(id));
        self.datasets.get(id).ok_or_else(|| Invalid::here(missing()))
    }

    /// Builds a law that [`Self::measure`] has accepted.
    fn build(&self, spec: &LawSpec) -> Result<Law, Invalid> {
        match spec {
            LawSpec::Gaussian { mean, covariance } => {
                let size = Size::new("`mean`", mean.len(), "number");
                Ok(Law::Mixture(vec![self.component(1.0, mean, covariance, size)?]))
            }
            LawSpec::Mixture { components } => self.mixture(components).at("components"),
            LawSpec::Samples { dataset: Some(id), weights: Some(WeightsSpec::Column(_)), .. } => {
                // Arranging a table has put its weights last.
                let table = self.dataset(id)?;
                let (points, weights) = table.rows_range_pair(..table.nrows() - 1, table.nrows() - 1);
                let law = self.samples(Arc::new(points.into_owned())).at("dataset")?;
                self.weighted(&law, weights.into_owned().as_slice()).at("weights")
            }
            LawSpec::Samples { points, dataset, weights } => {
                let law = match (dataset, points.as_deref().unwrap_or_default()) {
                    (Some(id), _) => self.samples(self.dataset(id)?.clone()).at("dataset")?,
                    (None, rows) => {
                        let points =
                            numbers::columns(rows, Size::new("the first point", rows[0].len(), "number"));
                        points.and_then(|points| self.samples(Arc::new(points))).at("points")?
                    }
                };
                match weights {
                    Some(WeightsSpec::List(weights)) => self.weighted(&law, weights).at("weights"),
                    _ => Ok(law),
                }
            }
            LawSpec::Uniform { low, high } => self.uniform(low, high),
            LawSpec::Product { parts } => {
                let parts = parts.iter().enumerate().map(|(index, part)| self.build(part).at(index));
                parts.collect::<Result<_, _>>().map(Law::Product).at("parts")
            }
        }
    }

    fn component(
        &self,
        weight: f64,
        mean: &[f64],
        covariance: &SquareSpec,
        size: Size<'_>,
    ) -> Result<Component, Invalid> {
        let mean = numbers::vector(mean, size).at("mean")?;
        let size = Size::new("`mean`", mean.len(), "number");
        let remedy = "give every direction a small variance, or leave a coordinate out with `target.dims`";
        let covariance = match self.end {
            End::Initial => numbers::semidefinite(covariance, size),
            End::Target => numbers::definite(covariance, size, remedy),
        };
        Ok(Component::new(weight, mean, covariance.at("covariance")?))
    }

    fn mixture(&self, specs: &[ComponentSpec]) -> Result<Law, Invalid> {
        let size = Size::new("the first component's", specs[0].mean.len(), "number");
        let mut components = Vec::new();
        for (index, spec) in specs.iter().enumerate() {
            let weight = numbers::not_negative(spec.weight).at("weight").at(index)?;
            components.push(self.component(weight, &spec.mean, &spec.covariance, size).at(index)?);
        }
        let total: f64 = components.iter().map(|component| component.weight).sum();
        require!(total > 0.0, "", "every weight is 0; make at least one positive");
        components.iter_mut().for_each(|component| component.weight /= total);
        components.retain(|component| component.weight > 0.0);
        Ok(Law::Mixture(components))
    }

    fn samples(&self, points: Arc<Points>) -> Result<Law, Invalid> {
        require!(points.ncols() > 0, "", "there are no points; give at least one");
        if let Some(index) = points.iter().position(|value| value.is_nan() || value.abs() > LARGEST) {
            let (point, value) = (index / points.nrows(), figure(points[index]));
            return Err(Invalid::here(format!(
                "point {point} holds {value}, beyond ±{LARGEST:e}; use larger units"
            )));
        }
        if self.end == End::Target {
            require!(
                points.ncols() >= MIN_TARGET_POINTS,
                "",
                "a target needs at least {MIN_TARGET_POINTS} points, but this has {}; \
                 add more, or use a `mixture` with a small Gaussian at each",
                points.ncols()
            );
            require!(
                each_point(&points).any(|point| point != &points.as_slice()[..point.len()]),
                "",
                "all {} points are the same; use a `gaussian` target with a small variance",
                points.ncols()
            );
        }
        Ok(Law::Samples(points))
    }

    fn weighted(&self, samples: &Law, weights: &[f64]) -> Result<Law, Invalid> {
        let points = samples.points().expect("only samples have weights");
        let (given, needed) = (counted(weights.len(), "weight"), counted(points.ncols(), "point"));
        require!(weights.len() == points.ncols(), "", "this has {given} for {needed}; give one for each");
        if let Some(point) = weights.iter().position(|weight| !(weight.is_finite() && *weight >= 0.0)) {
            let weight = figure(weights[point]);
            return Err(Invalid::here(format!("point {point} has the weight {weight}; use 0 or more")));
        }
        require!(
            weights.iter().any(|&weight| weight > 0.0),
            "",
            "every weight is 0; make at least one positive"
        );
        let set = WeightedPoints::new(points, weights);
        require!(
            self.end == End::Initial || set.worth() >= MIN_TARGET_POINTS,
            "",
            "a target needs at least {MIN_TARGET_POINTS} points, but these weights are so uneven that they leave the \
             worth of {}; even them out, or use a `mixture` with a small Gaussian at each point",
            set.worth()
        );
        self.samples(Arc::new(set.points.clone()))?;
        Ok(Law::Weighted(Arc::new(set)))
    }

    fn uniform(&self, low: &[f64], high: &[f64]) -> Result<Law, Invalid> {
        let size = Size::new("`low`", low.len(), "number");
        let (low, high) = (numbers::vector(low, size).at("low")?, numbers::vector(high, size).at("high")?);
        for (index, (&low, &high)) in low.iter().zip(&high).enumerate() {
            let pointer = format!("/high/{index}");
            require!(
                low <= high,
                pointer,
                "`high` is {}, below `low`, {}; swap them",
                figure(high),
                figure(low)
            );
            require!(
                low < high || self.end == End::Initial,
                pointer,
                "`low` and `high` are both {}, but a target needs some width; \
                 widen it, or leave the coordinate out with `target.dims`",
                figure(low)
            );
        }
        Ok(Law::Uniform { low, high })
    }
}
