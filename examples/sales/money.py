"""Amounts of money, exact to the cent."""

from decimal import Decimal


def parse(text: str) -> Decimal:
    return Decimal(text.removeprefix("$").replace(",", ""))


def show(amount: Decimal) -> str:
    return f"${amount:,.2f}"
