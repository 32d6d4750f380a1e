"""Times as SLURM writes them, which is how hpcshape reads them for every batch system."""

import re


def seconds_of(text: str) -> int | None:
    """From M, M:SS, H:MM:SS, D-H, D-H:MM or D-H:MM:SS. None for anything else."""
    match = re.fullmatch(r"(?:([0-9]{1,5})-)?([0-9]{1,7}(?::[0-9]{1,2}){0,2})", text.strip())
    if not match:
        return None
    parts = [int(part) for part in match[2].split(":")]
    units = (60, 1) if match[1] is None and len(parts) < 3 else (3600, 60, 1)
    return 86400 * int(match[1] or 0) + sum(
        part * unit for part, unit in zip(parts, units, strict=False)
    )


def clock_time(seconds: int) -> str:
    """HH:MM:SS, where the hours may exceed 23."""
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def in_words(seconds: int) -> str:
    """As in `7 h 30 min`."""
    parts = {"h": seconds // 3600, "min": seconds // 60 % 60, "s": seconds % 60}
    return " ".join(f"{count} {unit}" for unit, count in parts.items() if count)
