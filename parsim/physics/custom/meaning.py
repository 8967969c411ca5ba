"""A digest of what a Python function computes, which is the same under every version of Python.

Bytecode will not do: versions differ in their instructions, copy the ends of functions, and turn
loops and tests around. The source will not do either, since it may be missing or edited. So:

1. numba translates the bytecode, and its form is cut into *stretches*, each up to the next branch.
2. Each stretch is run on symbols, which leaves expressions in the variables that it began with.
3. Those variables are numbered by their first use, so that names and temporaries drop out.
4. Stretches that behave alike are merged, as in minimising an automaton, and the rest is hashed.

Equal digests mean equal results. Algebra is not attempted: ``a + b`` differs from ``b + a``.
"""

import dis
import operator
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from parsim.numba_internals import analysis, eh, run_frontend
from parsim.numba_internals import numba_ir as ir
from parsim.physics.custom.frozen import described, hashed, is_users

# A variable that each change to an object replaces, and that every operation then depends on.
_HISTORY = "$history"
# Stands for a function defined within. Calls of it are written out, so it should go unused.
_INNER_FUNCTION = "$function"
_PURE_BUILTINS = (abs, bool, float, int, len, max, min, pow, round)
_CHANGING = ("inplace_binop", "iternext", "exhaust_iter", "call")
_UNSAFE_ATTRIBUTES = ("flat", "ctypes", "as_strided", "carray", "farray")
_OUTSIDE = ir.Global | ir.FreeVar
_NOT_KNOWN = object()
# numba's names for what lies on Python's stack across a branch, also in a function written out.
_ON_STACK = re.compile(r"^\$|_v\d+__v")
# From Python 3.12 on, a comprehension stands in a try block that only passes exceptions on.
_TRY_MARKS = (eh.mark_try_block, eh.end_try_block, eh.exception_check)


@dataclass(eq=False)
class _Term:
    """An expression. ``free`` are its variables by first use, and a constant has its ``value``."""

    operation: object
    operands: tuple["_Term", ...]
    free: tuple[str, ...]
    value: Any = _NOT_KNOWN


class _Start(NamedTuple):
    """Where a stretch begins, and what is known there of the variables."""

    label: int
    copies: tuple[tuple[str, str], ...] = ()  # versions keep more or fewer copies on the stack
    tested: frozenset[str] = frozenset()  # these have just shown this truth
    truth: bool = False


def meaning_of(twin: FunctionType, arguments: int) -> str:
    """``arguments`` are given in a call, and any others have their defaults."""
    program = _Program()
    digest = program.digest(twin, arguments)
    # The name of an argument matters only if some call gives it by name.
    named = {
        (own, place, name)
        for function, own in program.digests.items()
        for place, name in enumerate(function.__code__.co_varnames)
        if name in program.keywords and place < _argument_count(function.__code__)
    }
    return hashed(digest, sorted(named))


def live_variables(blocks: dict[int, ir.Block]) -> dict[int, set[str]]:
    """Those that may be read, from the beginning of each block on, before they are set."""
    # numba's own leaves out a variable wherever no value can reach it.
    uses = analysis.compute_use_defs(blocks)
    live, count = {label: set(uses.usemap[label]) for label in blocks}, -1
    while count < (count := sum(map(len, live.values()))):
        for label in reversed(blocks):
            for successor in blocks[label].terminator.get_targets():
                live[label] |= live[successor] - uses.defmap[label]
    return live


def _argument_count(code: CodeType) -> int:
    return code.co_argcount + code.co_kwonlyargcount


def _refuse_unfaithful(code: CodeType) -> None:
    """What numba accepts, but does otherwise than Python."""
    for each in dis.get_instructions(code):
        if isinstance(each.argval, CodeType):
            _refuse_unfaithful(each.argval)
        elif each.opname == "PUSH_EXC_INFO":
            raise ValueError("try and with are not supported. Test for the case with if.")
        elif each.opname == "STORE_GLOBAL" or (
            each.opname == "STORE_DEREF" and each.argval in code.co_freevars
        ):
            raise ValueError(f"it assigns to {each.argval}, which lies outside it.")
        elif each.opname in ("LOAD_ATTR", "LOAD_METHOD") and each.argval in _UNSAFE_ATTRIBUTES:
            raise ValueError(f".{each.argval} is read without a check of the index.")


class _Program:
    """A function and those that it calls."""

    def __init__(self) -> None:
        self.digests: dict[FunctionType, str] = {}
        self.keywords: set[str] = set()
        self.pure: set[FunctionType] = set()
        self._callers: list[FunctionType] = []

    def leaf(self, value: Any) -> object:
        if isinstance(value, FunctionType):
            return self.digest(value)
        value = value.item() if isinstance(value, np.generic) else value
        return repr(float(value) if type(value) is int and abs(value) < 2**53 else value)

    def digest(self, twin: FunctionType, arguments: int | None = None) -> str:
        if twin in self._callers:
            return f"caller {self._callers.index(twin)}"
        if twin not in self.digests:
            _refuse_unfaithful(twin.__code__)
            self._callers.append(twin)
            body, call = _Body(self, twin, arguments), ()
            stretches = body.stretches()
            if body.changes_things:
                body.is_ordered = True
                stretches = body.stretches()
            else:
                self.pure.add(twin)
            if arguments is None or body.has_unbound_defaults:
                defaults = twin.__defaults__, tuple((twin.__kwdefaults__ or {}).items())
                call = twin.__code__.co_argcount, described(defaults, self.leaf), vars(twin)  # type: ignore[assignment]
            self.digests[twin] = hashed(_minimal(stretches), call)
            self._callers.pop()
        return self.digests[twin]


class _Body:
    """A function in numba's form, with the functions that it defines written out in it."""

    def __init__(self, program: _Program, twin: FunctionType, arguments: int | None) -> None:
        self.program, self.blocks = program, run_frontend(twin, inline_closures=True).blocks
        self.live = live_variables(self.blocks)
        self.changes_things = self.is_ordered = False
        code, defaults = twin.__code__, twin.__defaults__ or ()
        places = enumerate(defaults, code.co_argcount - len(defaults))
        self.fixed = {k: value for k, value in places if arguments is not None and k >= arguments}
        assignments = [each for b in self.blocks.values() for each in b.find_insts(ir.Assign)]
        outside = (each.value for each in assignments if isinstance(each.value, _OUTSIDE))
        # A function that calls itself may leave out other arguments than parsim does.
        self.has_unbound_defaults = any(each.value is twin for each in outside) or bool(
            twin.__kwdefaults__
        )
        self.fixed = {} if self.has_unbound_defaults else self.fixed
        changed = {each.target.name for each in assignments if not isinstance(each.value, ir.Arg)}
        named = {code.co_varnames[place]: value for place, value in self.fixed.items()}
        self.constants = {name: value for name, value in named.items() if name not in changed}

    def stretches(self) -> dict[_Start, "_Stretch"]:
        found, waiting = {}, [_Start(min(self.blocks))]
        while waiting:
            if (start := waiting.pop()) not in found:
                found[start] = _Stretch(self, start)
                waiting += found[start].successors
        return found


class _Stretch:
    """What happens from a start up to the next branch, return or exception, which is its `end`."""

    def __init__(self, body: _Body, start: _Start) -> None:
        self._body, self._terms = body, dict[object, _Term]()
        self._values: dict[str, _Term] = {}
        self.successors: list[_Start] = []
        label, visited = start.label, set()
        history = self.read(_HISTORY)
        self._values |= {name: self._constant(value) for name, value in body.constants.items()}
        self._values |= {copy: self.read(original) for copy, original in start.copies}
        while label not in visited:
            visited.add(label)
            *statements, last = body.blocks[label].body
            for statement in statements:
                self._run(statement)
            if isinstance(last, ir.Jump):
                label = last.target
                continue
            if not isinstance(last, ir.Branch):
                results = [self.read(each.name) for each in last.list_vars()]
                self.end = self._term(type(last).__name__, *results, self.read(_HISTORY))
                return
            test, targets = self.read(last.cond.name), [last.truebr, last.falsebr]
            while test.operation in ("bool", "not"):
                targets = targets[::-1] if test.operation == "not" else targets
                (test,) = test.operands
            if test.operation == "nothing":
                label = targets[1]
                continue
            # In `a and b or c`, only some versions test a false `a` once more.
            is_tested = test.operation == "variable" and test.free[0] in start.tested
            if is_tested and self.read(_HISTORY) is history:
                label = targets[not start.truth]
                continue
            tested = frozenset(name for name, term in self._values.items() if term is test)
            self.end = self._term("branch", test)
            self.successors = [
                _Start(target, self._copies(target), tested & body.live[target], truth)
                for target, truth in zip(targets, (True, False), strict=True)
            ]
            return
        self.end = self._term("forever")

    def _copies(self, label: int) -> tuple[tuple[str, str], ...]:
        """Of a variable, unless several have that value, or else of each other."""
        holders: dict[_Term, list[str]] = {}
        for name in sorted(self._body.live[label] - self._body.constants.keys()):
            holders.setdefault(self.read(name), []).append(name)
        pairs = []
        for names in holders.values():
            stacked = list(filter(_ON_STACK.search, names))
            own = [name for name in names if name not in stacked]
            pairs += [(name, own[0] if len(own) == 1 else stacked[0]) for name in stacked]
        return tuple(sorted(pairs))

    def read(self, name: str) -> _Term:
        if name not in self._values:
            self._values[name] = self._terms[name] = _Term("variable", (), (name,))
        return self._values[name]

    def results(self, variables: dict[_Start, list[str]]) -> list[_Term]:
        """Its end, and what it hands on to the variables of its successors."""
        return [self.end, *(self.read(v) for each in self.successors for v in variables[each])]

    def digest(self, own: list[str], variables: dict[_Start, list[str]]) -> str:
        results, digests = self.results(variables), dict[_Term, object]()
        places = {name: place for place, name in enumerate(own)}
        for term in self._terms.values():
            if term.operation == "variable":
                digests[term] = places.get(term.free[0])
            else:
                digests[term] = hashed(term.operation, [digests[each] for each in term.operands])
        return hashed([digests[each] for each in results])

    def _term(self, operation: object, *operands: _Term, value: Any = _NOT_KNOWN) -> _Term:
        if (key := (repr(operation), operands)) not in self._terms:
            self._terms[key] = _Term(operation, operands, _variables_of(operands), value)
        return self._terms[key]

    def _constant(self, value: Any) -> _Term:
        """Python builds some tuples and slices when it compiles, and which ones varies."""
        if type(value) is tuple:
            return self._term("build_tuple", *map(self._constant, value))
        if isinstance(value, slice):
            parts = (value.start, value.stop, value.step)
            return self._term("slice", *map(self._constant, parts))
        return self._term(("constant", described(value, self._body.program.leaf)), value=value)

    def _operation(self, operation: object, *operands: _Term, changes: bool = False) -> _Term:
        self._body.changes_things |= changes
        if not self._body.is_ordered:
            return self._term(operation, *operands)
        operands = (*operands, self.read(_HISTORY))
        # The same operation twice makes two arrays, of which only one may then be changed.
        if changes or (repr(operation), operands) in self._terms:
            self._values[_HISTORY] = self._term((operation, "changes"), *operands)
            return self._values[_HISTORY]
        return self._term(operation, *operands)

    def _run(self, statement: ir.Stmt) -> None:
        if isinstance(statement, ir.Assign):
            self._values[statement.target.name] = self._value(statement.value)
        elif not isinstance(statement, ir.Del):
            facts = {k: v for k, v in vars(statement).items() if k not in _DERIVED}
            self._generic(type(statement).__name__, facts, changes=True)

    def _value(self, value: Any) -> _Term:
        if isinstance(value, ir.Var):
            return self.read(value.name)
        if isinstance(value, ir.Arg):
            if value.index in self._body.fixed:
                return self._constant(self._body.fixed[value.index])
            return self._term(("argument", value.index))
        if isinstance(value, ir.Const | _OUTSIDE):
            if value.value is ir.UNDEFINED:
                raise NameError(f"{value.name} is not defined.")
            return self._constant(value.value)
        if not isinstance(value, ir.Expr):
            raise ValueError("it is a generator.")
        return self._expression(value)

    def _expression(self, node: ir.Expr) -> _Term:
        match node.op:
            case "cast":
                return self.read(node.value.name)
            case "null" | "undef":
                return self._term("nothing")
            case "make_function":
                return self.read(_INNER_FUNCTION)
            case "build_tuple":
                return self._term("build_tuple", *(self.read(each.name) for each in node.items))
            case "unary" if node.fn is operator.not_:
                operand = self.read(node.value.name)
                return self._term("not", *_without_bool(operand))
            case "exhaust_iter" | "static_getitem":
                # Only some versions build a tuple for `a, b = c, d`.
                whole = self.read(node.value.name)
                if whole.operation == "build_tuple":
                    if node.op == "exhaust_iter" and node.count == len(whole.operands):
                        return whole
                    if node.op == "static_getitem" and node.index in range(len(whole.operands)):
                        return whole.operands[node.index]
            case "getattr":
                holder = self.read(node.value.name).value
                if isinstance(holder, ModuleType | Enum | type | tuple):
                    with suppress(AttributeError):
                        found = getattr(holder, node.attr)
                        if isinstance(holder, ModuleType) or not callable(found):
                            return self._constant(found)
                # A method is looked up before its arguments or after them, by the version.
                return self._term(("attribute", node.attr), self.read(node.value.name))
            case "call" if node.vararg is None:
                return self._call(node)
        facts = {key: value for key, value in node._kws.items() if key not in _DERIVED}
        return self._generic(node.op, facts, changes=node.op in _CHANGING)

    def _call(self, node: ir.Expr) -> _Term:
        callee, named = self.read(node.func.name), dict(node.kws)
        operands = [self.read(each.name) for each in (*node.args, *named.values())]
        function, program = callee.value, self._body.program
        program.keywords |= named.keys()
        if any(function is mark for mark in _TRY_MARKS):
            return self._term("nothing")
        if function is bool and len(operands) == 1:
            return self._term("bool", *_without_bool(operands[0]))
        if function is slice and len(operands) > 1:
            return self._term("slice", *[*operands, self._constant(None)][:3])
        is_pure = (
            any(function is each for each in _PURE_BUILTINS)
            or getattr(function, "__module__", None) == "math"
            or (isinstance(function, np.ufunc) and len(operands) == function.nin)
            or (is_users(function) and function in program.pure)
        )
        return self._operation(("call", *named), callee, *operands, changes=not is_pure)

    def _generic(self, name: str, facts: dict[str, Any], changes: bool) -> _Term:
        operands: list[_Term] = []

        def shape(part: Any) -> object:
            if isinstance(part, ir.Var):
                operands.append(self.read(part.name))
                return "_"
            if isinstance(part, list | tuple):
                return [shape(each) for each in part]
            return getattr(part, "__name__", None) or repr(part)

        self._body.program.keywords |= dict(facts.get("kws") or ()).keys()
        operation = (name, [shape(facts[key]) for key in sorted(facts)])
        return self._operation(operation, *operands, changes=changes)


# What numba notes in an expression for its own use, and which follows from the rest.
_DERIVED = (
    *("immutable_fn", "lhs_type", "rhs_type", "static_lhs", "static_rhs", "index_var"),
    *("literal_value", "value_indexes", "size", "loc"),
)


def _without_bool(term: _Term) -> tuple[_Term, ...]:
    return term.operands if term.operation == "bool" else (term,)


def _variables_of(terms: Iterable[_Term]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for term in terms for name in term.free))


def _minimal(stretches: dict[_Start, _Stretch]) -> list[object]:
    """The stretches from the first on, without those that behave like an earlier one."""
    variables: dict[_Start, list[str]] = {start: [] for start in stretches}
    # All advance together, so that two copies of a stretch find their variables in one order.
    while True:
        grown = {
            start: list(dict.fromkeys([*variables[start], *_variables_of(each.results(variables))]))
            for start, each in stretches.items()
        }
        if grown == variables:
            break
        variables = grown
    if any(_INNER_FUNCTION in names for names in variables.values()):
        raise ValueError("it hands on a function that it defines. Define that outside it.")
    own = {start: each.digest(variables[start], variables) for start, each in stretches.items()}
    kinds, count = own, 0
    while count < (count := len(set(kinds.values()))):
        kinds = {
            start: hashed(kinds[start], [kinds[successor] for successor in each.successors])
            for start, each in stretches.items()
        }
    order = [next(iter(stretches))]
    numbers, table = {kinds[order[0]]: 0}, list[object]()
    for start in order:
        for successor in stretches[start].successors:
            if kinds[successor] not in numbers:
                numbers[kinds[successor]] = len(order)
                order.append(successor)
        table.append((own[start], [numbers[kinds[each]] for each in stretches[start].successors]))
    return table
