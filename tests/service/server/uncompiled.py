"""Prints the kernels that the service calls from Python, and that a start leaves to be compiled later."""

import ast
import inspect
import sys

from linkdrift.server.container import compile_kernels
from linkdrift_core.kernel_compiler import Kernel


def names_outside_kernels(node):
    if isinstance(node, ast.FunctionDef) and any("kernel" in ast.unparse(each) for each in node.decorator_list):
        return
    if isinstance(node, ast.Name):
        yield (node.id,)
    elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
        yield node.value.id, node.attr
    for child in ast.iter_child_nodes(node):
        yield from names_outside_kernels(child)


def main():
    compile_kernels()
    for module in [module for name, module in sys.modules.items() if name.startswith("linkdrift.")]:
        for path in set(names_outside_kernels(ast.parse(inspect.getsource(module)))):
            found = module
            for name in path:
                found = vars(found).get(name) if inspect.ismodule(found) else None
            if isinstance(found, Kernel) and not found.signatures:
                print(module.__name__, ".".join(path))


if __name__ == "__main__":
    main()
