//! Which settings a user chose, and which were left to their defaults.
//!
//! Defaults belong to a ranking, and change with it. So two releases run the same search if they
//! agree in the settings that were chosen, whatever each filled in for the rest.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::statistics::chi_squared_quantile;
use crate::{Backend, Method, SearchSettings};

/// Keys of [`SearchSettings`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Chosen(BTreeSet<String>);

/// The keys of a search or a campaign that `run.json` has only if they were given.
#[rustfmt::skip]
pub(crate) const OPTIONAL: &[&str] = &[
    "follow_up", "polarisation", "theta", "phi", "ra", "dec", "radius", "sky_map_sha256", "window", "multi_order",
    "vetoes", "in_volume", "calibration_amplitude", "calibration_phase", "lowest_false_alarm_rate", "tilted_blocks", "scan",
    "rate", "snr_range", "snr_index", "offset_s",
];

/// `settings` without those that change no result.
pub(crate) fn deciding(settings: &SearchSettings) -> SearchSettings {
    SearchSettings {
        backend: Backend::default(),
        gpu: None,
        exhaustive: false,
        // Its checksum stands for it.
        sky_map: None,
        ..settings.clone()
    }
}

impl Chosen {
    /// From settings whose defaults are not yet filled in.
    pub(crate) fn of(given: &SearchSettings) -> Self {
        Self::apart_from(given, &json!(SearchSettings::default()))
    }

    /// Release 0.1.0 stored only the `filled` settings, with the description of the `detector`.
    pub(crate) fn in_first_release(filled: &SearchSettings, detector: &Value) -> Self {
        Self::apart_from(filled, &first_defaults(filled, detector))
    }

    fn apart_from(settings: &SearchSettings, defaults: &Value) -> Self {
        let (settings, mut keys) = (json!(deciding(settings)), BTreeSet::new());
        for (key, default) in defaults.as_object().into_iter().flatten() {
            let same = match default.as_object() {
                Some(table) => table.iter().all(|(name, v)| settings[key][name] == *v),
                None => settings[key] == *default,
            };
            keys.extend((!same).then(|| key.clone()));
        }
        Self(keys)
    }

    pub(crate) fn has(&self, key: &str) -> bool {
        self.0.contains(key)
    }

    pub(crate) fn with(mut self, other: &Self) -> Self {
        self.0.extend(other.0.iter().cloned());
        self
    }

    /// The other keys, as `settings.KEY`.
    pub(crate) fn defaults(&self) -> Vec<String> {
        let all = json!(SearchSettings::default());
        let keys = all.as_object().into_iter().flat_map(|all| all.keys());
        let others = keys.filter(|key| !self.has(key));
        others.map(|key| format!("settings.{key}")).collect()
    }
}

/// What release 0.1.0 filled in for `detector`, with the method and the band of `filled`.
fn first_defaults(filled: &SearchSettings, detector: &Value) -> Value {
    let members = detector["members"]
        .as_array()
        .map_or(&[][..], Vec::as_slice);
    let spheres: Vec<_> = members.iter().filter(|m| m["kind"] == "sphere").collect();
    let (count, network) = (members.len() as f64, detector["network"] == true);
    let edges =
        |end: usize| (members.iter()).filter_map(move |m| m["values"]["band_hz"][end].as_f64());
    let widest = json!([edges(0).reduce(f64::min), edges(1).reduce(f64::max)]);
    let width_hz = filled.band_hz.map_or(0.0, |[low, high]| high - low);
    let spacings_hz = (if network { 1..=7 } else { 0..=8 }).map(|level| f64::from(1 << level));

    let energy = 2.0 * (count + 4.0 * spheres.len() as f64) + 0.5 * (count - 1.0);
    let freedom = match filled.method {
        Method::FullSky if network => (energy - 0.9).min(4.3 + 0.7 * count),
        Method::FullSky => 7.3,
        _ => energy,
    };
    let [pixel, cluster] = (if network { [1e-4, 5e-7] } else { [2e-4, 4e-5] })
        .map(|chance| (10.0 * chi_squared_quantile(chance, freedom)).round() / 10.0);
    json!({
        "method": "full-sky",
        "nside": 32,
        "noise": if network { "estimate" } else { "model" },
        "band_hz": spheres.first().map_or(&widest, |sphere| &sphere["values"]["band_hz"]),
        "resolutions_hz": spacings_hz.filter(|hz| 2.0 * hz <= width_hz).collect::<Vec<_>>(),
        "pixel_threshold": pixel,
        "cluster_threshold": cluster,
        "threshold": match filled.method {
            Method::Paper => 7.0,
            _ if network => (70.0 + 5.0 * (count - 2.0).min(2.0)) / 10.0,
            _ => 7.2,
        },
        "calibration_uncertainty": 0.01,
        "min_null_p": 0.02,
        "min_witness_p": 0.005,
        "min_correlation": 0.7,
        "min_subnetwork_snr": 3.0,
        "regulator": 0.1,
        "slides": 100,
        "gate_snr": if network { 1000.0 } else { 3000.0 },
        "segments": null,
        "vetoes": [],
        "paper": {
            "filter_length": 60,
            "resolution_hz": 8.0,
            "pixel_fraction": 0.01,
            "max_r": 0.05,
            "max_delta_rad": 0.2,
        },
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_releases_defaults_are_told_from_what_its_commands_chose() {
        let fixtures =
            std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/0.1.0");
        for (folder, pointer, keys) in [
            ("search-finished", "/settings", ""),
            ("network-finished", "/settings", "slides"),
            (
                "maps-finished",
                "/settings",
                "band_hz nside resolutions_hz slides threshold",
            ),
            ("campaign-finished", "/methods/scalar/settings", "method"),
        ] {
            let text = std::fs::read(fixtures.join(folder).join("run.json")).unwrap();
            let record: Value = serde_json::from_slice(&text).unwrap();
            let settings = SearchSettings::deserialize(record.pointer(pointer).unwrap()).unwrap();
            assert_eq!(
                Chosen::in_first_release(&settings, &record["detector"]),
                Chosen(keys.split_whitespace().map(String::from).collect())
            );
        }
    }
}
