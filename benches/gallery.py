"""Solves each example with the default settings, and writes docs/gallery.md and its pictures."""

import io
import statistics
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from harness import ROOT, Json, arguments, example, hardware, progress, serve
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from PIL import Image

sys.path.insert(0, str(ROOT / "api/python/src"))

from drover import Client, Policy

Drawing = Callable[[Policy], Figure]

WIDTH_INCHES, WIDTH_PIXELS = 10.5, 1050
PALETTE_SIZE = 128
"""A palette keeps the files small."""
MEMBERS = 2500
WALL = "#cfd4db"


def paths(across: int | str = 0, up: int | str = 1) -> Drawing:
    """Trajectories in two coordinates, with the controls beside them."""

    return lambda policy: policy.plot((across, up))


def to_seven_goals(policy: Policy) -> Figure:
    angles = 2 * np.pi * (np.arange(280) % 7) / 7
    goals = {"goal_x": 3.5 * np.cos(angles), "goal_y": 3.5 * np.sin(angles)}
    return policy.plot(rollout=policy.rollout(samples=len(angles), seed=0, inputs=goals))


def cart_and_pole(policy: Policy) -> Figure:
    """One swing-up, as a strobe light would show it."""
    x, angle = policy.rollout(samples=1, seed=0).states[0, :, :2].T
    dynamics = policy.problem["dynamics"]
    length, times = dynamics["parameters"]["length"], dynamics["dt"] * np.arange(len(x))
    tips = np.array([x + length * np.sin(angle), -length * np.cos(angle)])
    figure, panel = plt.subplots(figsize=(WIDTH_INCHES, 4.2), layout="constrained")
    panel.axhline(0, color=WALL, linewidth=4, zorder=0)
    bobs = panel.scatter(tips[0], tips[1], c=times, s=70, cmap="viridis", zorder=3)
    for cart, tip, color in zip(x, tips.T, bobs.to_rgba(times), strict=True):
        panel.plot([cart, tip[0]], [0, tip[1]], color=color, linewidth=1.2, marker="s", markevery=[0])
    panel.set_aspect("equal", adjustable="datalim")
    panel.set(xlabel="x", ylabel="height")
    figure.colorbar(bobs, label="time")
    return figure


def snapshots(steps: Sequence[int], walls: Sequence[tuple[float, float, float, float]] = ()) -> Drawing:
    """A swarm at some steps, coloured by where it starts. A wall is an ellipse's centre and radii."""

    def draw(policy: Policy) -> Figure:
        places = policy.rollout(samples=MEMBERS, seed=0).states[:, steps, :2]
        low, high = places.min(axis=(0, 1)), places.max(axis=(0, 1))
        low, high = low - 0.04 * max(high - low), high + 0.04 * max(high - low)
        aspect = (high[1] - low[1]) / (high[0] - low[0])
        rows = 2 if aspect < 0.7 else 1
        columns = len(steps) // rows
        size = (WIDTH_INCHES, rows * (aspect * WIDTH_INCHES / columns + 0.35))
        figure, panels = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
        for index, (step, panel) in enumerate(zip(steps, panels.flat, strict=True)):
            for x, y, across, up in walls:
                panel.add_patch(Ellipse((x, y), 2 * across, 2 * up, color=WALL))
            panel.scatter(
                places[:, index, 0], places[:, index, 1], c=places[:, 0, 0], s=4, linewidths=0, cmap="viridis"
            )
            panel.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xticks=[], yticks=[], aspect="equal")
            panel.set_title(f"step {step}", fontsize="medium")
        return figure

    return draw


@dataclass
class Entry:
    name: str
    description: str
    drawing: Drawing
    origin: str = "Drover's own."


PAPER = "Rapakoulias and Tsiotras"
ENTRIES = [
    Entry(
        "parking",
        "A car starts anywhere in a wide area, passes a gate and a pillar, and stops in a parking bay. Its "
        "steering and acceleration are limited, and noise disturbs it. The car counts as a point, and at "
        "most 1% of its runs may touch an obstacle.",
        paths(),
    ),
    Entry(
        "pendulum",
        "The motor is too weak to lift the pendulum directly, so the policy swings it to and fro first.",
        paths(),
    ),
    Entry(
        "cartpole",
        "A cart swings a pole upright on a short track. The goal is a list of requirements, with no target.",
        cart_and_pole,
        "The plant is the cart-pole example of Dymos, with a shorter track.",
    ),
    Entry(
        "quadrotor",
        "A quadrotor with 12 states and four limited controls flies past a ball and comes to a hover. The "
        "picture is a view from above, so a path that passes over or under the ball seems to cross it.",
        paths(),
    ),
    Entry(
        "rendezvous",
        "A spacecraft closes in from 2 km with limited thrust, and keeps 20 m clear of the station.",
        paths("along", "radial"),
        "Drover's own job, on the Clohessy-Wiltshire equations.",
    ),
    Entry(
        "any_goal",
        "One policy drives a wheeled robot to any goal in a square. The picture shows seven goals.",
        to_seven_goals,
    ),
    Entry("split", "A swarm divides among three goals of unequal weight.", paths()),
    Entry("swarm", "A spiral becomes a ring. Both are given as points.", snapshots([0, 12, 18, 30])),
    Entry(
        "waypoints",
        "A swarm forms a ring of six groups, then a bar, then three groups.",
        snapshots([0, 20, 40, 60]),
    ),
    Entry(
        "crowd",
        "A crowd passes through a winding tunnel. Its members pay a cost for being near each other.",
        # The job states its walls in a cost formula, which is zero on these ellipses.
        snapshots([0, 33, 66, 100], walls=[(5, 6, 4.5**0.5, 90**0.5), (-5, -6, 4.5**0.5, 90**0.5)]),
        "After the S-tunnel of Liu and others, *Generalized Schrödinger Bridge Matching* (ICLR 2024).",
    ),
    Entry(
        "gaussian",
        "A double integrator goes from one Gaussian to another.",
        paths(),
        f"Example 1 of {PAPER}, with the target's 10 moved from a velocity to a position.",
    ),
    Entry(
        "obstacles",
        "Eight clusters pass four soft obstacles and merge into one Gaussian.",
        paths(),
        f"Example 2 of {PAPER}, with Drover's own start and obstacles.",
    ),
    Entry(
        "letters",
        "A start that is known only by its samples becomes a Gaussian.",
        snapshots([0, 13, 26, 40]),
        f"Example 3 of {PAPER}, with Drover's own samples.",
    ),
    Entry(
        "nonlinear",
        "One control steers four clusters of a nonlinear plant towards one Gaussian.",
        paths(),
        f"Example 4 of {PAPER}, with the control scaled by 0.1, and Drover's own start and target.",
    ),
]

INTRODUCTION = """\
# Gallery

[These jobs](../examples) are built into `drover`. Choose one on the dashboard's New job page, or run it:

```sh
drover example parking > parking.json
drover solve parking.json
```

Each was solved with the default settings on {hardware}. The time runs from submitting
the job to a running server until the policy and its report are ready, and is {statistic}.
`make gallery` writes this page. The last four jobs come from Rapakoulias and Tsiotras,
*Discrete-Time Maximum Likelihood Neural Distribution Steering*.

Some examples fix `cost.kl_weight`, so they may miss the target to save effort. That gives only a warning."""


def verdict(report: Json) -> str:
    text = "Constraints met" if report["constraints_met"] else "Constraints missed"
    return f"{text}, with a warning" if report["warnings"] else text


def section(entry: Entry, seconds: str, report: Json) -> str:
    name = entry.name
    facts = [
        f"**Time:** {seconds}. {verdict(report)}.",
        *(f"**Warning:** {warning}" for warning in report["warnings"]),
        f"**Origin:** {entry.origin}",
    ]
    picture = f"![The trained policy of the example {name}](gallery/{name}.png)"
    return "\n\n".join([f"## {name}", entry.description, picture, "\n".join(f"- {fact}" for fact in facts)])


def save(figure: Figure, path: Path) -> None:
    file = io.BytesIO()
    figure.savefig(file, dpi=WIDTH_PIXELS / figure.get_figwidth())
    plt.close(figure)
    picture = Image.open(file).convert("RGB")
    picture.quantize(PALETTE_SIZE, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument(
        "--runs", type=int, choices=range(1, 10), default=3, help="times to solve each example"
    )
    parser.add_argument("--output", type=Path, default=ROOT / "docs", help="the folder to write in")
    options = parser.parse_args()
    plt.switch_backend("agg")
    plt.rc("axes", labelsize=9)
    (options.output / "gallery").mkdir(parents=True, exist_ok=True)
    sections = []
    with serve(options.drover) as server, Client(f"http://{server.address}", token="") as client:
        for entry in ENTRIES:
            runs = [server.train(example(entry.name)) for _ in range(options.runs)]
            median, report = statistics.median(run.wall_seconds for run in runs), runs[0].report
            seconds = f"{median:.{2 if median < 1 else 1}f} s"
            progress(f"{entry.name}: {seconds}. {verdict(report)}. {' '.join(report['warnings'])}")
            figure = entry.drawing(client.policy(runs[0].policy_id))
            save(figure, options.output / "gallery" / f"{entry.name}.png")
            sections.append(section(entry, seconds, report))
    statistic = f"the median of {options.runs} runs" if options.runs > 1 else "from one run"
    introduction = INTRODUCTION.format(hardware=hardware(), statistic=statistic)
    (options.output / "gallery.md").write_text("\n\n".join([introduction, *sections]) + "\n")


if __name__ == "__main__":
    main()
