"""The inversion stage that a config calls for."""

from geoacoustics.earth import parameters as sb
from geoacoustics.inversion.ray_fit.refinement import ObjectiveSettings
from processors.inversion import InversionSettings, RunningInversion, Sounding
from processors.survey import Survey
from towline.config.inversion import OBJECTIVE_KEYS
from towline.config.schema import Config
from towline.wiring.settings import prior_of

QUANTITIES = dict(zip(OBJECTIVE_KEYS[1:], (sb.THICKNESS, sb.VP, sb.VS, sb.DENSITY, sb.LOSS_P), strict=True))


def inversion_stage(config: Config, survey: Survey) -> RunningInversion | Sounding:
    if len(config.offsets_m()) == 1:
        return Sounding(survey, "One hydrophone has no moveout")
    if config.inversion is None:
        return Sounding(survey, "There is no [inversion] table")
    return RunningInversion(inversion_settings(config), survey)


def inversion_settings(config: Config) -> InversionSettings:
    table = config.inversion
    assert table and config.source
    return InversionSettings(
        *prior_of(config),
        measured_pulse=config.source.pulse == "file",
        objectives={QUANTITIES[key]: name for key, name in table.objectives().items()},
        objective_settings=ObjectiveSettings(table.p, table.epsilon, config.subspace_hz(), table.reads_raw()),
    )
