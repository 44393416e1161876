//! From `cost` to its terms.

use super::formulas::Formulas;
use super::numbers::{self, Size};
use crate::job::invalid::{At, Invalid};
use crate::job::spec::{CostSpec, SquareSpec};
use crate::job::terms::{Cost, FormulaCost, PairCost, Quadratic, Weighs};

pub(super) fn costs(spec: &CostSpec, formulas: &mut Formulas) -> Result<Vec<Box<dyn Cost>>, Invalid> {
    let mut costs: Vec<Box<dyn Cost>> = Vec::new();
    let effort = SquareSpec::Scalar(if spec.running.is_some() { 0.0 } else { 1.0 });
    let controls = Size::new("the plant", formulas.names.controls.len(), "control");
    let quadratics = [
        ("control", Weighs::Control, spec.control.as_ref().or(Some(&effort)), controls),
        ("state", Weighs::State, spec.state.as_ref(), Size::states(formulas.names.states.len())),
    ];
    for (field, weighs, weight, size) in quadratics {
        let weight = weight.map(|weight| numbers::semidefinite(weight, size)).transpose().at(field)?;
        if let Some(weight) = weight.filter(|weight| weight.amax() > 0.0) {
            let side = if weighs == Weighs::State { formulas.names.width() } else { size.count };
            costs.push(Box::new(Quadratic { weighs, weight: weight.resize(side, side, 0.0) }));
        }
    }
    for (field, text, is_final) in [("running", &spec.running, false), ("final", &spec.last, true)] {
        let Some(text) = text else { continue };
        let value = if is_final { formulas.final_value(text) } else { formulas.value(text) }.at(field)?;
        let operations = formulas.operations(&[value]);
        formulas.check_operations(operations).at(field)?;
        costs.push(Box::new(FormulaCost { value, is_final, operations }));
    }
    if let Some(text) = &spec.pair {
        let value = formulas.pair_value(text).at("pair")?;
        let operations = formulas.operations(&[value]);
        formulas.check_operations(operations).at("pair")?;
        costs.push(Box::new(PairCost { value, operations }));
    }
    Ok(costs)
}
