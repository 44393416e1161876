"""Small jobs for the tests."""

import numpy as np

from drover import (
    Ball,
    Between,
    Box,
    Constraints,
    ControlBounds,
    Cost,
    Expression,
    Gaussian,
    Linear,
    Normal,
    Polygon,
    Potential,
    Problem,
    Requirement,
    Samples,
    SingleIntegrator,
    Solver,
    Table,
    Waypoint,
)

DT = 0.25
# A concave polygon.
NOTCHED = np.array([[1.5, 0], [2.5, 0], [2.5, 2], [1.5, 2], [2, 1]])
# Two rows of points, of which the lower has no weight.
ROWS = np.array([[x, y] for y in (2, -2) for x in np.linspace(1, 2, 30)])
ROWS += np.random.default_rng(0).normal(0, 0.02, ROWS.shape)
ROW_WEIGHTS = np.repeat([1.0, 0.0], 30)


def shift(to=3.0, **changes):
    """Moves a cloud along x and narrows it. The exact solver takes milliseconds."""
    parts = {
        "name": "shift",
        "horizon": 4,
        "dynamics": SingleIntegrator(dim=2, dt=DT),
        "initial": Gaussian(np.zeros(2), 1.0),
        "target": Gaussian([to, 0], np.diag([0.25, 0.04])),
        "solver": Solver("exact"),
    }
    return Problem(**parts | changes)


def blocked():
    """Has each kind of obstacle and bounds too tight to reach the target, so it misses its constraints."""
    return shift(
        name="blocked",
        obstacles=[
            Ball(np.linspace([1.5, -2], [1.5, 2], 5), 0.5),
            Box([-3, 2], [-2, 3]),
            Potential([2, -2], 0.5, 1),
        ],
        constraints=Constraints(controls=([-1, -np.inf], 1)),
        solver=Solver(max_iterations=0),
    )


def detour():
    """Passes two Gaussians, which are listed out of their order in time."""
    waypoints = [
        Waypoint(3, Gaussian([2], 0.25, dims=["x0"])),
        Waypoint(2, Gaussian([4, 1], [0.09, 0.25], dims=[1, 0])),
    ]
    return shift(name="detour", waypoints=waypoints)


def crowd():
    """Has weighted points and a formula as waypoints, a pair cost and no target. It is left untrained."""
    return shift(
        name="crowd",
        target=None,
        waypoints=[
            Waypoint(1, Samples(ROWS, weights=ROW_WEIGHTS)),
            Waypoint(3, Gaussian([1], 0.25, of=["x0*x1"])),
        ],
        cost=Cost(pair="exp(-(x0 - other(x0))^2)"),
        solver=Solver(max_iterations=0),
    )


def endless():
    """Trains until it is cancelled."""
    solver = Solver("paper", max_iterations=10**7, max_seconds=120, tolerance=0, hidden=[8], batch_size=32)
    return shift(name="endless", cost=Cost(kl_weight=10), solver=solver)


def docking():
    """Has formulas everywhere and no target. Its controls are too short for its second requirement."""
    return Problem(
        name="docking",
        horizon=4,
        define={"gap": "norm(x - 3, y)", "edge": "2*half"},
        tables={"current": Table(np.array([0, 4]), np.array([0, 0.2]))},
        dynamics=Expression(
            ["x", "y"], ["u", "w"], rate=["u", "w + current(k)"], dt=0.5, substeps=2, parameters={"half": 0.5}
        ),
        initial=Gaussian([0, 0], 0.01),
        obstacles=[Polygon(NOTCHED, dims=["y", "x"])],
        cost=Cost(running="0.1*(u^2 + w^2)", final="10*gap^2"),
        constraints=Constraints(
            controls=ControlBounds([-1, None], max_norm=2),
            require=[
                "-edge <= y <= 1",
                Requirement(["x >= 4.5", "gap <= 9"], at="end", risk=1e-5),
                Requirement("x + 2*y <= 5", at=(1, 3)),
            ],
        ),
        solver=Solver(max_iterations=0),
    )


def turning():
    """Starts just short of a full turn, so it ends a turn away from where its target is written."""
    return shift(
        name="turning",
        dynamics=Expression(["x", "yaw"], ["u", "w"], next=["x + u", "yaw + w"], angles=["yaw"]),
        initial=Gaussian([0, 6], 0.01),
        target=Gaussian([0, 1], [0.01, 0.04], dims=["yaw", "x"], within=True),
        obstacles=[Ball([5, 0.5], 0.2, dims=["yaw", "x"])],
        solver=Solver(max_iterations=0),
    )


def spring():
    """A plant in continuous time, with a target for a formula."""
    return shift(
        name="spring",
        dynamics=Linear(np.array([[0, 1], [-1, 0]]), [[0], [1]], continuous=True, dt=DT),
        target=Gaussian([1], 0.25, of=["x0 + x1"]),
        solver=Solver(max_iterations=0),
    )


def servo(**changes):
    """Holds a cart at any goal against a known push, with no last step."""
    parts = {
        "name": "servo",
        "horizon": 20,
        "stationary": np.True_,
        "inputs": {"goal": Between(np.float32(-1), np.int64(1)), "push": Normal(0, np.float64(0.1))},
        "dynamics": Expression(["x", "v"], ["u"], rate=["v", "u + push"], dt=DT),
        "initial": Gaussian([0, 0], 0.01),
        "cost": Cost(running="(x - goal)^2 + 0.1*v^2 + 0.1*(u + push)^2"),
    }
    return Problem(**parts | changes)


def unsure(**changes):
    """The servo with an uncertain mass and noisy sensors. It is left untrained."""
    plant = Expression(
        ["x", "v"],
        ["u"],
        rate=["v", "(u + push)/mass - drag*v"],
        dt=DT,
        parameters={"mass": Between(0.8, 1.2), "drag": np.float32(0.5)},
        sensor_covariance=np.array([1e-4, 1e-3]),
    )
    return servo(**{"name": "unsure", "dynamics": plant, "solver": Solver(max_iterations=0)} | changes)
