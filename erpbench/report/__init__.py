"""Figures, tables and HTML, from stored results alone.

Each figure function takes what its verb returned, or the folder that the verb wrote.
"""

from .measure.conditions import condition_waveforms, effect_sizes, paired_values
from .measure.evidence import (
    against_covariate,
    hidden_shifts,
    measure_correlations,
    reaction_time_correlations,
    split_half_reliability,
)
from .measure.waves import erp_images, gam_smooths, realigned_waveforms
from .rerp.figures import (
    rerp_coefficients,
    rerp_coupling,
    rerp_curves,
    rerp_maps,
    rerp_predictions,
    rerp_waveforms,
)
from .run.curves import against_parameter, against_snr
from .run.heatmaps import power, variants
from .run.rankings import accuracy_against_time, estimated_against_true, grand_averages, ranking
from .run.realism import background_realism
from .write import write_report

__all__ = [
    "accuracy_against_time",
    "against_covariate",
    "against_parameter",
    "against_snr",
    "background_realism",
    "condition_waveforms",
    "effect_sizes",
    "erp_images",
    "estimated_against_true",
    "gam_smooths",
    "grand_averages",
    "hidden_shifts",
    "measure_correlations",
    "paired_values",
    "power",
    "ranking",
    "reaction_time_correlations",
    "realigned_waveforms",
    "rerp_coefficients",
    "rerp_coupling",
    "rerp_curves",
    "rerp_maps",
    "rerp_predictions",
    "rerp_waveforms",
    "split_half_reliability",
    "variants",
    "write_report",
]
