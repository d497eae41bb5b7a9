"""One measurement that needs a fresh process, printed as JSON. `run.py` calls this."""

import json
import sys
from time import perf_counter

import psutil
from workload import DAYS, HARD, INITIAL, assemble, workload

import metanet as mn

TASKS = {
    "risk": lambda system: (mn.r0(system), mn.risk(system)),
    "weekly": lambda system: mn.simulate(system, DAYS, initial=INITIAL, keep=["I"], every=7)["I"],
}


def peak_gigabytes():
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e9
    if sys.platform == "linux":  # getrusage would include the parent's peak
        with open("/proc/self/status", encoding="utf-8") as status:  # noqa: PTH123
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e9
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def timed(call, *arguments):
    began = perf_counter()
    return call(*arguments), perf_counter() - began


def measure(task, n, case=None):
    """The first call on a new system, after a small one has loaded the code."""
    TASKS[task](HARD[case](400) if case else assemble(workload(400)))
    before = peak_gigabytes()
    system, assembly = timed(HARD[case], int(n)) if case else timed(assemble, workload(int(n)))
    _, seconds = timed(TASKS[task], system)
    return {
        "seconds": seconds,
        "assembly": assembly,
        "peak": peak_gigabytes(),
        "added": peak_gigabytes() - before,
    }


def compile_times():
    first, second = assemble(workload(64)), mn.assemble(workload(64), "dengue", temperature=27)
    return {"first": timed(TASKS["weekly"], first)[1], "second": timed(TASKS["weekly"], second)[1]}


if __name__ == "__main__":
    print(json.dumps(compile_times() if sys.argv[1] == "compile" else measure(*sys.argv[1:])))
