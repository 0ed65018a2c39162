import shutil

import numpy as np
import pytest

from pqpf_core import load_config, open_product
from tests.support import grib, pqpf


def packing_that_crashes_eccodes():
    message = bytearray(
        grib.total(grib.rain((64, 80)), packingType="grid_complex_spatial_differencing", bitsPerValue=12)
    )
    section_5 = 16 + 21 + 81 + 58
    message[section_5 + 19] = 255
    return bytes(message)


def test_real_hrrr_hour_gives_the_known_reference_by_hand_and_through_the_service(site, data, hrrr_hour, tmp_path):
    case, out = data / "hrrr-case", tmp_path / "by-hand.grib2"
    inputs = "--terrain", case / "terrain.grib2", "--humidity", case / "gfs.redated.f012.grib2"
    assert "no weights" in pqpf("forecast", "--precipitation", hrrr_hour, *inputs, "--out", out).stderr
    means = open_product(out).probability.mean(("y", "x"))
    np.testing.assert_allclose(means, [6.916, 3.269, 1.781, 0.814, 0.208, 0.006], atol=0.0006)

    shutil.copy(hrrr_hour, site.root / "feeds/graf")
    pattern = "subset_{init:%Y%m%d}_hrrr.t{init:%H}z.wrfsfcf{lead:02}.grib2"
    site.configure(terrain=case / "terrain.grib2", precipitation={"pattern": pattern}, service={"lookback": "36500d"})
    site.pqpf("run", "--once")
    assert (site.root / "products/20201214/00/pqpf.20201214T00Z.f012.grib2").read_bytes() == out.read_bytes()


@pytest.mark.parametrize(
    ("option", "content", "message"),
    [
        ("--precipitation", None, "no such file"),
        ("--precipitation", grib.total(grib.rain((64, 80)), 0, 12), "give it as --previous"),
        ("--precipitation", packing_that_crashes_eccodes(), "is damaged"),
        ("--humidity", b"<html>Not Found</html>", "HTML"),
        ("--weights", b"not weights", "not a whole safetensors file"),
    ],
    ids=range(5),
)
def test_mistake_names_the_file_and_leaves_no_product(site, option, content, message, tmp_path):
    if content is not None:
        (tmp_path / "faulty").write_bytes(content)
    options = {"--precipitation": site.feeds.write_precipitation(site.run, 1), "--terrain": site.config.terrain}
    options |= {option: tmp_path / "faulty", "--out": tmp_path / "out.grib2"}
    error = pqpf("forecast", *(part for pair in options.items() for part in pair), succeeds=False).stderr
    assert error.splitlines()[-1].startswith(f"pqpf: {tmp_path / 'faulty'}: ")
    assert message in error
    assert not (tmp_path / "out.grib2").exists()


def test_init_writes_a_configuration_whose_comments_show_the_defaults(tmp_path):
    pqpf("init", "--preset", "graf", tmp_path)
    path = tmp_path / "pqpf.toml"
    written, text = load_config(path), path.read_text()
    assert "exists already" in pqpf("init", "--preset", "graf", tmp_path, succeeds=False).stderr
    assert "terrain.grib2: no such file" in pqpf("check", "-c", path, succeeds=False).stdout
    for key in (
        "run_lengths",
        "delay",
        "wait",
        "engine",
        "thresholds",
        "centre",
        "lookback",
        "poll",
        "recipe",
        "width",
        "schedule",
        "keep_inputs",
    ):
        assert f"# {key} =" in text
        text = text.replace(f"# {key} =", f"{key} =")
    path.write_text(text)
    assert load_config(path) == written


@pytest.mark.long
def test_check_tries_every_part(site, weights_file):
    site.configure(model={"weights": weights_file})
    site.feeds.write_archive(site.run, site.run, [1])
    lines = site.pqpf("check").stdout.splitlines()
    assert [line.split()[0] for line in lines] == ["ok"] * 13

    site.configure(observations={"quality_pattern": []})
    assert "without observations.quality_pattern a fit learns to copy the model" in site.pqpf("check").stdout

    site.configure(precipitation={"pattern": "{init:%Y%m%d%H}.{lead}"}, humidity={"url": "nowhere"})
    report = site.pqpf("check", succeeds=False).stdout
    assert "fits the pattern; one of them is" in report
    assert "nowhere: no such folder" in report


def test_demo_will_not_touch_a_folder_that_is_not_its_own(site):
    assert "holds other files" in pqpf("demo", "--dir", site.root, succeeds=False).stderr
    assert (site.root / "feeds/terrain.grib2").exists()
