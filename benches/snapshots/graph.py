"""Pickles the graph of `graph.wsp`. Prints the bytes, and the least seconds to save and to load."""

import gc
import pickle
import sys
import time


def graph(units: int) -> list[dict[str, object]]:
    made: list[dict[str, object]] = [
        {"name": f"unit-{i}", "place": [i * 0.5, i * 0.25, 1.0], "items": (i, (i * 7, None))}
        for i in range(units)
    ]
    for i, unit in enumerate(made):
        unit["leader"] = made[i // 16]
    return made


def main(units: int, rounds: int) -> None:
    # The cycle collector would only slow `pickle` down.
    gc.disable()
    original = graph(units)
    saves: list[float] = []
    loads: list[float] = []
    for _ in range(rounds):
        start = time.perf_counter()
        data = pickle.dumps(original, pickle.HIGHEST_PROTOCOL)
        saved = time.perf_counter()
        copy = pickle.loads(data)
        loads.append(time.perf_counter() - saved)
        saves.append(saved - start)
        assert copy[-1]["leader"] is copy[(units - 1) // 16]
        del copy
        gc.collect()
    print(len(data), min(saves), min(loads))


main(int(sys.argv[1]), int(sys.argv[2]))
