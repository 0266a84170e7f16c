"""Prints the products, the best seller first: report.py TOTALS"""

import json
import sys
from decimal import Decimal
from pathlib import Path

import money

totals = [
    (sum(map(money.parse, json.loads(path.read_text()).values()), Decimal()), path.stem)
    for path in Path(sys.argv[1]).iterdir()
]
for total, product in sorted(totals, reverse=True):
    print(f"{product:10}{money.show(total):>12}")
