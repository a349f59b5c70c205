"""Counts as a sentence has them."""


def counted(count: int, noun: str) -> str:
    """Such as "1 seed" or "1,000 seeds"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
