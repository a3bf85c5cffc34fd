import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import configs
from geoacoustics.earth import parameters as sb
from streaming.errors import BadInput
from tests.support import case_b, merged, saved
from towline.config.changes import changed
from towline.config.loading import as_written, load_config, parse_config
from towline.run.jobs import opened
from towline.wiring.settings import prior_of, survey_of, with_header_offsets

LAYER = case_b()["inversion"]["layer"][0]


@pytest.mark.parametrize("name", configs.NAMES)
def test_presets_load_and_survive_being_saved(name, tmp_path):
    config = load_config(configs.preset(name))
    assert load_config(saved(as_written(config), tmp_path / "again.toml")) == config


def test_the_shared_configs_load_unchanged(shared):
    assert len([load_config(path) for path in shared.rglob("survey.toml")]) >= 9
    assert load_config(shared / "real/gathers/viking-graben.toml").offsets_m() == ()


UNPLACED = {"channels": None, "first_offset_m": None, "spacing_m": None, "reference_channel": None}


def rigged(**array):
    return parse_config(merged(case_b(), {"array": UNPLACED | array}), "mine.toml")


def test_the_ray_fit_takes_uneven_offsets_at_their_true_ranges():
    prior, layout = prior_of(rigged(offsets_m=[3, 7.5, 9.6], lateral_offset_m=-4))
    assert layout.offsets_m(prior.mean) == pytest.approx([5, 8.5, 10.4])


def test_headers_give_the_offsets_that_the_config_leaves_out():
    config = with_header_offsets(rigged(lateral_offset_m=4), np.array([10.4, 8.5, 5]), "mine.toml", "a.sgy")
    assert config.offsets_m() == pytest.approx([3, 7.5, 9.6])
    assert config.array.channels == 3
    assert parse_config(as_written(rigged()), "") == rigged()


@pytest.mark.parametrize(
    ("array", "ranges_m", "words"),
    [
        ({}, None, "has no headers.*Add channels"),
        ({}, np.zeros(3), "do not tell its hydrophones apart.*Add channels"),
        ({"channels": 4}, np.arange(3), "channels = 4.*3 traces"),
    ],
)
def test_offsets_that_nothing_gives_are_asked_for(array, ranges_m, words):
    with pytest.raises(BadInput, match=rf"mine\.toml: .*{words}"):
        with_header_offsets(rigged(**array), ranges_m, "mine.toml", "a.sgy")


def test_the_stages_are_told_the_rig():
    change = {
        "array": UNPLACED | {"offsets_m": [4, 5, 8], "depth_m": 1, "tail_depth_m": 3},
        "water": {"density_kg_m3": {"value": 1020, "sigma": 4}},
    }
    survey = survey_of(parse_config(merged(case_b(), change) | {"inversion": {"layers": "auto"}}, ""))
    assert survey.hydrophone_depths_m(np.array([4, 5, 8])) == pytest.approx([1, 1.5, 3])
    assert (survey.water_density_sigma_kg_m3, survey.spacing_sigma) == pytest.approx((4, 0.01))


@pytest.mark.parametrize(
    ("encoding", "ending"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r"), ("utf-8", "\n\n")]
)
def test_any_editors_file_loads(tmp_path, encoding, ending):
    (tmp_path / "a.toml").write_bytes(("# 5 °C\n" + tomli_w.dumps(case_b())).replace("\n", ending).encode(encoding))
    assert load_config(tmp_path / "a.toml") == parse_config(case_b(), "")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"source": {"start_hz": None, "strat_hz": 200}}, "unknown key source.strat_hz. Did you mean start_hz"),
        ({"tow": {"spacing_m": 2}}, r"belongs under \[array\]"),
        ({"watter": {}}, "Did you mean water"),
        ({"source": {"stop_hz": None}}, r"\[source\] needs stop_hz"),
        ({"source": {"stop_hz": "1000"}}, "source.stop_hz = .1000.: it must be a number, without quotes"),
        ({"source": {"duration_s": 2}}, "longer than interval_s"),
        ({"array": {"depth_m": None}}, "array.depth_m is missing"),
        ({"array": {"depth_m": {"value": 10}}}, "array.depth_m.*value and sigma"),
        ({"array": {"gain_db": [0, 1]}}, "2 gain_db for 15 channels"),
        ({"array": {"offsets_m": [1, 2]}}, "keep one or the other"),
        ({"array": UNPLACED | {"offsets_m": [2, 1]}}, "from the nearest hydrophone"),
        ({"array": UNPLACED | {"offsets_m": [1, 2], "channels": 3}}, "2 offsets_m for 3 channels"),
        ({"array": {"first_offset_m": None}}, "needs first_offset_m"),
        ({"array": {"tail_depth_m": 17}}, 'level streamer.*layers = "auto"'),
        ({"water": {"density_kg_m3": 1.04}}, "between 900 and 1400; check the unit"),
        ({"water": {"speed_m_s": float("nan")}}, "water.speed_m_s"),
        ({"inversion": {"layer": [LAYER | {"vp_m_s": [1900, 1500]}]}}, r"inversion.layer\[1\].vp_m_s.*low below high"),
        ({"inversion": {"layer": [LAYER | {"q": 50}]}}, "both attenuation_db_per_m and q"),
        ({"inversion": {"layer": LAYER}}, "double brackets"),
        ({"output": {"sections": ["raw"]}}, "'matched', 'ctn', 'primaries', 'image'"),
        ({"device": {"output_level": 0.9, "output_limit": 0.5}}, "above its output_limit"),
        ({"network": {"remote": ["ctn"]}}, "needs port and keys"),
        ({"version": 2}, "version 2.*Upgrade"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_its_fix(tmp_path, change, words):
    with pytest.raises(BadInput, match=rf"mine\.toml: .*{words}"):
        load_config(saved(merged(case_b(), change), tmp_path / "mine.toml"))


def keys_of(table, path=()):
    for key, value in table.items():
        yield (*path, key)
        yield from keys_of(value, (*path, key)) if isinstance(value, dict) else ()


values = st.recursive(
    st.booleans() | st.integers(-(10**9), 10**9) | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3),
)


@settings(max_examples=300)
@given(st.sampled_from(list(keys_of(as_written(parse_config(case_b(), ""))))), values)
def test_any_value_anywhere_is_accepted_or_refused_in_one_line(path, value):
    for key in reversed(path):
        value = {key: value}
    try:
        assert parse_config(merged(case_b(), value), "mine.toml").version == 1
    except BadInput as error:
        assert str(error).startswith("mine.toml: ")
        assert "\n" not in str(error)


def test_the_default_priors_and_their_overrides():
    prior, _ = prior_of(
        parse_config(
            case_b(array={"depth_m": {"value": 10, "sigma": 0.05}}, source={"depth_m": {"value": 15, "sigma": 0}}), ""
        )
    )
    rig = [sb.SOURCE_DEPTH, sb.ARRAY_DEPTH, sb.FIRST_OFFSET, sb.SPACING, sb.LOG_DIRECT, sb.at(0, sb.VP)]
    assert prior.sigma[rig] == pytest.approx([0, 0.05, 0.5, 0.02, 0.1151, 2], rel=1e-3)
    assert prior.sigma[[sb.at(2, sb.VP), sb.at(2, sb.DENSITY), sb.at(1, sb.LOSS_P)]].tolist() == [100, 180, 0]
    assert (prior.low[sb.at(1, sb.VP)], prior.high[sb.at(1, sb.VP)]) == (1550, 1950)


def test_only_safe_keys_change_during_a_run():
    config = parse_config(case_b(), "")
    assert changed(config, "inversion.layer1.vp_m_s", (1500, 1600)).inversion.layer[0].vp_m_s.interval == (1500, 1600)
    for key, value, words in (
        ("source.stop_hz", 900, "cannot be changed"),
        ("ctn.pings", 0, "greater than"),
        ("inversion.layer3.vp_m_s", 1600, "no such"),
    ):
        with pytest.raises(BadInput, match=words):
            changed(config, key, value)


def test_a_replay_takes_its_offsets_from_the_headers(shared):
    folder = shared / "real/gathers"
    _, config, _ = opened(folder / "viking-graben-4-shots.sgy", folder / "viking-graben.toml")
    assert config.offsets_m() == pytest.approx(262 + 25 * np.arange(120))
