"""What a study.toml may hold, and the configs of one trial: what is true, and what the processing is told."""

import copy
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator

import configs
from geoacoustics.earth import parameters as sb
from streaming.errors import BadInput
from towline.config.inversion import LOSS_KEYS, Objective, checked_objective
from towline.config.loading import as_written, load_config, parse, parse_config, read_tables
from towline.config.values import Table
from towline.wiring import settings

Written = dict[str, Any]
OneOrMore = BeforeValidator(lambda written: written if isinstance(written, list) else [written])
Name = Annotated[str, Field(pattern=r"^[A-Za-z][\w ,.:-]{0,59}$")]  # nothing that a spreadsheet or a plot would act on
MEASURED = {
    ("source", "depth_m"): sb.SOURCE_DEPTH,
    ("array", "depth_m"): sb.ARRAY_DEPTH,
    ("array", "first_offset_m"): sb.FIRST_OFFSET,
    ("array", "spacing_m"): sb.SPACING,
    ("water", "speed_m_s"): sb.at(0, sb.VP),
    ("water", "density_kg_m3"): sb.at(0, sb.DENSITY),
}
PROPERTIES = {"thickness_m": sb.THICKNESS, "vp_m_s": sb.VP, "vs_m_s": sb.VS, "density_kg_m3": sb.DENSITY}
PROPERTIES |= dict.fromkeys(LOSS_KEYS, sb.LOSS_P)


class Design(Table):
    version: Literal[1] = 1
    survey: str
    trials: Annotated[int, Field(ge=1, le=1_000_000)] = 100
    seed: Annotated[int, Field(ge=0)] = 0
    snr_db: Annotated[list[Annotated[float, Field(ge=-60, le=100)]], OneOrMore, Field(min_length=1)]
    pings: Annotated[list[Annotated[int, Field(ge=1, le=200)]], OneOrMore] = Field(default_factory=list)
    objective: Annotated[list[Annotated[Any, PlainValidator(checked_objective)]], OneOrMore] = Field(
        default_factory=list
    )
    truth: Literal["drawn", "simulation"] = "drawn"
    rig: Literal["exact", "drawn"] = "exact"
    model: Literal["rays", "full-wave"] = "rays"
    layers: Literal["stated", "auto"] = "stated"
    variant: dict[Name, Objective] = Field(default_factory=dict)
    changes: dict[str, Any] = Field(default_factory=dict)

    def objectives(self) -> dict[str, Written]:
        """Keys for [inversion], by the name that the table gives them."""
        plain = {_label(objective): {"objective": objective} for objective in self.objective}
        return plain | {name: as_written(variant) for name, variant in self.variant.items()}

    def points(self) -> Iterator[tuple[float, int]]:
        return ((snr_db, pings) for pings in dict.fromkeys(self.pings) for snr_db in dict.fromkeys(self.snr_db))


def load_design(path: Path) -> tuple[Design, Written]:
    """The design with nothing left to the survey's defaults, and that survey with the design's changes."""
    design = parse(Design, read_tables(path), str(path))
    beside = path.parent / design.survey
    if not beside.is_file() and design.survey not in configs.NAMES:
        raise BadInput(
            f'{path}: survey = "{design.survey}" is neither a config beside it nor a preset, such as "case-b".'
        )
    stated = as_written(load_config(beside if beside.is_file() else configs.preset(design.survey)))
    config = parse_config(merged(stated, design.changes), f"{path}, [changes]")
    if not (config.inversion and config.array and config.array.channels > 1 and not config.streamer):
        raise BadInput(f"{path}: its survey needs an [inversion] table, and one streamer of several hydrophones.")
    if design.truth == "drawn" and config.inversion.layers:
        raise BadInput(f'{path}: its survey has no intervals to draw from. Set truth = "simulation".')
    defaults = {
        "pings": design.pings or [config.ctn.pings],
        "objective": design.objective or [config.inversion.objective] * (not design.variant),
    }
    return design.model_copy(update=defaults), as_written(config)


def merged(base: Written, changes: Written) -> Written:
    tables = {
        key: merged(base[key], new)
        for key, new in changes.items()
        if isinstance(new, dict) and isinstance(base.get(key), dict)
    }
    return copy.deepcopy(base | changes | tables)


def _label(objective: str | dict[str, str]) -> str:
    return objective if isinstance(objective, str) else " ".join(f"{key}:{name}" for key, name in objective.items())


def told(design: Design, survey: Written, pings: int) -> Written:
    """An exact rig also has no heave and even hydrophones, over a half-space that is known and a seabed known to be
    level, if the truth is drawn."""
    written: Written = merged(survey, {"ctn": {"pings": pings}}) | {"stage": [], "navigation": {}}
    if design.rig == "drawn":
        return written
    config = parse_config(written, "the survey")
    assert config.inversion
    for table, key in (*MEASURED, ("inversion", "direct_level_db")):
        if measured := getattr(getattr(config, table), key):
            written[table][key] = {"value": measured.value, "sigma": 0.0}
    for key, stated in vars(config.inversion.halfspace).items() if config.inversion.halfspace else ():
        if key in PROPERTIES and stated and not stated.interval:
            written["inversion"]["halfspace"][key] = {"value": stated.value, "sigma": 0.0}
    written["array"]["sensitivity_sigma_db"] = written["tow"]["heave_m"] = 0.0
    if design.truth == "drawn":
        written["ctn"]["max_slope_deg"] = 0.0
    return written


def true(design: Design, stated: Written, snr_db: float, random: np.random.Generator) -> Written:
    """A config for the simulator: each interval drawn evenly, and each measurement from its prior."""
    config, written = parse_config(stated, "the survey"), copy.deepcopy(stated)
    assert config.inversion
    prior, layout = settings.prior_of(config)
    drawn = prior.clip(prior.mean + prior.sigma * random.standard_normal(len(prior.mean)))
    evenly = settings.searched(prior)
    drawn[evenly] = random.uniform(prior.low[evenly], prior.high[evenly])
    for (table, key), index in MEASURED.items():
        if key in written[table]:
            written[table][key] = float(drawn[index])
    sea = written.setdefault("simulation", {})
    for key in ("source_level_db", "noise_level_db"):
        sea.pop(key, None)
    sea |= {"seed": int(random.integers(2**62)), "snr_db": snr_db, "pings": config.ctn.pings, "pace": 0.0}
    sea |= {"model": design.model, "direct_level_db": float(drawn[sb.LOG_DIRECT] / sb.NEPER_PER_DB)}
    sea["heave_m"] = config.tow.heave_m * np.sqrt(2).item()
    if design.truth == "drawn":
        tables = [*stated["inversion"]["layer"], stated["inversion"]["halfspace"]]
        *sea["layer"], sea["halfspace"] = (
            {key: float(row[PROPERTIES[key]]) for key in table if key in PROPERTIES}
            for table, row in zip(tables, sb.media(drawn)[1:], strict=True)
        )
        if "water_depth_m" in sea:
            sea["water_depth_m"] = sea["water_depth_m"][0][1]
    gains_db = config.array.sensitivity_sigma_db * random.standard_normal(len(layout.elements)) if config.array else 0
    written["array"]["gain_db"] = np.add(written["array"]["gain_db"], gains_db).tolist()
    written["device"]["kind"] = "simulator"
    return written
