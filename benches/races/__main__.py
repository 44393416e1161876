"""Race Drover against neuromancer, stable-baselines3's SAC and CasADi's nonlinear MPC.

two_tanks  training, against neuromancer's set-point example
pendulum   training, against SAC with RL Baselines3 Zoo's settings
any_goal   one control, against IPOPT

Exits with 1 if a goal is missed, once all the races have run.
"""

import importlib
import sys
import tempfile
from pathlib import Path

import torch
from harness import arguments, hardware, serve

from . import JOBS, Track


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("races", nargs="*", metavar="RACE", help="all three by default")
    parser.add_argument("--seed", type=int, default=0, help="of both sides' training")
    parser.add_argument("--starts", type=int, default=1000, help="flights that judge each side (%(default)s)")
    parser.add_argument("--rival-share", type=float, default=1, help="below 1, cuts a rival's training short")
    parser.add_argument("--torch-threads", type=int, help="for the rivals; a small network may prefer 1")
    given = parser.parse_args()
    if unknown := set(given.races) - set(JOBS):
        parser.error(f"there is no race {', '.join(sorted(unknown))}; choose from {', '.join(JOBS)}")
    if given.starts < 1 or given.rival_share <= 0:
        parser.error("--starts and --rival-share must be above 0")
    if given.torch_threads:
        torch.set_num_threads(given.torch_threads)

    print(f"{hardware()}; threads in PyTorch: {torch.get_num_threads()}; seed {given.seed}\n")
    with serve(given.drover) as server, tempfile.TemporaryDirectory() as folder:
        track = Track(
            given.drover.resolve(), server, Path(folder), given.seed, given.starts, given.rival_share
        )
        missed = []
        for name in given.races or JOBS:
            # One race need not wait for another's rival to load.
            if not importlib.import_module(f".{name}", __package__).race(track):
                missed.append(name)
    if missed:
        sys.exit(f"A goal is missed in {', '.join(missed)}.")


main()
