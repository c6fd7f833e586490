"""python -m bench.peers"""

from pathlib import Path

import click

from bench.closed_loop import Track
from bench.peers.gate import GATES
from bench.peers.race import race
from bench.peers.report import draw, print_results
from bench.peers.search import tune
from bench.peers.solvers import check_system


@click.command()
@click.argument("tasks", nargs=-1, type=click.Choice(list(GATES)))
@click.option("--rounds", type=click.IntRange(1), default=7, show_default=True, help="Timed repeats of each loop.")
@click.option("--plot", type=click.Path(dir_okay=False, path_type=Path), help="Also run other grids, and draw them.")
@click.option("--search", is_flag=True, help="Tune the peers instead, and rewrite bench/peers/settings.json.")
@click.option("--resume", is_flag=True, help="Search on from the stored settings.")
def main(tasks: tuple[str, ...], rounds: int, plot: Path | None, search: bool, resume: bool) -> None:
    """Compare slqrt with acados and Crocoddyl on the shipped tasks, or on those named."""
    check_system()
    results = {}
    for name in tasks or GATES:
        if search or resume:
            tune(Track(name), resume)
        else:
            results[name] = race(Track(name), rounds, grids=plot is not None)
            print_results(name, results[name])
    if plot and results:
        draw(results, plot)
        print(f"Time against cost: {plot}")


main()
