""".nl files for the tests: written by Pyomo, by hand, and turned into the binary form."""

import struct

import pytest


def pyomo():
    return pytest.importorskip("pyomo.environ")


def written(model, folder, names=True):
    """The path of the model's .nl file, and its variables and constraints in the file's order."""
    from pyomo.repn.plugins.nl_writer import NLWriter

    path = folder / "model.nl"
    with (
        path.open("w", encoding="utf-8") as nl,
        (folder / ("model.row" if names else "rows")).open("w", encoding="utf-8") as row,
        (folder / ("model.col" if names else "columns")).open("w", encoding="utf-8") as col,
    ):
        info = NLWriter().write(model, nl, row, col, symbolic_solver_labels=names, linear_presolve=False)
    return path, info.variables, info.constraints


def by_hand(objective, variables=2, segments="", defined=0):
    """A model of free variables with one objective, whose records are given between commas."""
    lines = [
        *(
            "g3 1 1 0",
            f"{variables} 0 1 0 0",
            "0 1",
            "0 0",
            f"0 {variables} 0",
            "0 0 0 1",
            "0 0 0 0 0",
            "0 0",
        ),
        *("0 0", f"0 0 {defined} 0 0", *filter(None, segments.split(",")), "O0 0", *objective.split(",")),
        *("b", *["3"] * variables),
    ]
    return "".join(f"{line.strip()}\n" for line in lines)


def as_binary(text, order="<"):
    """The same model in the binary form, with short and long constants where they fit."""
    lines = [line.partition("#")[0].strip() for line in text.splitlines()]
    header = lines[:10]
    header[0] = "b" + header[0][1:]
    header[5] = f"0 0 {'<>'.index(order) + 1} 1"
    data, segment, values = bytearray("\n".join([*header, ""]).encode()), "", "d"

    def pack(codes, words):
        numbers = (float(word) if code == "d" else int(word) for code, word in zip(codes, words, strict=True))
        data.extend(struct.pack(order + codes, *numbers))

    for line in lines[10:]:
        key, words = line[0], line[1:].split()
        if key == "n":
            whole = float(words[0]).is_integer() and abs(float(words[0])) < 2**31
            key, code = (
                ("n", "d") if not whole else ("s", "h") if abs(float(words[0])) < 2**15 else ("l", "i")
            )
            data.extend(key.encode())
            pack(code, [float(words[0])])
        elif key == "S":
            segment, values = key, "d" if int(words[0]) & 4 else "i"
            data.extend(b"S")
            pack("iii", [*words[:2], len(words[2])])
            data.extend(words[2].encode())
        elif key.isalpha():
            segment, values = key, "d"
            data.extend(key.encode())
            pack("i" * len(words), words)
        elif segment in "rb":
            data.extend(key.encode())
            pack("d" * len(words), words)
        else:
            pack(("i" + values)[: len(line.split())], line.split())
    return bytes(data)


def mixed_model():
    """Every kind of variable, row and segment that Pyomo writes."""
    pyo = pyomo()
    m = pyo.ConcreteModel()
    m.both = pyo.Var(bounds=(0.5, 3), initialize=1.5)
    m.both_whole = pyo.Var(bounds=(1, 4), domain=pyo.Integers)
    m.row = pyo.Var(bounds=(None, 2))
    m.row_whole = pyo.Var(domain=pyo.Binary)
    m.goal = pyo.Var(bounds=(-1, None), initialize=0.25)
    m.goal_whole = pyo.Var(bounds=(-2, 2), domain=pyo.Integers)
    m.line = pyo.Var()
    m.held = pyo.Var(bounds=(2, 2))
    m.switch = pyo.Var(domain=pyo.Binary)
    m.count = pyo.Var(bounds=(0, 100_000), domain=pyo.Integers)
    m.shared = pyo.Expression(expr=pyo.exp(m.both) * m.both_whole + 3 * m.row + 1)
    m.equal = pyo.Constraint(expr=m.shared + m.row**3 * m.row_whole + m.line == 40_000.5)
    m.between = pyo.Constraint(expr=(-7, pyo.sin(m.shared) / m.both + m.count - 2 * m.switch, 9))
    m.above = pyo.Constraint(expr=pyo.Expr_if(m.row <= 1, m.row**2, abs(m.row)) + m.held >= 1)
    m.below = pyo.Constraint(expr=m.switch + m.count + 70_000 * m.row * m.row <= 5e5)
    m.f = pyo.Objective(
        expr=pyo.log(m.both) * m.both_whole - (m.goal - m.goal_whole) ** 2 + 2 * m.switch + 4,
        sense=pyo.maximize,
    )
    m.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT, datatype=pyo.Suffix.INT)
    m.priority[m.switch] = 3
    m.weight = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.weight[m.equal] = 0.5
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    m.dual[m.above] = 1.5
    return m
