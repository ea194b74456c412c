"""Property-test a solver of your own: here, Frank-Wolfe in twenty lines.

It passes on plain networks. It knows nothing of tolls, and the second test shows the small case
that Hypothesis then finds. Needs the "testing" extra.
"""

import numpy as np
from hypothesis import Phase, given, settings
from numpy.typing import NDArray

import tapflow as tf
from tapflow.testing import Problem, assert_equilibrium, problems


def frank_wolfe(network: tf.Network, demand: tf.Demand) -> NDArray[np.float64]:
    links = network.links
    ends, trips = links[["from_node", "to_node"]].rows(), demand.trips.rows()
    t0, capacity, alpha, beta = links[["free_flow_time", "capacity", "alpha", "beta"]].to_numpy().T
    flow = np.zeros(len(ends))
    for iteration in range(5000):
        time = t0 * (1 + alpha * (flow / capacity) ** beta)
        target = np.zeros(len(ends))
        for origin, destination, amount in trips:
            best: dict[int, tuple[float, list[int]]] = {origin: (0.0, [])}
            for _ in ends:  # Bellman-Ford
                for link, (tail, head) in enumerate(ends):
                    if tail in best and best[tail][0] + time[link] < best.get(head, (np.inf,))[0]:
                        best[head] = best[tail][0] + time[link], [*best[tail][1], link]
            target[best[destination][1]] += amount
        if iteration and time @ (flow - target) <= 0.01 * (time @ flow):
            break
        trials = flow + 0.9 ** np.arange(200)[:, np.newaxis] * (target - flow)
        downhill = t0 * (1 + alpha * (trials / capacity) ** beta) @ (target - flow) <= 0
        flow = trials[downhill.argmax()] if iteration else target
    return flow


def check(problem: Problem) -> None:
    network, demand = problem
    assert isinstance(demand, tf.Demand)
    assert_equilibrium(network, demand, frank_wolfe(network, demand), gap=0.01)


REPEATABLE = settings(
    derandomize=True, database=None, deadline=None, phases=[Phase.generate, Phase.shrink]
)


@settings(REPEATABLE, max_examples=40)
@given(problems(max_nodes=4, max_links=8, max_pairs=3, parallel_links=True, zero_costs=True))
def test_plain_networks(problem: Problem) -> None:
    check(problem)


@settings(REPEATABLE, report_multiple_bugs=False)
@given(problems(max_nodes=2, max_links=2, max_pairs=1, parallel_links=True, tolls=True))
def test_tolls(problem: Problem) -> None:
    check(problem)


if __name__ == "__main__":
    test_plain_networks()
    print("The solver passes on plain networks.")
    try:
        test_tolls()
    except AssertionError as error:
        print(f"With tolls it fails. {error}", *getattr(error, "__notes__", ()), sep="\n")
