//! `drover`: the server and its commands.

fn main() -> std::process::ExitCode {
    drover::cli::main()
}
