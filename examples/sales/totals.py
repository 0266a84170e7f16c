"""Adds up the orders in a folder, and writes each product's sales by year: totals.py ORDERS OUT"""

import csv
import json
import sys
from collections import defaultdict
from decimal import Decimal
from pathlib import Path

import money

orders, out = map(Path, sys.argv[1:])
sales: dict[str, dict[str, Decimal]] = defaultdict(lambda: defaultdict(Decimal))
for path in sorted(orders.glob("*/*.csv")):
    with path.open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            sales[row["product"]][path.parent.name] += int(row["count"]) * money.parse(row["price"])

for product, years in sales.items():
    (out / f"{product}.json").write_text(json.dumps(years, default=money.show) + "\n")
