"""Kernels run wherever they are installed, and use any cache that is safe to use."""

import os
import subprocess
import sys

import pytest

from tests.servers import program

KERNELS = """from linkdrift_core.jit import kernel
@kernel
def half() -> int:
    return 21
@kernel
def whole() -> int:
    return 2 * half()
"""
CALL = "from linkdrift_kernels import whole; print(whole(), 'loaded' if whole.stats.cache_hits else 'compiled')"


class Machine:
    def __init__(self, root):
        self.install, self.home, self.temporary, self.named = folders = [root / name for name in "ihtn"]
        for folder in folders:
            folder.mkdir()
        (self.install / "linkdrift_kernels.py").write_text(KERNELS)
        self.private = self.temporary / f"linkdrift-kernels-{os.geteuid()}"
        self.env = {key: value for key, value in os.environ.items() if not key.startswith(("NUMBA_", "XDG_"))}
        self.env |= {"HOME": str(self.home), "TMPDIR": str(self.temporary)}

    def lock(self):
        for root in (self.install, self.home, self.named):
            for folder in (root, *filter(os.path.isdir, root.rglob("*"))):
                folder.chmod(0o555)

    def run(self):
        """How the kernel was had, and the lines on standard error."""
        # Without these two rights, root is bound by permissions like anyone else.
        bound = [] if os.geteuid() else [program("setpriv"), "--bounding-set=-dac_override,-dac_read_search"]
        command = [*bound, sys.executable, "-c", CALL]
        done = subprocess.run(command, cwd=self.install, env=self.env, capture_output=True, text=True)
        assert done.stdout.startswith("42 "), done.stderr
        return done.stdout.split()[1], done.stderr.splitlines()


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


@pytest.mark.parametrize("is_named", [False, True])
def test_a_read_only_cache_is_used(machine, is_named):
    machine.env |= {"NUMBA_CACHE_DIR": str(machine.named)} if is_named else {}
    assert machine.run() == ("compiled", [])
    machine.lock()
    how, (line,) = machine.run()
    assert how == "loaded"
    assert "NUMBA_CACHE_DIR" in line


def test_with_no_cache_a_private_temporary_folder_is_one(machine):
    machine.lock()
    (first, (line,)), (second, _) = machine.run(), machine.run()
    assert (first, second) == ("compiled", "loaded")
    assert str(machine.private) in line
    assert machine.private.stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize("flaw", ["open", "link", "open parent"])
def test_a_temporary_folder_that_others_could_fill_is_not_used(machine, tmp_path, flaw):
    machine.lock()
    if flaw == "link":
        (tmp_path / "elsewhere").mkdir(0o700)
        machine.private.symlink_to(tmp_path / "elsewhere")
    else:
        machine.private.mkdir(0o700)
        (machine.private if flaw == "open" else machine.temporary).chmod(0o777)
    how, (line,) = machine.run()
    assert (how, list(machine.private.iterdir())) == ("compiled", [])
    assert "compiled at each start" in line


def test_a_damaged_cache_only_costs_a_compilation(machine):
    machine.run()
    for index in machine.install.rglob("*.nbi"):
        index.write_bytes(b"")
    how, (line,) = machine.run()
    assert how == "compiled"
    assert "cannot be saved" in line
