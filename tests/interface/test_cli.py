import subprocess
import sys


def test_help_imports_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "tevglow", "--help"], capture_output=True, text=True
    )
    assert done.returncode == 0
    assert "simulate" in done.stdout
    for library in ("numba", "astropy", "matplotlib"):
        assert library not in done.stderr


def test_files_in_the_working_folder_hide_no_library(tmp_path):
    (tmp_path / "argparse.py").write_text("raise RuntimeError")
    done = subprocess.run([sys.executable, "-m", "tevglow", "--help"], capture_output=True, cwd=tmp_path)
    assert done.returncode == 0
