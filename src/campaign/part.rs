//! What one unit of work leaves behind.

use serde::{Deserialize, Serialize};

use super::waveform::Likeness;
use crate::condition::Whitener;
pub(super) use crate::search::Cost;
use crate::{Burst, Detector, Direction, Event, GpsTime, Rejection};

/// What a unit was.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) enum Task {
    #[default]
    Background,
    Tilted {
        blocks: usize,
    },
    /// From the trial `first` on.
    Trials {
        seed: u64,
        point: usize,
        first: usize,
    },
}

/// The results of one unit.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Part {
    pub(super) task: Task,
    pub(super) trials: Vec<Trial>,
    /// One for each method.
    pub(super) searches: Vec<Searched>,
    /// The whole unit, with making the noise and the injections.
    pub(super) cost: Cost,
    /// The backend and its adapter, if a method scans the sky.
    pub(super) scanner: Option<(crate::Backend, String)>,
    pub(super) model_mismatch: bool,
}

/// What one method did in a unit.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Searched {
    /// With time slides, their sum.
    pub(super) duration_s: f64,
    /// The part of it in which the events that are not `echoed` were sought.
    pub(super) thorough_s: f64,
    /// Events of noise alone, each with the number of its block in the unit.
    pub(super) background: Vec<(usize, Found)>,
    /// The log evidence of each of that noise's candidates, likewise.
    pub(super) evidence: Vec<(usize, f64)>,
    /// The candidates of tilted noise that have some evidence from a tilted tile.
    pub(super) weighted: Vec<Weighted>,
    /// Blocks with too many candidates to reconstruct them all.
    pub(super) crowded: usize,
    pub(super) cost: Cost,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Weighted {
    pub(super) block: usize,
    /// What it adds to its block's estimate of a rate.
    pub(super) rate_hz: f64,
    pub(super) log_evidence: f64,
    /// Its event, if that reaches the floor.
    pub(super) found: Option<Found>,
}

/// One injection, and what each method made of it.
#[derive(Serialize, Deserialize)]
pub(super) struct Trial {
    pub(super) truth: Truth,
    pub(super) outcomes: Vec<Outcome>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Truth {
    pub(super) time: GpsTime,
    pub(super) snr: f64,
    pub(super) hrss: f64,
    pub(super) frequency_hz: Option<f64>,
    pub(super) width_s: Option<f64>,
    pub(super) direction: Option<Direction>,
    pub(super) psi: Option<f64>,
    pub(super) ellipticity: Option<f64>,
    /// The member that a glitch hit.
    pub(super) detector: Option<String>,
    pub(super) transducer: Option<u8>,
    /// Only for the trials whose spectra stand for a population, in its range.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) rms_frequency_hz: Option<f64>,
}

impl Truth {
    pub(super) fn of(burst: &Burst) -> Self {
        let injection = &burst.injection;
        Self {
            time: burst.time,
            snr: burst.snr,
            hrss: burst.hrss,
            frequency_hz: injection.waveform.frequency_hz(),
            width_s: injection.waveform.width_s(),
            direction: burst.direction,
            psi: burst.direction.map(|_| injection.psi),
            ellipticity: burst.direction.map(|_| injection.ellipticity),
            detector: injection.detector.clone(),
            transducer: injection.transducer,
            rms_frequency_hz: None,
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Outcome {
    pub(super) found: Option<Found>,
    /// That of the best candidate at its time, whatever became of it.
    pub(super) log_evidence: Option<f64>,
    /// The events above the threshold around the injection. More than one means that it was split.
    pub(super) events: usize,
}

/// The numbers that a campaign keeps of an event. JSON has no NaN, so that is `None` too.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Found {
    pub(super) statistic: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) rejection: Option<Rejection>,
    /// It is of the kind that far time slides count.
    pub(super) echoed: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) log_evidence: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) peak_pixel: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) frequency_hz: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) snr: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) hrss: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) signal_energy: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) theta: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) phi: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) r: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) delta: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) null_p: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) witness_p: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) correlation: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) time_error_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) direction_error: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) determinant_error: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) credible_level: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) area_50_deg2: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) area_90_deg2: Option<f64>,
    /// That of the smallest credible region that holds the truth.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) searched_area_deg2: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) polarisations: Option<crate::PolarisationEvidence>,
    /// See [`Likeness`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) overlap: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) band_coverage: Option<f64>,
}

impl Found {
    pub(super) fn of(event: &Event) -> Self {
        let sphere = event.sphere.as_ref();
        Self {
            statistic: event.statistic,
            rejection: event.rejection,
            log_evidence: event.log_evidence,
            peak_pixel: Some(event.peak_pixel),
            frequency_hz: Some(event.frequency_hz),
            snr: Some(event.snr),
            hrss: Some(event.hrss),
            signal_energy: Some(event.signal_energy),
            theta: Some(event.direction.theta),
            phi: Some(event.direction.phi),
            r: sphere.map(|tests| tests.r),
            delta: sphere.and_then(|tests| tests.delta),
            null_p: sphere.map(|tests| tests.null_p),
            witness_p: (sphere.and_then(|tests| tests.witness_p))
                .or_else(|| event.network.as_ref()?.witness_p),
            polarisations: event.polarisations,
            correlation: event.network.as_ref().map(|tests| tests.correlation),
            area_50_deg2: event.areas_deg2.map(|areas| areas.0),
            area_90_deg2: event.areas_deg2.map(|areas| areas.1),
            ..Self::default()
        }
    }

    /// With its errors from the truth. One site cannot tell a direction from its opposite.
    pub(super) fn matched(
        event: &Event,
        burst: &Burst,
        detector: &Detector,
        whitener: &Whitener,
    ) -> Self {
        let likeness = Likeness::of(event, burst, detector, whitener);
        let error = |found: Direction| {
            burst.direction.map(|truth| match detector.stands_alone() {
                true => truth.axis_angle_to(found),
                false => truth.angle_to(found),
            })
        };
        let determinant = event
            .sphere
            .as_ref()
            .and_then(|tests| tests.determinant_direction);
        let map = event.sky_map.as_ref().zip(burst.direction);
        Self {
            time_error_s: Some(event.time - burst.time),
            direction_error: error(event.direction),
            determinant_error: determinant.and_then(error),
            credible_level: map.map(|(map, truth)| map.credible_level(truth)),
            searched_area_deg2: map.map(|(map, truth)| map.searched_area_deg2(truth)),
            overlap: likeness.as_ref().map(|own| own.overlap),
            band_coverage: likeness.map(|own| own.coverage),
            ..Self::of(event)
        }
    }

    pub(super) fn is_accepted(&self) -> bool {
        self.rejection.is_none()
    }

    pub(super) fn passes_vetoes(&self) -> bool {
        matches!(self.rejection, None | Some(Rejection::Weak))
    }
}
