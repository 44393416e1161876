"""Small jobs for the tests."""

import numpy as np

from drover import Ball, Box, Constraints, Cost, Gaussian, Potential, Problem, SingleIntegrator, Solver

DT = 0.25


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


def endless():
    """Trains until it is cancelled."""
    solver = Solver("paper", max_iterations=10**7, max_seconds=120, tolerance=0, hidden=[8], batch_size=32)
    return shift(name="endless", cost=Cost(kl_weight=10), solver=solver)
