"""Rules for the source of the detection that no linter knows."""

import ast
from pathlib import Path

import pytest

import linkdrift_core

CORE = Path(linkdrift_core.__file__).parent
FILES = [*sorted((CORE / "detection").rglob("*.py")), CORE / "calibration.py", CORE / "seasonal" / "online.py"]
CODES = {"NONE", "SIGNS", "_TERMS"}  # and whatever is numbered by `range`
each_file = pytest.mark.parametrize("path", FILES, ids=lambda path: str(path.relative_to(CORE)))


def numbers(node):
    return [each.value for each in ast.walk(node) if type(getattr(each, "value", None)) in (int, float)]


def functions(path):
    return [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.FunctionDef)]


@each_file
def test_no_function_has_a_bare_constant(path):
    assert [(f.name, number) for f in functions(path) for number in numbers(f) if number not in (0, 1, 2)] == []


@each_file
def test_each_constant_says_where_its_value_comes_from(path):
    unmarked = [
        ast.unparse(node)
        for node in ast.parse(path.read_text("utf-8")).body
        if (isinstance(node, ast.Assign) and is_number(node.value) and ast.unparse(node.targets[0]) not in CODES)
        or (isinstance(node, ast.AnnAssign) and is_number(node.value) and not is_marked(node.annotation))
    ]
    assert unmarked == []


def is_number(value):
    return not isinstance(value, ast.Call | ast.ListComp) and bool(numbers(value))


def is_marked(annotation):
    return ast.unparse(annotation).startswith(("Tuned[", "Derived[", "Guard["))


@each_file
def test_no_function_takes_more_than_six_arguments_in_a_row(path):
    assert [f.name for f in functions(path) if len(f.args.args) > 6] == []
