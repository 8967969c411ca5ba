"""Formulas: text that can do arithmetic and nothing else.

Python's parser reads it, and every node of the tree is checked against a list. Nothing is ever
evaluated by Python. Each error completes the sentence "key = value ...".
"""

import ast
import keyword
import math
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from difflib import get_close_matches
from functools import lru_cache
from numbers import Real
from typing import Any, NoReturn

LONGEST, DEEPEST, MOST_PARAMETERS = 2000, 100, 1000
# The least and the most arguments. These are the functions of `math` from floats to a float.
FUNCTIONS: dict[str, tuple[int, float]] = {
    **dict.fromkeys(("sin", "cos", "tan", "asin", "acos", "atan", "degrees", "radians"), (1, 1)),
    **dict.fromkeys(("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "sqrt", "cbrt"), (1, 1)),
    **dict.fromkeys(("exp", "exp2", "expm1", "log2", "log10", "log1p", "erf", "erfc"), (1, 1)),
    **dict.fromkeys(("gamma", "lgamma", "floor", "ceil", "trunc", "abs", "fabs"), (1, 1)),
    **dict.fromkeys(("isfinite", "isinf", "isnan"), (1, 1)),
    **dict.fromkeys(("atan2", "copysign", "fmod", "remainder", "nextafter", "pow"), (2, 2)),
    **dict.fromkeys(("min", "max"), (2, math.inf)),
    "hypot": (1, math.inf),
    "log": (1, 2),
}
_OTHER_SPELLINGS = {"ln": "log", "minimum": "min", "maximum": "max", "power": "pow", "π": "pi"}
_OPERATORS = (
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.UAdd, ast.USub),
    *(ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq),
)
_ALLOWED = "Use + - * / // % **, comparisons, a if c else b, and functions like exp(x)."
_CURES: dict[type, str] = {
    ast.BitXor: "Write a power with **.",
    ast.Attribute: "Write names bare, like exp and pi.",
    ast.Tuple: "Give each component a formula of its own, and write decimals with a point.",
    ast.And: "Multiply the comparisons, like (x > 0) * (y > 0).",
    ast.Or: "Take the larger of the comparisons, like max(x > 0, y > 0).",
}


class Formula(str):
    """Checked text, with the values of the parameters that it names."""

    parameters: dict[str, float]


class Parameters(dict[str, float]):
    """Formulas have taken their values from it, so it cannot change."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("A model cannot change. Use dataclasses.replace(model, parameters=...).")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Parameters, (dict(self),)


def as_parameters(given: object, variables: Collection[str]) -> Parameters:
    """By name, in alphabetical order. None may have the name of one of the ``variables``."""
    if not isinstance(given, Mapping) or len(given) > MOST_PARAMETERS:
        raise ValueError(f"must give up to {MOST_PARAMETERS} names a number, like {{ w = 0.5 }}.")
    for name, value in given.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise ValueError(f"has {name!r:.40}, which is no name. Use letters, digits and _.")
        if keyword.iskeyword(name) or as_parsed(name) in (*variables, "pi"):
            raise ValueError(f"has {name}, which means something else in a formula. Rename it.")
        if not _is_finite(value):
            raise ValueError(f"must give {name} a finite number.")
    if len(set(map(as_parsed, given))) < len(given):
        raise ValueError("has two names that are forms of the same letters. Rename one.")
    return Parameters({name: float(given[name]) for name in sorted(given)})


def as_texts(given: Any, components: int) -> str | tuple[str, ...]:
    """One text, or one for each of several components. A number stands for itself."""
    parts = given if components > 1 and isinstance(given, list | tuple) else [given]
    if len(parts) != components or not all(isinstance(p, str) or _is_finite(p) for p in parts):
        raise ValueError(
            'must be a formula in quotes, like "u_op - u".'
            if components == 1
            else f'must be {components} formulas in quotes, like ["-x", "-y"].'
        )
    texts = tuple(str(part if isinstance(part, str) else float(part)) for part in parts)
    return texts if components > 1 else texts[0]


def as_formulas(
    given: object, variables: tuple[str, ...], components: int, parameters: Mapping[str, float]
) -> Formula | tuple[Formula, ...]:
    values, formulas = {as_parsed(name): value for name, value in parameters.items()}, []
    for number, text in enumerate(formulas_in(as_texts(given, components)), 1):
        try:
            checker = _Checker(text, variables, values)
        except ValueError as error:
            raise ValueError(f"{f'in formula {number} ' * (components > 1)}{error}") from None
        formulas.append(Formula(text))
        formulas[-1].parameters = {name: values[name] for name in sorted(checker.used)}
    return tuple(formulas) if components > 1 else formulas[0]


def formulas_in(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def parameters_in(value: object) -> dict[str, float]:
    """Those that its formulas name, if it has any."""
    formulas = (each for each in formulas_in(value) if isinstance(each, Formula))
    return {name: number for each in formulas for name, number in each.parameters.items()}


def with_value(value: str | tuple[str, ...], name: str, number: float) -> str | tuple[str, ...]:
    """The texts with a number in place of a name."""
    texts = tuple(
        re.sub(rf"\b{name}\b", f"({number!r})", as_parsed(text)) for text in formulas_in(value)
    )
    return texts if isinstance(value, tuple) else texts[0]


def spelling_aside(value: str | tuple[str, ...]) -> list[str]:
    """The same for formulas that differ only in spaces, brackets and the form of their numbers."""
    return [ast.dump(parsed(text)) for text in formulas_in(value)]


@lru_cache(maxsize=256)
def parsed(text: str) -> ast.expr:
    """The unchecked tree, in which whole numbers are floats."""
    if len(text) > LONGEST:
        raise ValueError(f"has {len(text):,} characters, and a formula may have {LONGEST:,}.")
    if not text.strip():
        raise ValueError("is empty. Write a formula, or leave the key out.")
    if found := re.search(r"[#\\\0\ud800-\udfff]", text):
        raise ValueError(f"has {found[0]!r} at character {found.start() + 1}. {_ALLOWED}")
    too_deep = ValueError(f"nests more than {DEEPEST} operations within each other.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(_line(text), mode="eval").body
    except SyntaxError as error:
        if "too many nested" in error.msg:
            raise too_deep from None
        place = min(_indent(text) + (error.offset or len(text)), len(text))
        cause = error.msg.partition(". Perhaps")[0].rstrip(".?")
        raise ValueError(
            f"cannot be read at character {place}: {cause}. Write it as in Python, like 2 * x**2."
        ) from None
    except (RecursionError, MemoryError):
        raise too_deep from None
    level: list[ast.AST] = [tree]
    for _ in range(DEEPEST + 2):
        for node in level:
            if isinstance(node, ast.Constant) and type(node.value) is int:
                node.value = float(node.value) if _is_finite(node.value) else math.inf
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise too_deep
    return tree


def _line(text: str) -> str:
    return re.sub(r"\s", " ", text).strip()


def _indent(text: str) -> int:
    return len(text) - len(text.lstrip())


def as_parsed(name: str) -> str:
    """Python reads the micro sign as a Greek mu, for one."""
    return unicodedata.normalize("NFKC", name)


def _is_finite(value: Any) -> bool:
    with suppress(OverflowError):
        return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    return False


def _nearest(name: str, known: Iterable[str], likeness: float = 0.5) -> str:
    lowered = {each.lower(): each for each in known}
    word = _OTHER_SPELLINGS.get(name, name.lower())
    matches = get_close_matches(word, lowered, n=1, cutoff=likeness)
    return f" Did you mean {lowered[matches[0]]}?" if matches else ""


class _Checker:
    """Refuses all that is not arithmetic, and finds the parameters that are ``used``."""

    def __init__(self, text: str, variables: tuple[str, ...], parameters: Collection[str]) -> None:
        self._text, self._variables, self._parameters = text, variables, parameters
        self.used: set[str] = set()
        self._check(parsed(text))

    def _check(self, node: ast.expr) -> None:
        parts: list[ast.expr] = []
        match node:
            case ast.Constant(float(value)):
                if math.isinf(value):
                    self._refuse(node, "too large a number.")
            case ast.Name(name):
                self._check_name(node, name)
            case ast.UnaryOp(op, operand) if isinstance(op, _OPERATORS):
                parts = [operand]
            case ast.BinOp(left, op, right) if isinstance(op, _OPERATORS):
                parts = [left, right]
            case ast.Compare(left, ops, rest) if all(isinstance(op, _OPERATORS) for op in ops):
                parts = [left, *rest]
            case ast.IfExp(test, body, otherwise):
                parts = [body, test, otherwise]
            case ast.Call(ast.Name(name), parts, []):
                self._check_call(node, name, len(parts))
            case ast.Call(ast.Attribute() as dotted):
                self._check(dotted)
            case _:
                cure = _CURES.get(type(getattr(node, "op", node)), _ALLOWED)
                self._refuse(node, f"not arithmetic. {cure}")
        for part in parts:
            self._check(part)

    def _check_name(self, node: ast.expr, name: str) -> None:
        known = (*self._variables, *self._parameters, "pi")
        if name in self._parameters:
            self.used.add(name)
        elif name not in known:
            hint = _nearest(name, known) or _nearest(name, FUNCTIONS, 0.7)
            hint = f" The function is written {name}(…)." if name in FUNCTIONS else hint
            self._refuse(
                node,
                f"unknown.{hint} The variables are {', '.join(self._variables)}. Give any other "
                "name a value in parameters.",
            )

    def _check_call(self, node: ast.Call, name: str, count: int) -> None:
        if name not in FUNCTIONS:
            hint = _nearest(name, FUNCTIONS) or f" Those are {', '.join(sorted(FUNCTIONS))}."
            is_number = name in (*self._variables, *self._parameters, "pi")
            self._refuse(node.func, f"no function.{' Put * after it.' if is_number else hint}")
        least, most = FUNCTIONS[name]
        if not least <= count <= most:
            wanted = f"{least}" if least == most else f"{least} or {'more' if most > 2 else most}"
            self._refuse(node, f"a call with {count} arguments, where {name} takes {wanted}.")

    def _refuse(self, node: ast.expr, verdict: str) -> NoReturn:
        # The parser counts bytes.
        line = _line(self._text).encode()
        place = _indent(self._text) + len(line[: node.col_offset].decode()) + 1
        piece = line[node.col_offset : node.end_col_offset].decode()
        raise ValueError(f"has {piece:.40} at character {place}, which is {verdict}")
