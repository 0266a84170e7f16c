VAT = 1.5


def double(value):
    return 2 * value


def __getattr__(name):
    if name == "LAZY":
        return VAT + 1
    raise AttributeError(name)
