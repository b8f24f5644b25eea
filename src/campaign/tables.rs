//! The names of a campaign's tables, and of the columns that several have or that are read back.

use crate::store::table::names;

names! {
    TRIALS = "trials.csv",
    BACKGROUND = "background.csv",
    EFFICIENCY = "efficiency.csv",
    SENSITIVITY = "sensitivity.csv",
    ROC = "roc.csv",
    ROC_SENSITIVITY = "roc-sensitivity.csv",
    COMPARISON = "comparison.csv",
    ROC_GLITCH = "roc-glitch.csv",
    GLITCH_REJECTION = "glitch-rejection.csv",
    ROC_DELTA = "roc-delta.csv",
    RECONSTRUCTION = "reconstruction.csv",
    PAPER_TABLES = "paper-tables.csv",
    COVERAGE = "coverage.csv",
    COST = "cost.csv",
    REACH = "reach.csv",
}

/// Everything that a campaign writes.
pub(crate) const FILES: [&str; 15] = [
    TRIALS,
    BACKGROUND,
    EFFICIENCY,
    SENSITIVITY,
    ROC,
    ROC_SENSITIVITY,
    COMPARISON,
    ROC_GLITCH,
    GLITCH_REJECTION,
    ROC_DELTA,
    RECONSTRUCTION,
    PAPER_TABLES,
    COVERAGE,
    COST,
    REACH,
];

pub(crate) mod column {
    // An event's own numbers are named as in `events.csv`.
    pub(crate) use crate::search::table::column::*;

    super::names! {
        POPULATION = "population",
        KIND = "kind",
        LADDER = "ladder",
        AMPLITUDE = "amplitude",
        METHOD = "method",
        STAGE = "stage",
        TRIALS = "trials",
        TRIGGERED = "triggered",
        PASSES_VETOES = "passes_vetoes",
        ECHOED = "echoed",
        EFFICIENCY = "efficiency",
        EVIDENCE = "evidence",
        RANKING = "ranking",
        BACKGROUND_EVENTS = "background_events",
        AMPLITUDE_50 = "amplitude_50",
        AMPLITUDE_90 = "amplitude_90",
        AGAINST = "against",
        RATIO_50 = "ratio_50",
        RATIO_90 = "ratio_90",
        WAVES = "waves",
        GLITCHES = "glitches",
        TEST = "test",
        CUT = "cut",
        WAVE_EFFICIENCY = "wave_efficiency",
        GLITCH_EFFICIENCY = "glitch_efficiency",
        DIRECTION_ERROR = "direction_error",
        DETERMINANT_ERROR = "determinant_error",
        DIRECTION_ERROR_MEDIAN = "direction_error_median",
        DIRECTION_ERROR_90 = "direction_error_90",
        WITH_DETERMINANT = "with_determinant",
        CREDIBLE_LEVEL = "credible_level",
        MAPS = "maps",
        COVERAGE = "coverage",
        HRSS_50 = "hrss_50",
        ENERGY = "energy",
        RANGE = "range_mpc",
        RATE_DENSITY_LIMIT = "rate_limit_per_mpc3_year",
        TASK = "task",
        SEARCHED_S = "searched_s",
        CPU_S = "cpu_s",
        CPU_S_EACH = "cpu_s_each",
        // The endings of a mean and of a standard deviation.
        MEAN = "_mean",
        STD = "_std",
    }
}
