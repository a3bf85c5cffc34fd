"""`towline invert` as its users meet it: files in, a result and a figure out, and a clear word for what is wrong."""

import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import configs
from streaming.errors import BadInput
from tests.support import called, refused, saved
from tests.towline.long_range.cases import prepared, written
from towline.config.loading import as_written, parse
from towline.long_range.case import Case, load_case
from towline.long_range.problem import problem_of


def inverted(path, folder):
    status, printed = called("invert", path, "--out", folder)
    assert status == 0, printed
    assert (folder / "fit.png").read_bytes().startswith(b"\x89PNG")
    return json.loads((folder / "result.json").read_text(), parse_constant=pytest.fail)


@pytest.fixture(scope="module")
def tone():
    """Case D's samples (sample, hydrophone) at 1 km, and their rate."""
    take = prepared(written("matched-field", recording=[{"range_m": 1000}]))[2][0]
    return 0.1 * take.samples.T, round(take.rate_hz)


def recorded(folder, tone, **changes):
    soundfile.write(folder / "a.wav", *tone)
    files = {"recording": [{"file": "a.wav", "range_m": 1000}], "simulation": None}
    return saved(written("matched-field", **files | changes), folder / "case.toml")


@pytest.mark.parametrize("method", configs.CASES)
def test_the_shared_cases_score(method, shared, tmp_path):
    inverted(shared / "waveguide" / method / "case.toml", tmp_path)
    score = subprocess.run(
        [sys.executable, shared / "score", shared / "waveguide" / method, tmp_path], capture_output=True
    )
    assert score.returncode == 0, score.stdout.decode()


@pytest.mark.parametrize(
    ("name", "signature", "band_hz", "water", "published_m"),
    [
        ("whale-gunshot", None, (50, 400), (51, 1450), 8500),
        ("mud-patch-shot-received", "mud-patch-shot-source", (20, 400), (69.5, 1464.5), 4500),
    ],
)
def test_field_recordings_give_three_modes_and_the_range(
    name, signature, band_hz, water, published_m, shared, tmp_path
):
    folder = shared / "real" / "hydrophone"
    case = {
        "method": "dispersion",
        "source": {"start_hz": band_hz[0], "stop_hz": band_hz[1]},
        "array": {"channels": 1},
        "water": {"speed_m_s": water[1]},
        "recording": [{"file": str(folder / f"{name}.wav"), "range_m": [2000, 20_000]}],
        "inversion": {"water": {"depth_m": water[0]}, "halfspace": {"vp_m_s": [1500, 2000], "density_kg_m3": 1800}},
    }
    case["source"] |= {"file": str(folder / f"{signature}.wav")} if signature else {}
    result = inverted(saved(case, tmp_path / "case.toml"), tmp_path)
    assert len(result["details"]["recordings"][0]["modes"]) >= 3
    assert result["values"]["range_m"] == pytest.approx(published_m, rel=0.15)


@pytest.mark.parametrize("name", configs.CASES)
def test_presets_survive_being_saved(name, tmp_path):
    case = load_case(configs.preset(name))
    assert case.method == name and load_case(saved(as_written(case), tmp_path / "again.toml")) == case


def test_a_result_is_replaced_only_when_asked(tone, tmp_path):
    path = recorded(tmp_path, tone)
    result = inverted(path, tmp_path / "out")
    assert result["values"]["layer1_vp_m_s"] == pytest.approx(1700, abs=15) and not result["simulated"]
    assert (result["values"]["water_speed_m_s"], result["sigma"]["water_speed_m_s"]) == (1500, 0)
    assert "--overwrite" in refused("invert", path, "--out", tmp_path / "out")


def test_another_unit_of_loss_and_another_wiring_give_the_same_seabed(tone, tmp_path):
    halfspace = {"attenuation_db_per_km_hz": None, "attenuation_db_per_wavelength": 0.25}
    inputs = {"inputs": list(range(19, 1, -1))}
    samples = np.c_[np.zeros(len(tone[0])), tone[0][:, ::-1]]
    result = inverted(
        recorded(tmp_path, (samples, tone[1]), array=inputs, inversion={"halfspace": halfspace}), tmp_path
    )
    assert result["values"]["water_depth_m"] == pytest.approx(150, abs=0.2)
    assert result["values"]["halfspace_attenuation_db_per_km_hz"] == pytest.approx(0.1, rel=0.03)


def test_silence_gets_a_verdict_and_a_figure(tone, tmp_path):
    result = inverted(recorded(tmp_path, (0 * tone[0], tone[1])), tmp_path)
    assert result["verdict"] == "no_signal" and "silent" in result["warnings"][0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"method": "matched_field"}, "'matched-field'"),
        ({"method": None}, "has no method"),
        ({"version": 2}, "Upgrade"),
        ({"source": {"frequency": 100}}, "Did you mean frequency_hz?"),
        ({"source": {"frequency_hz": None}}, "needs frequency_hz"),
        ({"source": {"frequency_hz": 400}}, "too slowly"),
        ({"source": {"frequency_hz": 9000}}, "modes, and the limit"),
        ({"source": {"depth_m": 170}}, "under the seabed"),
        ({"array": {"channels": 19}}, "has 18 channels"),
        ({"array": {"layout": None}}, "needs spacing_m and layout"),
        ({"recording": [{"file": "b.wav", "range_m": 1000}]}, "b.wav: cannot be opened"),
        ({"recording": [{"file": "case.toml", "range_m": 1000}]}, "case.toml"),
        ({"recording": [{"range_m": 1000}]}, "recording[1].file is missing"),
        ({"recording": [{"file": "a.wav", "range_m": 1.5}]}, "Is it in metres?"),
        ({"recording": [{"file": "a.wav", "range_m": 1000, "start_s": 9}]}, "longer stretch"),
        ({"inversion": {"halfspace": {"vp_m_s": 1400}}}, "no mode is trapped"),
        ({"inversion": {"halfspace": {"vs_m_s": 400}}}, "fluids only"),
        ({"inversion": {"halfspace": {"q": 50}}}, "keep one"),
        ({"inversion": {"water": {"speed_m_s": [1480, 1520]}}}, "under both"),
        ({"inversion": {"slice_m": 2}}, "would ignore it"),
        ({"inversion": {"water": {"depth_m": [160, 140]}}}, "low below high"),
    ],
)
def test_a_wrong_case_is_refused_with_the_fix(changes, words, tone, tmp_path):
    assert words in refused("invert", recorded(tmp_path, tone, **changes), "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@given(st.sampled_from(configs.CASES), st.data())
def test_any_one_changed_value_is_taken_or_refused_in_words(name, data):
    case = table = written(name)
    while isinstance(table[key := data.draw(st.sampled_from(sorted(table)))], dict):
        table = table[key]
    numbers = st.floats() | st.integers(-5, 5000)
    table[key] = data.draw(numbers | st.lists(numbers, max_size=3) | st.text(max_size=3) | st.booleans() | st.just({}))
    try:
        prior = problem_of(parse(Case, case, "case.toml"), "case.toml").prior
    except BadInput as error:
        assert str(error).startswith("case.toml: ")
    else:
        assert np.all((prior.low <= prior.mean) & (prior.mean <= prior.high))
