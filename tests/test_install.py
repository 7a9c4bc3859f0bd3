"""The package works away from the checkout, installed from a wheel and from a git URL."""

import shutil
import site
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pytest

from tests.servers import free_port

ROOT = Path(__file__).parents[1]


def run(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True, **options).stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Two environments that hold the package alone, and borrow its dependencies from this one."""
    folder = tmp_path_factory.mktemp("install")
    source = folder / "source"
    for name in ("core", "service"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in (("init",), ("add", "."), (*identity, "commit", "--message", "all")):
        run("git", *command, cwd=source)
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, source)
    environments = {}
    for name, origin in (("wheel", next(folder.glob("*.whl"))), ("git", f"git+{source.as_uri()}")):
        run(sys.executable, "-m", "venv", "--without-pip", folder / name)
        packages = next((folder / name).glob("lib/*/site-packages"))
        (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
        options = ("--no-deps", "--no-build-isolation", "--ignore-installed", "--no-compile")
        run(folder / name / "bin" / "python", "-m", "pip", "install", *options, origin)
        environments[name] = packages
    shutil.rmtree(source)
    return environments


def contents(packages):
    files = (path for path in packages.glob("linkdrift*/**/*") if path.is_file())
    return {
        path.relative_to(packages): path.read_bytes()
        for path in files
        if "-info" not in str(path) and path.suffix != ".pyc"
    }


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_both_packages_are_installed_whole(installed, origin):
    shipped = contents(installed[origin])
    for root in (ROOT / "core", ROOT / "service"):
        for path in root.rglob("*"):
            if path.is_file() and "__pycache__" not in path.parts:
                assert shipped[path.relative_to(root)] == path.read_bytes()


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_command_is_the_installed_one(installed, origin, tmp_path):
    scripts = installed[origin].parents[2] / "bin"
    where = run(scripts / "python", "-c", "import linkdrift_core; print(linkdrift_core.__file__)", cwd=tmp_path)
    assert Path(where.strip()).is_relative_to(installed[origin])
    assert "detect" in run(scripts / "linkdrift", "--help", cwd=tmp_path)


def lend_kernels(packages):
    """Compiling them again would take minutes. numba takes a cached one if its source has the same size and time."""
    for root in (ROOT / "core", ROOT / "service"):
        for source in root.rglob("*.py"):
            copy = packages / source.relative_to(root)
            shutil.copystat(source, copy)
            for kernel in source.parent.glob(f"__pycache__/{source.stem}.*.nb[ic]"):
                (copy.parent / "__pycache__").mkdir(exist_ok=True)
                shutil.copy(kernel, copy.parent / "__pycache__")


def test_detect_and_demo_run(installed, tmp_path):
    """From the wheel alone: the other has the same files."""
    lend_kernels(installed["wheel"])
    scripts = installed["wheel"].parents[2] / "bin"
    rows = [f"2026-01-05T{hour:02}:00:00Z,{0 if hour > 19 else 1000 + hour % 3}" for hour in range(24)]
    (tmp_path / "a.csv").write_text("\n".join(["time,a", *rows]))
    assert "outage" in run(scripts / "linkdrift", "detect", "a.csv", cwd=tmp_path)

    port = free_port()
    with subprocess.Popen([scripts / "linkdrift", "demo", "--port", str(port)], cwd=tmp_path) as demo:
        try:
            assert "<html" in page_once_warm(f"http://127.0.0.1:{port}", demo)
        finally:
            demo.terminate()


def page_once_warm(url, process):
    deadline = time.monotonic() + 600
    while process.poll() is None and time.monotonic() < deadline:
        try:
            if httpx.get(f"{url}/api/v1/alarms").json().get("alarms"):
                return httpx.get(url).text
        except httpx.TransportError:
            pass
        time.sleep(0.5)
    raise AssertionError("the demo showed no alarm")
