"""What the samples prove of a limit, and what drives it, in words."""

from math import ceil, floor, log10

from hpcshape.job.limits import utilisation
from hpcshape.report.figures import figure, percent
from hpcshape.store.summary import Figures, limits_of, part_of

_LEAST_SHARE = 0.02
"""An input that drives a limit less than this is left out."""


def share_words(share: float, asked: float | None) -> str:
    """With two digits of the chance of failure that was asked for. It is never rounded up."""
    failure = 1 - (asked or 0.99)
    decimals = max(ceil(-log10(failure) - 1e-6), 1) if failure > 0 else 2
    return f"{floor(share * 10 ** (decimals + 2) + 1e-6) / 10 ** (decimals + 2):.{decimals}%}"


def interval_words(figures: Figures, asked: float | None) -> str:
    """Empty where every row was solved, so that nothing is left to chance."""
    low, high = figures["reached_interval"] or (0, 0)
    return f"{share_words(low, asked)} to {share_words(high, asked)}" if low < high else ""


def is_by_rows(limit: Figures) -> bool:
    """Whether every row of the tables was solved, and nothing else is random."""
    return bool(limit.get("population")) and limit["proven"] is None


def reached_sentences(limit: Figures) -> list[str]:
    if limit["reached"] is None:
        return []
    asked, sentences = limit["probability"], []
    reached = share_words(limit["reached"], asked)
    if is_by_rows(limit):
        sentences.append(f"It holds in {reached} of the rows, all of which were solved.")
    else:
        count = f"{limit['samples']:,} " if limit.get("samples") else ""
        interval = interval_words(limit, asked)
        sentences.append(
            f"By {count}fresh samples it holds with {reached}"
            + f"; 95% interval {interval}" * bool(interval)
            + "."
        )
    return sentences + table_sentences(limit)


def table_sentences(limit: Figures) -> list[str]:
    if not (worst := limit.get("worst")):
        return []
    others = "" if is_by_rows(limit) else ", with all else at its centre"
    rows, proven = limit["population"]["rows"], share_words(limit["population"]["proven"], 0.9)
    return [
        f"The worst is {row_words(worst)}, with {figure(worst['value'])}{others}.",
        f"The verdict is for the table's own rows. As a sample of a larger population, {rows:,} "
        f"row{'s' * (rows > 1)} can prove {proven} at best.",
    ]


def row_words(worst: Figures) -> str:
    rows = {worst["table"]: worst["row"]} | worst.get("with", {})
    return " with ".join(f"row {row} of {table}" for table, row in rows.items())


def settling_words(limit: Figures) -> str:
    """For an unproven limit."""
    asked, needed = limit["probability"], limit["samples_needed"]
    ways = [f"run again with --set sampling.final_size={needed}"] if needed and needed < 1e7 else []
    return (
        f"{limit['samples']:,} samples show only {share_words(limit['proven'], asked)} of the "
        f"{percent(asked)} asked; {', or '.join([*ways, 'make the part stronger or ask for less'])}"
    )


def joint_limit_sentences(summary: Figures) -> list[str]:
    limits, joint = limits_of(summary), part_of(summary).get("all_limits")
    if not joint or len(limits) < 2:
        return []
    asked = max(each["probability"] for each in limits)
    interval = interval_words(joint, asked)
    reached = share_words(joint["reached"], asked)
    return [
        f"All limits hold at once with {reached}{f'; 95% interval {interval}' * bool(interval)}."
    ]


def driver_table(limits: list[Figures]) -> tuple[list[dict[str, str]], list[list[str]]]:
    """A row for each limit that an input drives, and the sentence under it."""
    rows, remarks = [], []
    for index, limit in enumerate(limits):
        if shares := limit.get("drivers"):
            named = (f"{key} {x:.0%}" for key, x in shares.items() if x >= _LEAST_SHARE)
            rows.append({"Limit": f"{index}: {limit['quantity']}", "Driven by": ", ".join(named)})
            remarks.append(_likeliest_sentences(limit))
    return rows, remarks


def _likeliest_sentences(limit: Figures) -> list[str]:
    sample = limit["likeliest"]
    inputs = [
        f"row {value} of {key}" if key.endswith(".table") else f"{key} = {figure(value)}"
        for key, value in sample["inputs"].items()
    ]
    if not inputs:
        return []
    if utilisation(limit, sample["value"]) > 1:
        return [f"Its most likely way to fail: {', '.join(inputs)}."]
    return [
        f"No sample failed. Its most likely way to {figure(sample['value'])}: {', '.join(inputs)}."
    ]
