//! `drover-worker`: the process that trains. `drover serve` starts it, here or through Slurm.

mod solve;
mod worker;

fn main() -> std::process::ExitCode {
    worker::main()
}
