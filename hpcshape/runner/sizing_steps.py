"""The steps that `export --sizing` adds to a deck."""

import json

from hpcshape.errors import InputError, print_warning
from hpcshape.job.limits import FROM_BELOW
from hpcshape.runner.saved import SavedRun
from hpcshape.store.abaqus import SampleStep
from hpcshape.store.summary import Figures, limits_of


def sizing_steps(saved: SavedRun) -> list[SampleStep]:
    """One for each static limit. Warns where solving it will not give the limit's value."""
    job, part = saved.problem.job, saved.result.part
    if not job.limit:
        raise InputError("--sizing: the job has no [[limit]], so no sample sizes it; leave it out")
    if saved.result.summary["status"] == "interrupted":
        raise InputError("--sizing: those samples are found at the end of a run; let it finish")
    if not part or part.sizing_draws is None:
        raise InputError(
            "--sizing: this result is from a release that did not keep those samples; "
            "run its job again into another folder"
        )
    steps, cases = [], job.cases()
    for index, limit in enumerate(limits_of(saved.result.summary)):
        if limit["quantity"] in FROM_BELOW:
            print_warning(
                f"limit.{index}: the file has its {limit['quantity']} for the mean sample only"
            )
            continue
        case = limit["sizing"]["case"]
        remark = f"The load that sizes limit.{index}"
        remark += f", in the case {json.dumps(case)}" * bool(case)
        remark += f": {limit['quantity']} {limit['value']:.6g}"
        remark += f" at {json.dumps([float(f'{x:.6g}') for x in limit['at'] or ()])}" * bool(
            limit["at"]
        )
        for caveat in _caveats(limit, len(cases)):
            print_warning(f"limit.{index}: {caveat}")
            remark += f"; {caveat}"
        steps.append(SampleStep(f"{remark}.", part.sizing_draws[index], cases.index(case)))
    return steps


def _caveats(limit: Figures, cases: int) -> list[str]:
    quantity, stiffness, caveats = limit["quantity"], limit["sizing"]["stiffness"], []
    if "offset" in limit["sizing"]:
        caveats.append(
            f"its sample lies off the drawing in the file, so the step's {quantity} will differ"
        )
    elif stiffness is None:
        caveats.append(
            f"its sample has a material of its own and the file has the mean one, so the step's "
            f"{quantity} will differ"
        )
    elif stiffness != 1 and quantity != "stress":
        caveats.append(
            f"its sample is {stiffness:.6g} times as stiff as the file's mean material, so divide "
            f"the step's {quantity} by that"
        )
    if quantity == "compliance" and cases > 1:
        caveats.append("it is a sum over the cases, and the step has only the largest of them")
    return caveats
