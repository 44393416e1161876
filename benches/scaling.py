"""How an iteration's time and the worker's memory grow with the horizon, batch, dataset and dimension."""

import random
from dataclasses import dataclass, replace
from pathlib import Path

from harness import Json, Server, arguments, figure, hardware, print_table, progress, serve


@dataclass(frozen=True)
class Size:
    horizon: int = 40
    batch: int = 256
    points: int = 8000
    states: int = 4


BASE = Size()
SIZES = {
    "horizon": {"horizon 400": replace(BASE, horizon=400)},
    "batch": {"batch 2,560": replace(BASE, batch=2560)},
    "dataset": {"80,000 points": replace(BASE, points=80_000)},
    "dimension": {f"{states} states": replace(BASE, states=states) for states in (2, 12, 32)},
}


def job(server: Server, size: Size) -> Json:
    """A double integrator that gathers two measured clouds into one Gaussian in four seconds."""
    rng = random.Random(0)

    def point(index: int) -> str:
        centre = [3.0 if index % 2 else -3.0] + [0.0] * (size.states - 1)
        return ",".join(f"{rng.gauss(mean, 0.5):.4f}" for mean in centre)

    dataset = server.call("/v1/datasets", "\n".join(map(point, range(size.points))))
    return {
        "horizon": size.horizon,
        "dynamics": {"type": "double_integrator", "dim": size.states // 2, "dt": 4 / size.horizon},
        "initial": {"type": "samples", "dataset": dataset["id"]},
        "target": {"type": "gaussian", "mean": [0] * size.states, "covariance": 1},
        "cost": {"control": 40 / size.horizon, "kl_weight": 60},
    }


def measure(program: Path, size: Size, iterations: int) -> tuple[float, float, float]:
    """Milliseconds an iteration, seconds for the rest of the job, and the worker's peak MiB."""
    # A process never forgets its peak, so each size gets a new worker.
    with serve(program) as server:
        run = server.train(job(server, size), batch_size=size.batch, max_iterations=iterations, tolerance=0)
        first, *_, last = server.curve(run)
        training = last["seconds"] - first["seconds"]
        each = 1000 * training / (last["iteration"] - first["iteration"])
        return each, run.wall_seconds - training, server.worker_peak_mib()


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(SIZES), default=list(SIZES))
    parser.add_argument("--iterations", type=int, default=200, help="for each size (default 200)")
    options = parser.parse_args()

    sizes = {"base": BASE} | {name: size for part in options.parts for name, size in SIZES[part].items()}
    results = {}
    for name, size in sizes.items():
        progress(name)
        results[name] = measure(options.drover, size, options.iterations)
    base_time, _, base_memory = results["base"]
    rows = [
        {
            "change": name,
            "an iteration, ms": f"{each:.2f} ({each / base_time:.1f}×)",
            "rest of the job, s": figure(rest),
            "worker's peak, MiB": f"{memory:.0f} ({memory / base_memory:.1f}×)",
        }
        for name, (each, rest, memory) in results.items()
    ]
    base = f"horizon {BASE.horizon}, batch {BASE.batch}, {BASE.points:,} points and {BASE.states} states"
    print_table(f"The base has {base}. Iterations include validation. On {hardware()}.", rows)


if __name__ == "__main__":
    main()
