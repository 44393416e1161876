"""The paper's table: its four examples under `paper` and `neural`, and the first under `exact`."""

from harness import Json, arguments, example, figure, hardware, paper_widths, print_table, progress, serve

EXAMPLES = ["gaussian", "obstacles", "letters", "nonlinear"]
SOLVERS = ["exact", "paper", "neural"]
# `paper` needs far more than the default to converge on examples 2 to 4.
PAPER_ITERATIONS = 45_000


def row(name: str, solver: str, report: Json) -> dict[str, str]:
    return {
        "example": f"{EXAMPLES.index(name) + 1} `{name}`",
        "solver": f"`{solver}`",
        "W2 (floor)": f"{report['w2']:.2f} ({report['w2_floor']:.2f})",
        r"min \|log det ∇F\|": figure(report["min_abs_logdet"], 3),
        "iterations": f"{report['iterations']:,}",
        "time, s": figure(report["seconds"]),
        "J": figure(report["cost"]),
        "KL": figure(report["kl"], 3),
        "stopped by": f"`{report['stop_reason']}`",
    }


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--problems", nargs="+", choices=EXAMPLES, default=EXAMPLES)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=SOLVERS)
    parser.add_argument("--max-seconds", type=float, help="stop each training after this long")
    options = parser.parse_args()
    pairs = [(name, solver) for name in options.problems for solver in options.solvers]
    pairs = [(name, solver) for name, solver in pairs if solver != "exact" or name == "gaussian"]
    if not pairs:
        parser.error("`exact` solves only `gaussian`")

    rows = []
    with serve(options.drover) as server:
        for name, solver in pairs:
            progress(f"{name} under {solver}")
            settings: Json = {"type": solver}
            if solver == "paper":
                settings |= {"hidden": paper_widths(name), "max_iterations": PAPER_ITERATIONS}
            if options.max_seconds and solver != "exact":
                settings["max_seconds"] = options.max_seconds
            rows.append(row(name, solver, server.train(example(name), **settings).report))
            progress(str(rows[-1]))
    print_table(f"From each policy's report, on {hardware()}.", rows)


if __name__ == "__main__":
    main()
