//! The names that a job's formulas may use, and the reading of those formulas into one graph.

use std::collections::{BTreeMap, BTreeSet};

use super::numbers;
use super::{definitions, tables};
use crate::job::Names;
use crate::job::formula::{self, FormulaError, Scope, is_name};
use crate::job::graph::{Graph, Node};
use crate::job::invalid::{At, Invalid, require};
use crate::job::limits::{Limits, at_most};
use crate::job::spec::{DynamicsSpec, JobSpec, ParameterSpec};
use crate::text::quote;

const MAX_NAME_LENGTH: usize = 64;
/// Of parameters, and of `define`s.
const MAX_NAMES: usize = 4096;

pub(super) struct Formulas<'a> {
    pub graph: Graph,
    pub names: &'a Names,
    scope: Scope<'a>,
    /// Stands for `t`, since an integrator needs the formulas at several times within a step.
    time: Node,
    step: Node,
    dt: f64,
    /// The graph's size when the part of the job that is being read began.
    counted_from: usize,
    limits: &'a Limits,
}

impl<'a> Formulas<'a> {
    /// `graph` holds the plant if that has no formulas, and its coefficient number `step` is k.
    pub fn new(
        spec: &'a JobSpec,
        names: &'a Names,
        (mut graph, step): (Graph, usize),
        limits: &'a Limits,
    ) -> Result<Self, Invalid> {
        let counted_from = graph.size();
        let (step, time) = (graph.coefficient(step), graph.input(formula::TIME));
        let mut scope = Scope::default();
        scope.values.extend([("k", step), ("pi", graph.constant(std::f64::consts::PI))]);
        let all = names.states.iter().chain(&names.carried).chain(&names.controls).enumerate();
        let variables: Vec<_> = all.map(|(index, name)| (name.as_str(), graph.input(index))).collect();

        let (mut own, mut constants) = (BTreeSet::new(), Vec::new());
        if let DynamicsSpec::Expression { states, controls, parameters, .. } = &spec.dynamics {
            for (field, names) in [("states", states), ("controls", controls)] {
                for (index, name) in names.iter().enumerate() {
                    declare(name, &mut own).at(index).at(field).at("dynamics")?;
                }
            }
            constants = read_parameters(parameters, &mut own, &mut graph).at("parameters").at("dynamics")?;
        }
        for name in spec.inputs.keys() {
            // A plant without names of its own has declared none.
            let is_taken = names.states.contains(name) || names.controls.contains(name);
            own.extend(is_taken.then_some(name.as_str()));
            declare(name, &mut own).at(name).at("inputs")?;
        }
        // Without a `dt` of the plant's, t is k. That would surprise whoever has a parameter of that name.
        let dt = spec.dynamics.dt();
        scope.values.extend((dt.is_some() || !own.contains("dt")).then_some(("t", time)));
        scope.values.extend(variables.into_iter().chain(constants));

        few_enough(spec.define.len(), "definitions").at("define")?;
        for (field, name) in spec
            .define
            .keys()
            .map(|name| ("define", name))
            .chain(spec.tables.keys().map(|name| ("tables", name)))
        {
            declare(name, &mut own).at(name).at(field)?;
        }
        scope.tables = tables::tables(&spec.tables, &mut graph).at("tables")?;
        let mut formulas =
            Self { graph, names, scope, time, step, dt: dt.unwrap_or(1.0), counted_from, limits };
        formulas.define(&spec.define).at("define")?;
        Ok(formulas)
    }

    fn define(&mut self, texts: &'a BTreeMap<String, String>) -> Result<(), Invalid> {
        texts.iter().try_for_each(|(name, text)| self.check_length(text).at(name))?;
        // A name stands for its node, so a definition that is used twice is not read twice.
        for name in definitions::in_order(texts)? {
            let node = self.timeless(&texts[name]).at(name)?;
            self.scope.values.insert(name, node);
        }
        Ok(())
    }

    /// From here on, operations count against a new allowance.
    pub fn begin_part(&mut self) {
        self.counted_from = self.graph.size();
    }

    /// The formula at the start of a step.
    pub fn value(&mut self, text: &str) -> Result<Node, Invalid> {
        let node = self.timeless(text)?;
        Ok(self.at(&[node], None, 0.0)?[0])
    }

    /// [`Formulas::value`] for the one formula that may read another member.
    pub fn pair_value(&mut self, text: &str) -> Result<Node, Invalid> {
        let node = self.timeless(text)?;
        require!(
            formula::reads_other(&self.graph, &[node]),
            "",
            "{} reads no other member; use `other`, as in `(x - other(x))^2`, or move it to `cost.running`",
            quote(text)
        );
        Ok(self.placed(&[node], None, 0.0)?[0])
    }

    /// The smaller and the larger side of each link of a chain of comparisons, at the start of a step.
    pub fn inequalities(&mut self, text: &str) -> Result<Vec<[Node; 2]>, Invalid> {
        self.check_length(text)?;
        let links = formula::parse_inequalities(text, &self.scope, self.limits.max_nesting, &mut self.graph);
        let sides = self.at(links.map_err(|error| located(text, &error))?.as_flattened(), None, 0.0)?;
        Ok(sides.as_chunks().0.to_vec())
    }

    /// A formula that is still to be placed in time by [`Formulas::at`].
    pub fn timeless(&mut self, text: &str) -> Result<Node, Invalid> {
        self.check_length(text)?;
        let node = formula::parse(text, &self.scope, self.limits.max_nesting, &mut self.graph);
        node.map_err(|error| located(text, &error)).and_then(|node| self.check_size().map(|()| node))
    }

    /// Timeless formulas a `share` of the way through the step, and at another `state` if one is given.
    pub fn at(
        &mut self,
        formulas: &[Node],
        state: Option<&[Node]>,
        share: f64,
    ) -> Result<Vec<Node>, Invalid> {
        require!(
            !formula::reads_other(&self.graph, formulas),
            "",
            "this reads `other`, itself or through a `define`, and only `cost.pair` may; move that part there"
        );
        self.placed(formulas, state, share)
    }

    fn placed(
        &mut self,
        formulas: &[Node],
        state: Option<&[Node]>,
        share: f64,
    ) -> Result<Vec<Node>, Invalid> {
        let steps = self.graph.offset(self.step, share);
        let mut replacements = vec![(self.time, self.graph.scale(self.dt, steps))];
        let moved = state.into_iter().flatten().enumerate();
        replacements.extend(moved.map(|(index, &value)| (self.graph.input(index), value)));
        let placed = self.graph.substitute(formulas, &replacements);
        self.check_size().map(|()| placed)
    }

    /// The first control that `formulas` read, if any.
    pub fn control_in(&self, formulas: &[Node]) -> Option<&'a str> {
        let controls = self.graph.inputs_read(formulas).into_iter();
        let first = controls.filter_map(|input| input.checked_sub(self.names.width())).next()?;
        Some(&self.names.controls[first])
    }

    /// Whether `formulas` read a state of the plant's own or a control, and so something that a policy can move.
    pub fn is_steerable(&self, formulas: &[Node]) -> bool {
        self.graph
            .reads_input(formulas, |input| !(self.names.states.len()..self.names.width()).contains(&input))
    }

    /// [`Formulas::value`] for step N, which has no control.
    pub fn final_value(&mut self, text: &str) -> Result<Node, Invalid> {
        let node = self.value(text)?;
        match self.control_in(&[node]) {
            Some(control) => Err(no_last_control(text, control)),
            None => Ok(node),
        }
    }

    pub fn operations(&self, formulas: &[Node]) -> usize {
        self.graph.reachable(formulas).len()
    }

    fn check_length(&self, text: &str) -> Result<(), Invalid> {
        at_most(text.chars().count(), "characters", self.limits.max_formula_length, "--max-formula-length")
    }

    /// Bounds the work of reading. The limit itself holds for what is left once formulas are placed in time.
    fn check_size(&self) -> Result<(), Invalid> {
        let operations = self.graph.size() - self.counted_from;
        let limit = self.limits.max_graph_nodes;
        if operations > 2 * limit { self.check_operations(operations) } else { Ok(()) }
    }

    pub fn check_operations(&self, operations: usize) -> Result<(), Invalid> {
        at_most(operations, "operations in a step", self.limits.max_graph_nodes, "--max-graph-nodes")
    }
}

pub(super) fn located(text: &str, error: &FormulaError) -> Invalid {
    Invalid::here(format!("in {}, {error}", quote(text)))
}

pub(super) fn no_last_control(text: &str, control: &str) -> Invalid {
    let (text, control) = (quote(text), quote(control));
    Invalid::here(format!("{text} reads the control {control}, but the last step has none; use states alone"))
}

fn read_parameters<'a>(
    parameters: &'a BTreeMap<String, ParameterSpec>,
    own: &mut BTreeSet<&'a str>,
    graph: &mut Graph,
) -> Result<Vec<(&'a str, Node)>, Invalid> {
    few_enough(parameters.len(), "parameters")?;
    let mut constants = Vec::new();
    for (name, parameter) in parameters {
        declare(name, own).at(name)?;
        if let ParameterSpec::Known(value) = parameter {
            constants.push((name.as_str(), graph.constant(numbers::number(*value).at(name)?)));
        }
    }
    Ok(constants)
}

fn few_enough(count: usize, what: &str) -> Result<(), Invalid> {
    require!(count <= MAX_NAMES, "", "{count} {what} are over the limit of {MAX_NAMES}; use fewer");
    Ok(())
}

fn declare<'a>(name: &'a str, own: &mut BTreeSet<&'a str>) -> Result<(), Invalid> {
    require!(
        is_name(name) && name.chars().count() <= MAX_NAME_LENGTH,
        "",
        "{} cannot be a name; use up to {MAX_NAME_LENGTH} letters, digits and `_`, and no digit first",
        quote(name)
    );
    require!(own.insert(name), "", "the name {} is used twice; rename one", quote(name));
    Ok(())
}
