"""A part's limits in words, and as the rows of a table."""

from hpcshape.job.limits import FROM_BELOW
from hpcshape.report.figures import figure, percent
from hpcshape.report.probability_words import interval_words, reached_sentences, share_words
from hpcshape.store.summary import Figures, bound_word, margin, side, verdict_of


def limit_sentence(index: int, limit: Figures) -> str:
    verdict = {"holds": "holds", "fails": "FAILS", "unproven": "is UNPROVEN"}[verdict_of(limit)]
    head = f"limit.{index} {verdict}"
    quantity, allowed, left = limit["quantity"], limit["allowed"], margin(limit)
    if left is None:
        return f"{head}: a load hangs loose, so the part has no {quantity}."
    text = f"{head}: {quantity} {limit['value']:.5g}"
    if limit["probability"] is not None:
        text += f" at probability {percent(limit['probability'])}"
    text += f", which is {abs(left):.1%} {side(limit)} the {bound_word(limit)} {allowed:g}"
    return " ".join([f"{text}.", *reached_sentences(limit)])


def limit_words(limit: Figures) -> str:
    """The value and the margin alone."""
    name, left = limit["quantity"], margin(limit)
    if not limit["value"] or left is None:
        return f"The place of the {name} limit has no material that it applies to."
    asked = f" at {percent(limit['probability'])} probability" if limit["probability"] else ""
    return (
        f"{name.capitalize()} {figure(limit['value'])}{asked}: "
        f"{abs(left):.1%} {side(limit)} the {bound_word(limit)} {limit['allowed']:g}."
    )


def limit_cells(index: int, limit: Figures) -> dict[str, str]:
    """By the title of the column. What does not apply is empty."""
    left, asked, reached = margin(limit), limit["probability"], limit["reached"]
    return {
        "Limit": f"{index}: {limit['quantity']}",
        "Allowed": f"{'at least ' * (limit['quantity'] in FROM_BELOW)}{limit['allowed']:g}",
        "Value": "none" if left is None else f"{limit['value']:.5g}",
        "Margin": "" if left is None else f"{left:+.1%}",
        "Probability": "" if asked is None else percent(asked),
        "Reached": "" if reached is None else share_words(reached, asked),
        "95% interval": interval_words(limit, asked),
        "Verdict": "holds" if limit["met"] else verdict_of(limit).upper(),
    }


def limit_table(limits: list[Figures]) -> list[dict[str, str]]:
    return without_empty_columns([limit_cells(*each) for each in enumerate(limits)])


def without_empty_columns(rows: list[dict[str, str]]) -> list[dict[str, str]]:
    titles = [title for title in rows[0] if any(row[title] for row in rows)] if rows else []
    return [{title: row[title] for title in titles} for row in rows]
