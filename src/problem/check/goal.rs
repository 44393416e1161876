//! Checks on `cost` and `constraints`.

use super::numbers::{self, LARGEST, Size};
use crate::linalg::{Matrix, Vector};
use crate::problem::invalid::{At, Invalid, require};
use crate::problem::spec::{BoundSpec, ConstraintsSpec, ControlBoundsSpec, CostSpec, SquareSpec};
use crate::problem::{Bounds, Plant};
use crate::text::figure;

/// R, Q and λ.
pub(super) fn cost(spec: &CostSpec, plant: &Plant) -> Result<(Matrix, Matrix, Option<f64>), Invalid> {
    let control = spec.control.as_ref().unwrap_or(&SquareSpec::Scalar(1.0));
    let state = spec.state.as_ref().unwrap_or(&SquareSpec::Scalar(0.0));
    let controls = Size::new("the plant", plant.controls, "control");
    Ok((
        numbers::definite(control, controls, "give every control a cost, however small").at("control")?,
        numbers::semidefinite(state, Size::states(plant.states())).at("state")?,
        spec.kl_weight.map(numbers::positive).transpose().at("kl_weight")?,
    ))
}

/// The largest KL, W2 ratio and collision rate.
pub(super) fn thresholds(spec: &ConstraintsSpec) -> Result<(f64, f64, f64), Invalid> {
    let kl = numbers::positive(spec.max_kl.unwrap_or(0.05)).at("max_kl")?;
    let ratio = numbers::number(spec.max_w2_ratio.unwrap_or(1.5)).at("max_w2_ratio")?;
    let rate = spec.max_collision_rate.unwrap_or(0.01);
    require!(
        ratio > 1.0,
        "/max_w2_ratio",
        "this is {}, but even a perfect policy shows a ratio of 1; use more than 1",
        figure(ratio)
    );
    require!(
        (0.0..1.0).contains(&rate),
        "/max_collision_rate",
        "this is {}, but a share is at least 0 and below 1; write 1% as 0.01",
        figure(rate)
    );
    Ok((kl, ratio, rate))
}

/// `None` where every side is open.
pub(super) fn bounds(spec: Option<&ControlBoundsSpec>, controls: usize) -> Result<Option<Bounds>, Invalid> {
    let Some(spec) = spec else { return Ok(None) };
    let low = side(spec.low.as_ref(), f64::NEG_INFINITY, controls).at("low")?;
    let high = side(spec.high.as_ref(), f64::INFINITY, controls).at("high")?;
    for index in 0..controls {
        require!(
            low[index] < high[index],
            if matches!(spec.high, Some(BoundSpec::Each(_))) {
                format!("/high/{index}")
            } else {
                "/high".into()
            },
            "control {index} has `high` {} and `low` {}; put `high` above `low`",
            figure(high[index]),
            figure(low[index])
        );
    }
    let binds = low.iter().chain(&high).any(|bound| bound.is_finite());
    Ok(binds.then_some(Bounds { low, high }))
}

fn side(spec: Option<&BoundSpec>, open: f64, controls: usize) -> Result<Vector, Invalid> {
    // JSON has no infinity, so people write 1e308 for one.
    let bound = |value: f64| if value * open.signum() > LARGEST { Ok(open) } else { numbers::number(value) };
    match spec {
        None => Ok(Vector::repeat(controls, open)),
        Some(BoundSpec::All(value)) => Ok(Vector::repeat(controls, bound(*value)?)),
        Some(BoundSpec::Each(values)) => {
            Size::new("the plant", controls, "control").check(values.len(), "bound")?;
            let values =
                values.iter().enumerate().map(|(index, value)| bound(value.unwrap_or(open)).at(index));
            values.collect::<Result<_, _>>().map(Vector::from_vec)
        }
    }
}
