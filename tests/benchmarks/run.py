"""`make bench`: measure speed and scale, and write the figures into the chapter that shows them.

Name parts to measure only those: `python tests/benchmarks/run.py long nominal`.
"""

import json
import os
import platform
import re
import sys
import textwrap
from importlib.metadata import version
from pathlib import Path

CHAPTER = Path(__file__).parents[2] / "book" / "11-scale.md"
STORED = re.compile(r'(?<=measured = json.loads\("""\n).*?(?=\n"""\))', re.DOTALL)


def machine():
    names = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    versions = {name: version(name) for name in ("numpy", "cvxpy", "highspy", "clarabel")}
    cpu = names[0] if names else platform.machine()
    return {"cpu": cpu, "cores": os.cpu_count(), "python": platform.python_version(), **versions}


def rounded(value):
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [rounded(item) for item in value]
    return float(f"{value:.3g}") if isinstance(value, float) else value


def store(name, result):
    text = CHAPTER.read_text("utf-8")
    measured = json.loads(STORED.search(text)[0]) | {name: result, "machine": machine()}
    # Spaces inside strings are escaped, so that lines break only between values.
    compact = re.sub(r'"[^"]*"', lambda match: match[0].replace(" ", "\0"), json.dumps(measured))
    lines = textwrap.fill(compact, 78, break_long_words=False, break_on_hyphens=False).replace("\0", " ")
    CHAPTER.write_text(STORED.sub(lambda _: lines, text), "utf-8")


def main(names):
    import growth
    import nominal
    import replay
    import turns

    import slsbook as sls

    parts = {
        "dlar": lambda: replay.replay(sls.example("paper")),
        "central": lambda: replay.replay(sls.example("paper").replace(algorithm="central")),
        "dlar_growth": lambda: growth.against_size("chain-{}-own", [10, 30, 100, 300, 1000]),
        "turns": lambda: turns.compare("chain-{}-own", 100, 1000, runs=3),
        "central_growth": lambda: growth.against_size(
            "chain-{}", [2, 4, 6, 8, 10], algorithm="central", steps=5
        ),
        "long": lambda: growth.long_run(2000, 100),
        "nominal": lambda: nominal.compare(50, 1000),
    }
    if unknown := set(names) - set(parts):
        sys.exit(f"no such part: {', '.join(unknown)}; use {', '.join(parts)}")
    for name in names or parts:
        result = rounded(parts[name]())
        ratio = (
            f"{result['cvxpy'] / result['ours']:.1f} times as fast as cvxpy: " if "cvxpy" in result else ""
        )
        print(f"{name}: {ratio}{result}", flush=True)
        store(name, result)


if __name__ == "__main__":
    main(sys.argv[1:])
