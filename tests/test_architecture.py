import ast
from pathlib import Path

import slsbook

LAYERS = ["errors", "model", "theory", "control", "experiments", "views", "cli"]


def test_imports_point_one_way():
    root = Path(slsbook.__file__).parent
    upward = []
    for path in root.rglob("*.py"):
        layer = path.relative_to(root).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))) if layer in LAYERS else ():
            if isinstance(node, ast.ImportFrom) and (node.module or "").split(".")[0] == "slsbook":
                target = [*node.module.split("."), "cli"][1]  # the top level imports everything
                if LAYERS.index(target) > LAYERS.index(layer):
                    upward.append((path.name, node.module))
    assert upward == []
