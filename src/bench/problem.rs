//! Scans shaped like a search's, on noise, with a built-in detector's real matrices.

use std::sync::Arc;

use nalgebra::DMatrix;

use crate::Result;
use crate::compute::sky_response;
use crate::detector::Detector;
use crate::sky::{Effort, Layer, SkyResponse};

/// A sphere's resolutions: 512 Hz of band, cut into 2 to 512 layers.
const RESOLUTIONS: std::ops::RangeInclusive<u32> = 1..=9;
const SPHERE_BAND_HZ: [f64; 2] = [2560.0, 3072.0];

/// A detector on a grid.
pub(crate) struct Sky {
    detector: Detector,
    pub response: Arc<SkyResponse>,
}

impl Sky {
    pub(crate) fn new(detector: &str, nside: u32) -> Result<Self> {
        let detector = Detector::load(detector)?;
        let regulator = detector.lone_sphere().map_or(0.02, |_| 0.0);
        let response = sky_response(&detector, nside, regulator)?;
        Ok(Self {
            detector,
            response: Arc::new(response),
        })
    }

    /// A layer of `pixels` noise pixels, with taps `tap_step_s` apart that cover every delay.
    pub(crate) fn layer(
        &self,
        frequency_hz: f64,
        tap_step_s: f64,
        pixels: usize,
        seed: u64,
    ) -> Layer {
        let channels = self.response.channels();
        let mut whitener = DMatrix::zeros(channels, channels);
        for (member, site) in self.detector.members().iter().zip(self.response.sites()) {
            let shape = (site.len(), site.len());
            let noise = member
                .strain_noise(frequency_hz)
                .view((0, 0), shape)
                .into_owned();
            let root = noise
                .cholesky()
                .expect("a built-in detector has noise")
                .unpack();
            let mut block = whitener.view_mut((site.start, site.start), shape);
            block.fill_with_identity();
            root.solve_lower_triangular_mut(&mut block);
        }
        let reach = |site| (self.detector.max_delay_s(0, site) / tap_step_s).round() as usize;
        let layer = Layer {
            frequency_hz,
            whitener: whitener.transpose().as_slice().to_vec(),
            tap_step_s,
            reach: (0..self.response.sites().len()).map(reach).collect(),
            pixels: Vec::new(),
        };
        layer.with_noise(&self.response, pixels, seed)
    }
}

/// One call of a scanner.
#[derive(Clone)]
pub(crate) struct Problem {
    pub name: &'static str,
    pub response: Arc<SkyResponse>,
    pub layers: Vec<Layer>,
    pub effort: Effort,
    /// The length of recording that gives this much work, where that is fixed.
    pub data_s: Option<f64>,
}

impl Problem {
    /// Every pixel of a stretch, and every direction.
    pub(crate) fn exhaustive_sphere() -> Result<Self> {
        const BLOCK_S: usize = 48;
        let sky = Sky::new("minigrail", 32)?;
        let layers = sphere_layers(&sky, |width_hz| BLOCK_S * width_hz);
        Ok(Self {
            name: "sphere, exhaustive",
            response: sky.response,
            layers,
            effort: Effort::BruteForce,
            data_s: Some(BLOCK_S as f64),
        })
    }

    /// Pixels of three interferometers, in layers from 1 to 256 Hz wide.
    pub(crate) fn network() -> Result<Self> {
        let sky = Sky::new("H1,L1,V1", 32)?;
        let layers = (0..126).map(|index| {
            let width_hz = f64::from(1 << (index % 9));
            sky.layer(40.0 + 7.0 * index as f64, 0.25 / width_hz, 32, index)
        });
        Ok(Self {
            name: "H1,L1,V1",
            layers: layers.collect(),
            response: sky.response,
            effort: Effort::Exhaustive,
            data_s: None,
        })
    }

    pub(crate) fn pixels(&self) -> usize {
        self.layers
            .iter()
            .map(|layer| layer.len(&self.response))
            .sum()
    }

    pub(crate) fn pixel_directions(&self) -> u64 {
        self.pixels() as u64 * self.response.grid().len() as u64
    }

    /// The first pixels of evenly spread layers: about `pixel_directions` of work.
    pub(crate) fn sample(&self, pixel_directions: usize) -> Self {
        let wanted = (pixel_directions / self.response.grid().len()).max(1);
        let each = (self.pixels() / self.layers.len()).clamp(1, 48);
        // Setting up a layer costs about as much as eight pixels.
        let step = (self.layers.len() * (each + 8)).div_ceil(wanted);
        let layers = self.layers.iter().step_by(step).map(|layer| {
            let mut layer = layer.clone();
            layer.pixels.truncate(each * layer.stride(&self.response));
            layer
        });
        Self {
            response: self.response.clone(),
            layers: layers.collect(),
            data_s: None,
            ..*self
        }
    }
}

/// The layers of every resolution. `pixels` gives their length from their width in hertz.
fn sphere_layers(sky: &Sky, pixels: impl Fn(usize) -> usize) -> Vec<Layer> {
    let [low_hz, high_hz] = SPHERE_BAND_HZ;
    let mut layers = Vec::new();
    for count in RESOLUTIONS.map(|level| 1 << level) {
        let width_hz = (high_hz - low_hz) / f64::from(count);
        for index in 0..count {
            let frequency_hz = low_hz + (f64::from(index) + 0.5) * width_hz;
            layers.push(sky.layer(
                frequency_hz,
                1.0,
                pixels(width_hz as usize),
                layers.len() as u64,
            ));
        }
    }
    layers
}
