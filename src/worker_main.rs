//! `drover-worker`: the process that trains. `drover serve` starts it, here or through Slurm.

mod solve;
mod worker;

/// The planner makes millions of small vectors, on which glibc's allocator spent a fifth of its time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    worker::main()
}
