"""Times whole commands: a first run, which compiles; a later one; and the refusal of a misspelt key."""

import os
import subprocess
import sys
import tempfile
from time import perf_counter


def seconds(folder, *words, code=0):
    command, places = [sys.executable, "-m", "cosim", "run", *words], os.environ | {"NUMBA_CACHE_DIR": folder}
    start = perf_counter()
    ended = subprocess.run(command, cwd=folder, env=places, capture_output=True, text=True, check=False)
    if ended.returncode != code:
        raise SystemExit(ended.stderr)
    return perf_counter() - start


if __name__ == "__main__":
    print("| Experiment | First run, s | Later runs | A misspelt key |\n|---|--:|--:|--:|")
    for name in ("campus", "batteries"):
        with tempfile.TemporaryDirectory() as empty:
            first_s, later_s = seconds(empty, name), seconds(empty, name)
            refusal_s = seconds(empty, name, "--set", "market.perod_s=900", code=2)
        print(f"| `{name}` | {first_s:.0f} | {later_s:.1f} | {refusal_s:.1f} |", flush=True)
