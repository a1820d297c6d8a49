"""What a filter means, in plain Python."""

import operator

MISSING = object()
ORDERS = {"$gt": operator.gt, "$gte": operator.ge, "$lt": operator.lt, "$lte": operator.le}


def kind(value):
    return float if type(value) is int else type(value)


def equal(a, b):
    if kind(a) is not kind(b):
        return False
    if isinstance(a, list):
        return len(a) == len(b) and all(map(equal, a, b))
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(equal(a[name], b[name]) for name in a)
    return a == b


def field(value, name):
    if not isinstance(value, dict):
        return MISSING
    if name in value:
        return value[name]
    for at in (at for at, character in enumerate(name) if character == "."):
        if (found := field(value.get(name[:at]), name[at + 1 :])) is not MISSING:
            return found
    return MISSING


def elements(value, name):
    """The field's value or its elements. If it is missing, what it leads to through lists."""
    if (found := field(value, name)) is not MISSING:
        return found if isinstance(found, list) else [found]
    dots = (at for at, character in enumerate(name) if character == ".")
    lists = ((field(value, name[:at]), name[at + 1 :]) for at in dots)
    return [
        it
        for own, rest in lists
        if isinstance(own, list)
        for one in own
        for it in elements(one, rest)
    ]


def holds(payload, field_name, name, operand):
    value = field(payload, field_name)
    within = elements(payload, field_name) if value is MISSING or isinstance(value, list) else []
    if name in ORDERS:
        return kind(value) is kind(operand) and ORDERS[name](value, operand)
    return {
        "$eq": lambda: equal(value, operand),
        "$ne": lambda: not equal(value, operand),
        "$in": lambda: any(equal(value, it) for it in operand),
        "$nin": lambda: not any(equal(value, it) for it in operand),
        "$contains": lambda: any(equal(it, operand) for it in within),
        "$contains_any": lambda: any(equal(it, one) for it in [value, *within] for one in operand),
        "$prefix": lambda: isinstance(value, str) and value.startswith(operand),
        "$substring": lambda: isinstance(value, str) and operand in value,
        "$exists": lambda: (value is not MISSING) == operand,
        "$not": lambda: not all(holds(payload, field_name, *test) for test in operand.items()),
    }[name]()


def passes(payload, where):
    def entry(name, wanted):
        if name == "$not":
            return not passes(payload, wanted)
        if name in ("$and", "$or"):
            return (all if name == "$and" else any)(passes(payload, it) for it in wanted)
        has_operators = isinstance(wanted, dict) and any(it.startswith("$") for it in wanted)
        tests = wanted if has_operators else {"$eq": wanted}
        return all(holds(payload, name, *test) for test in tests.items())

    return all(entry(*it) for it in where.items())
