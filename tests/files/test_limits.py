"""Input past each limit on size is refused in little memory."""

import contextlib
import resource
import subprocess
import sys
import tarfile

import numpy as np

from tests.support.oversized import CASES


def oversized(folder):
    """Inputs past each limit, as arguments, and how many there are."""
    header = "ENVI\nsamples = {}\nlines = {}\nbands = {}\ndata type = 1\ninterleave = bsq\n"
    for name, shape in (("pixels", (70_000, 70_000, 1)), ("bands", (4, 4, 3000))):
        (folder / f"{name}.hdr").write_text(header.format(*shape))
        with (folder / f"{name}.img").open("wb") as file:
            file.truncate(int(np.prod(shape)))
    (folder / "long.img").write_bytes(b"\0")
    (folder / "long.hdr").write_text(header.format(1, 1, 1) + "; padding\n" * 2**21)
    with tarfile.open(folder / "many.tar", "w") as archive:
        for number in range(10_001):
            archive.addfile(tarfile.TarInfo(f"{number}_B1.TIF"))
    yield [*folder.glob("*.hdr"), folder / "many.tar"], 4
    (folder / "spectra.csv").write_text(
        "name,B1,B2\n" + "".join(f"c{n},1,2\n" for n in range(2001))
    )
    yield [folder / "bands.hdr", "--endmembers", folder / "spectra.csv"], 1


def test_input_past_each_limit_is_refused_under_a_2_gb_cap(tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))

    for arguments, count in oversized(tmp_path):
        command = [sys.executable, "-m", "thermotile", "run", *arguments, "--workers", "0"]
        done = subprocess.run(
            [*command, "--out", tmp_path / "out"], capture_output=True, text=True, preexec_fn=cap
        )
        assert done.returncode in (1, 2) and done.stderr.count("the limit") == count, done.stderr
    with contextlib.suppress(FileNotFoundError):
        assert not list((tmp_path / "out/items").iterdir())


def test_each_reader_refuses_its_oversized_input_in_2_gb_of_address_space():
    printed = subprocess.check_output([sys.executable, "-m", "tests.support.oversized"], text=True)
    lines = printed.splitlines()
    assert [line.split()[0] for line in lines] == list(CASES)
    for line, (_, limit) in zip(lines, CASES.values(), strict=True):
        assert "limit" in line and limit in line and "; " in line, line
