"""Digests of a user's code, which change with its meaning and not with its layout or Python's version."""

import ast
import functools
import hashlib
import inspect
import sys
import textwrap
from collections.abc import Iterator
from types import CodeType
from typing import Any

_LENGTH = 12  # hexadecimal digits
_NOT_MEANING = ("ctx", "kind", "type_comment")
_PYTHONS_OWN = sys.stdlib_module_names - {"__main__"}  # their code changes with each version
_parsed = functools.lru_cache(maxsize=1)(ast.parse)  # one file holds most of what a part uses


class Digest(str):
    """The text "Name scheme:digits" for a class or function, and for all of its module's that it uses.

    The scheme is "source", or where there is none, as at Python's prompt, this Python's bytecode.
    """

    _code: Any

    def __new__(cls, code: Any) -> "Digest":
        used = _used(code, [])
        trees = [_tree(item) for item in used]
        scheme = "source" if trees[0] else str(sys.implementation.cache_tag)
        if trees[0]:
            content = [_meaning(tree) for tree in trees if tree]
        else:
            content = [[*map(_bytecode, _bodies(item)), _constants(item)] for item in used]
        self = super().__new__(cls, f"{_name(code)} {scheme}:{_hash(ascii(content))}")
        self._code = code
        return self

    def matches(self, stored: str) -> bool:
        """Whether `stored` stands for this code, as far as its scheme can tell."""
        name, _, digest = stored.partition(" ")
        scheme, colon, _ = digest.partition(":")
        if name != _name(self._code):
            return False
        if str(getattr(self._code, "__module__", "")).partition(".")[0] in _PYTHONS_OWN:
            return True
        if digest and not colon:
            return _first_scheme(self._code) in (digest, None)
        return stored == self or not self.startswith(f"{name} {scheme}:")


def _name(code: Any) -> str:
    return getattr(code, "__name__", type(code).__name__)


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_LENGTH]


def _first_scheme(code: Any) -> str | None:
    """The digits that hyal 0.1.0 stored."""
    try:
        return _hash(ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(code)))))
    except (OSError, TypeError, SyntaxError):
        return None


def _functions(code: Any) -> list[Any]:
    """A function itself, or the methods of a class."""
    members = vars(code).values() if inspect.isclass(code) else [code]
    found = [getattr(member, "__func__", getattr(member, "fget", member)) for member in members]
    return [inspect.unwrap(item) for item in found if inspect.isfunction(item)]


def _bodies(code: Any) -> Iterator[CodeType]:
    waiting = [function.__code__ for function in _functions(code) if inspect.isfunction(function)]
    while waiting:
        yield (body := waiting.pop())
        waiting += [constant for constant in body.co_consts if isinstance(constant, CodeType)]


def _used(code: Any, found: list[Any]) -> list[Any]:
    """`code`, then its bases and the classes and functions that it names, if its own module defines them."""
    found.append(code)
    names = {name for body in _bodies(code) for name in body.co_names}
    scopes = [getattr(function, "__globals__", {}) for function in _functions(code)]
    named = [scope[name] for name in sorted(names) for scope in scopes if name in scope]
    for item in [*getattr(code, "__bases__", ()), *named]:
        defined = inspect.isclass(item) or inspect.isfunction(item)
        if defined and item.__module__ == code.__module__ and item not in found:
            _used(item, found)
    return found


def _tree(code: Any) -> ast.AST | None:
    """The definition. `inspect` finds no class in a notebook, but it finds the cell of each method."""
    for function in _functions(code):
        try:
            module = _parsed("".join(inspect.findsource(function)[0]))
        except (OSError, TypeError, SyntaxError):  # a method that dataclass wrote, for one
            continue
        line = function.__code__.co_firstlineno
        for node in ast.walk(module):
            if isinstance(node, ast.Lambda) and _name(code) == "<lambda>" and node.lineno == line:
                return node
            if isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name == _name(code):
                first = min(part.lineno for part in [node, *node.decorator_list])
                if first <= line <= (node.end_lineno or line):
                    return node
    try:
        return ast.parse(textwrap.dedent(inspect.getsource(code))).body[0]
    except (OSError, TypeError, SyntaxError):
        return None


def _meaning(node: Any) -> Any:
    """A tree as lists, without docstrings and without the empty fields that each Python adds."""
    if isinstance(node, list):
        return [_meaning(item) for item in node if not _idle(item)]
    if not isinstance(node, ast.AST):
        return node
    fields = {name: value for name, value in ast.iter_fields(node) if name not in _NOT_MEANING}
    if isinstance(node, ast.JoinedStr):  # some Pythons leave empty text between the parts of an f-string
        fields["values"] = [part for part in node.values if getattr(part, "value", None) != ""]
    return [
        type(node).__name__,
        *((k, _meaning(v)) for k, v in sorted(fields.items()) if v not in (None, [])),
    ]


def _idle(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _bytecode(body: CodeType) -> Any:
    constants = [item for item in body.co_consts if not isinstance(item, CodeType)]
    ordered = [sorted(map(repr, item)) if isinstance(item, frozenset) else item for item in constants]
    return body.co_code, body.co_names, ordered


def _constants(code: Any) -> Any:
    """A class's plain attributes and its methods' defaults, which no bytecode of theirs holds."""
    values = [value for name, value in getattr(code, "__dict__", {}).items() if not name.startswith("_")]
    values += [value for item in _functions(code) for value in getattr(item, "__defaults__", None) or ()]
    return [value for value in values if isinstance(value, int | float | str)]
