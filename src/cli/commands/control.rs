//! `drover control`.

use std::path::PathBuf;

use clap::Args;
use serde_json::{Value, json};

use super::Remote;
use super::failure::{Failure, Outcome};
use super::files::{self, Source};
use super::output::{Output, numbers};
use crate::api::ControlQuery;
use crate::client::Controls;
use crate::linalg::each_point;
use crate::problem::Limits;
use crate::table;
use crate::text::quote;

/// Keeps each request well inside a server's default limits.
const NUMBERS_PER_QUERY: usize = 10_000;

#[derive(Args)]
pub struct Control {
    /// A policy's id, a deployment's name, or a .safetensors file
    policy: String,
    /// The step, counted from 0
    #[arg(long, value_name = "K")]
    step: usize,
    /// One state, as in -5,0,0.5,0
    #[arg(long, value_name = "NUMBERS", allow_hyphen_values = true, value_parser = state, required_unless_present = "states")]
    state: Option<State>,
    /// A table with a state in each row. `-` is standard input
    #[arg(long, value_name = "FILE", conflicts_with = "state")]
    states: Option<PathBuf>,
    #[command(flatten)]
    table: table::Options,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Clone)]
struct State(Vec<f64>);

fn state(text: &str) -> Result<State, String> {
    let inside = text.trim().trim_start_matches(['[', '(']).trim_end_matches([']', ')']).trim();
    let cells: Vec<_> = if inside.contains(',') {
        inside.split(',').map(str::trim).collect()
    } else {
        inside.split_whitespace().collect()
    };
    let number = |cell: &str| {
        let value = cell.parse().ok().filter(|value: &f64| value.is_finite());
        value.ok_or_else(|| format!("{} is not a finite number; write a state as -5,0,0.5,0", quote(cell)))
    };
    cells.into_iter().map(number).collect::<Result<_, _>>().map(State)
}

impl Control {
    pub fn run(self, output: Output) -> Outcome {
        let states = self.read_states()?;
        let (mut answer, controls) = match Source::of(&self.policy) {
            Source::File(path) => {
                let policy = files::read_policy(path)?;
                let controls = states.iter().map(|state| policy.control(self.step, state));
                (json!({}), controls.collect::<Result<_, _>>().map_err(Failure::bad_input)?)
            }
            Source::Policy(id) => self.ask(Controls::Policy(id), &states)?,
            Source::Deployment(name) => self.ask(Controls::Deployment(name), &states)?,
        };
        match self.state {
            Some(_) => answer["control"] = json!(controls.first()),
            None => answer["controls"] = json!(controls),
        }
        output.show(&answer, controls.iter().map(|control| numbers(control)))
    }

    fn read_states(&self) -> Result<Vec<Vec<f64>>, Failure> {
        let Some(path) = &self.states else {
            return Ok(self.state.iter().map(|state| state.0.clone()).collect());
        };
        let table = table::read(&files::read(path)?, &self.table.clone().within(&Limits::CEILINGS));
        let table = table.map_err(|error| Failure::bad_input(error).in_file(path))?;
        files::remark_on(path, &table.notes);
        Ok(each_point(&table.points).map(<[f64]>::to_vec).collect())
    }

    /// The id of the policy that answered, as JSON, and the controls.
    fn ask(&self, of: Controls<'_>, states: &[Vec<f64>]) -> Result<(Value, Vec<Vec<f64>>), Failure> {
        let client = self.remote.client()?;
        if let Some(State(state)) = &self.state {
            let answer = client.control(of, self.step, state)?;
            return Ok((json!({"policy_id": answer.policy_id}), answer.control.into_iter().collect()));
        }
        let (mut policy_id, mut controls) = (None, Vec::new());
        for rows in states.chunks(NUMBERS_PER_QUERY.div_ceil(states[0].len())) {
            let query = ControlQuery { step: self.step, state: None, states: Some(rows.to_vec()) };
            let answer =
                client.query(of, &query).map_err(|error| renumbered(error.into(), controls.len()))?;
            if policy_id.replace(answer.policy_id.clone()).is_some_and(|earlier| earlier != answer.policy_id)
            {
                return Err(Failure::failed("the deployment was switched while it answered; ask again"));
            }
            controls.extend(answer.controls.unwrap_or_default());
        }
        Ok((json!({"policy_id": policy_id}), controls))
    }
}

/// Counts a faulty row from the top of the table, not of its request.
fn renumbered(mut failure: Failure, rows_before: usize) -> Failure {
    if let Some(row) = failure.pointer.strip_prefix("/states/").and_then(|row| row.parse::<usize>().ok()) {
        failure.pointer = format!("/states/{}", rows_before + row);
    }
    failure
}
