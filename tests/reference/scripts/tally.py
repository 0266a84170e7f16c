"""The neighbour of survey.py."""

from collections import Counter


def letters(text: str) -> Counter[str]:
    return Counter(filter(str.isalpha, text.casefold()))
