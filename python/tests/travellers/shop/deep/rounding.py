import math


def down(value):
    return math.floor(value)
