//! `drover example`, `schema` and `completions`.

use clap::{Args, CommandFactory};
use clap_complete::Shell;
use serde_json::json;

use super::failure::Outcome;
use super::output::{Output, aligned, write};
use crate::cli::Cli;
use crate::text::suggest;
use crate::{examples, job_file};

#[derive(Args)]
pub struct Example {
    /// The example to print, as JSON
    #[arg(value_parser = example)]
    name: Option<&'static examples::Example>,
}

pub fn example(name: &str) -> Result<&'static examples::Example, String> {
    let names: Vec<_> = examples::ALL.iter().map(|example| example.name).collect();
    examples::named(name).ok_or_else(|| format!("there is no such example; {}", suggest(name, &names)))
}

impl Example {
    pub fn run(self, output: Output) -> Outcome {
        if let Some(example) = self.name {
            return write(example.json);
        }
        let all = examples::ALL.iter();
        let list: Vec<_> =
            all.clone().map(|example| json!({"name": example.name, "summary": example.summary})).collect();
        output.show(&list, aligned(all.map(|example| [example.name, example.summary].map(str::to_owned))))
    }
}

pub fn schema() -> Outcome {
    write(format!("{:#}\n", job_file::schema()))
}

#[derive(Args)]
pub struct Completions {
    /// The shell to complete for
    shell: Shell,
}

impl Completions {
    pub fn run(self) -> Outcome {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "drover", &mut script);
        write(script)
    }
}
