import subprocess
import sys


def test_a_cached_kernel_follows_a_change_in_another_file(tmp_path):
    callee = "from linkdrift_core.jit import kernel\n@kernel\ndef inner() -> int:\n    return {}\n"
    (tmp_path / "linkdrift_outer.py").write_text(
        "from linkdrift_core.jit import kernel\nfrom linkdrift_inner import inner\n"
        "@kernel\ndef outer() -> int:\n    return inner()\n"
    )
    printed = []
    for value in (1, 22):
        (tmp_path / "linkdrift_inner.py").write_text(callee.format(value))
        run = [sys.executable, "-c", "from linkdrift_outer import outer; print(outer())"]
        printed.append(subprocess.run(run, cwd=tmp_path, capture_output=True, text=True, check=True).stdout.strip())
    assert printed == ["1", "22"]
