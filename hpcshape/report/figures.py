"""Numbers and places as the reader sees them."""


def figure(value: float) -> str:
    """Four digits, and no exponent for a volume in cubic millimetres."""
    return f"{value:,.0f}" if 1e4 <= value < 1e7 else f"{value:.4g}"


def percent(probability: float) -> str:
    return f"{100 * probability:.10g}%"


def place_words(place: list[float]) -> str:
    """Of a point or a vector. An entry below the last digit of the largest is noise, and is 0."""
    noise = min(5e-5 * max(map(abs, place)), 0.05)
    parts = (each if abs(each) > noise else 0 for each in place)
    return f"({', '.join(f'{x:.1f}' if 1e4 <= abs(x) < 1e7 else f'{x:.4g}' for x in parts)})"
