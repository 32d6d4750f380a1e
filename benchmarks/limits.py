"""Optimises the examples with limits."""

from common import JOBS, parser_for, run, table

EXAMPLES = ("l_bracket", "leg_lightest", "pin_bracket_lightest", "lever", "instrument_bracket")


def main() -> None:
    out, rows = parser_for("limits", __doc__).parse_args().out, []
    for name in EXAMPLES:
        summary = run(JOBS / f"{name}.toml", out / name)
        part, limit = summary["part"], summary["part"]["limits"][0]
        rows.append(
            [
                name,
                summary["status"],
                f"{part['volume']:.4f}",
                f"{limit['value']:.4g} of {limit['allowed']:g}",
                f"{part['stress_error']:.1%}",
                f"{limit['reached']:.2%}" if limit["reached"] else "",
                f"{part['peak_stress']:.4g}",
                round(summary["seconds"]),
            ]
        )
    header = ["Job", "Status", "Volume", "Stress", "Its error", "Held in"]
    print(table([*header, "Peak under the mean load", "Seconds"], rows))


if __name__ == "__main__":
    main()
