"""The report of a campaign: each run's verdict and warnings, with a link to its own report."""

from dataclasses import dataclass, field

from hpcshape.physics.problem import Problem
from hpcshape.report.answers import Answer, strength
from hpcshape.report.limits import limit_cells, limit_words, without_empty_columns
from hpcshape.report.picture import as_png
from hpcshape.report.reliability import reliability_charts
from hpcshape.report.rendering import embedded, render
from hpcshape.report.sheet import sheet_png
from hpcshape.report.stress_words import joint_sentences
from hpcshape.report.wording import ending, key_figures
from hpcshape.store.campaign import TABLE, Member
from hpcshape.store.result import Result
from hpcshape.store.summary import limits_of, minimises_volume, part_of, tightest_first

_FIGURES = "Mass", "Volume", "Compliance", "Least margin", "Peak stress", "Buckling factor"


@dataclass(frozen=True)
class RunEntry:
    """What the page says of one run."""

    member: Member
    verdict: Answer
    result: Result | None = None
    link: str | None = None
    figures: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, member: Member, problem: Problem, result: Result, link: str | None) -> "RunEntry":
        summary = result.summary
        figures, part = key_figures(summary), part_of(summary)
        if tightest := tightest_first(summary):
            figures["Least margin"] = limit_cells(*tightest[0])["Margin"]
        remarks = [f"{ending(summary)}."]
        if part.get("compliance") is not None:
            remarks += [*map(limit_words, limits_of(summary)), *joint_sentences(part)]
        elif not part and summary["compliance"] is not None:
            remarks.append(f"The model's compliance is {summary['compliance']:.5g}.")
        verdict = strength(problem, summary)
        return cls(member, verdict, result, link, figures, remarks, summary["warnings"])

    @classmethod
    def without_design(cls, member: Member, cause: str = "") -> "RunEntry":
        """`cause` says why its files cannot be read, if it has any."""
        if failure := member.failure or "unreadable" * bool(cause):
            verdict = Answer(failure.capitalize(), [], "missed")
            return cls(member, verdict, remarks=[member.message or cause])
        return cls(member, Answer("Not started", [], "unknown"))


def campaign_page(title: str, entries: list[RunEntry]) -> str:
    runs = [(each.member, each.result) for each in entries if each.result]
    summaries = [(member, result.summary) for member, result in runs]
    designs = [(member.label, result) for member, result in runs]
    rows = [dict.fromkeys(_FIGURES, "") | each.figures for each in entries]
    return render(
        "campaign.html",
        title=title,
        entries=entries,
        rows=without_empty_columns(rows),
        finished=sum(summary["status"] != "interrupted" for _, summary in summaries),
        is_lightest=any(minimises_volume(summary) for _, summary in summaries),
        table=TABLE,
        figures={
            name: embedded(as_png(each)) for name, each in reliability_charts(summaries).items()
        },
        sheet=embedded(sheet_png(designs, len(designs))) if designs else None,
    )
