"""The fields of `memory.Costs` by dimension. `benchmarks/memory.py` fits them and writes this."""

COSTS = {
    2: {
        "libraries": 337_000_000.0,
        "kernels": 31_900_000.0,
        "mesh": 725.0,
        "root": 102.0,
        "unshared": 171.0,
        "linear": 1_720.0,
        "estimator": 1_370.0,
        "part": 284.0,
        "factor": 609.0,
        "overlap": 0.727,
    },
    3: {
        "libraries": 365_000_000.0,
        "kernels": 29_300_000.0,
        "mesh": 563.0,
        "root": 161.0,
        "unshared": 172.0,
        "linear": 1_840.0,
        "estimator": 7_010.0,
        "part": 1_930.0,
        "factor": 146.0,
        "overlap": 0.573,
    },
}
