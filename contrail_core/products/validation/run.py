"""From the observed minutes, with what each model says of them, to the models' scores."""

import pandas as pd

from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.products.validation.breakdowns import score_models
from contrail_core.products.validation.predictions import match_predictions
from contrail_core.products.validation.results import ValidationResults

_FACTS = (
    *("flight_id", "icao24", "callsign", "aircraft_type", "time", "end_time", "longitude", "latitude", "altitude"),
    *("length_km", "frames_watched", "observed", "confidence", "air_temperature", "rhi_raw", "rhi_corrected"),
)
_MODELS = ("schmidt_appleman", "ice_supersaturated_raw", "ice_supersaturated_corrected", "cocip")


def score_stretches(
    stretches: pd.DataFrame, own_models: pd.DataFrame, weather_name: str, settings: Settings, ledger: Ledger
) -> tuple[ValidationResults, pd.DataFrame]:
    """The scores, and the stretches with a column for each model that was scored.

    `stretches` come from `predict_stretches`, and `own_models` from `read_predictions`.
    """
    # Where two runs tell of one minute, a contrail that either saw holds.
    stretches = stretches.sort_values(["flight_id", "time", "observed"])
    stretches = stretches.drop_duplicates(["flight_id", "time"], keep="last", ignore_index=True)
    if not stretches["observed"].any():
        ledger.warn("No contrail was observed on any watched stretch, so hit rates are undefined.")
    models = [model for model in _MODELS if model in stretches and stretches[model].notna().any()]
    if not models and not len(own_models):
        cause = "has no humidity along the flights, and every model needs it."
        raise InputError(weather_name, cause, "Add specific or relative humidity, or give --predictions.")
    for name, rows in own_models.groupby("model", sort=False):
        models.append(f"own_{name}" if name in (*_FACTS, *_MODELS) else name)
        stretches[models[-1]] = match_predictions(stretches, rows, settings.validation, ledger)
    return score_models(stretches, models, settings.validation), stretches[[*_FACTS, *models]]
