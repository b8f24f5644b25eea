//! The likelihood's maps, and its values over the sky.

use super::*;

fn settings(backend: Backend, band_hz: [f64; 2], resolution_hz: f64) -> SearchSettings {
    let mut settings = SearchSettings::default();
    (settings.backend, settings.nside, settings.noise) = (backend, 16, Some(Noise::Model));
    (settings.band_hz, settings.resolutions_hz) = (Some(band_hz), Some(vec![resolution_hz]));
    settings
}

fn highest(values: impl Iterator<Item = f64>) -> (usize, f64) {
    let known = values.enumerate().filter(|own| own.1.is_finite());
    known.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap()
}

#[test]
fn a_waves_pixels_have_its_snr_and_its_direction_on_both_backends() {
    let truth = Direction {
        theta: 1.0,
        phi: 2.0,
    };
    for (name, frequency_hz, band_hz) in [
        ("minigrail", 2824.0, [2784.0, 2864.0]),
        ("H1,L1,V1", 120.0, [80.0, 160.0]),
    ] {
        let detector = Detector::load(name).unwrap();
        let series = record(
            &detector,
            6.0,
            vec![burst(InjectionKind::Wave, frequency_hz, 0.035, 3.0, 300.0)],
        );
        let recording = Recording::from_series(series).unwrap();
        let around = (
            Span::new(START + 2.6, START + 3.4),
            [frequency_hz - 24.0, frequency_hz + 24.0],
        );
        let on = |backend| -> Result<_> {
            let own = settings(backend, band_hz, 8.0);
            let map = likelihood_maps(&recording, &detector, &own, None, &Silent)?.remove(0);
            Ok((
                map,
                sky_likelihood(&recording, &detector, &own, around, 8.0, &Silent)?,
            ))
        };
        let (map, sky) = on(Backend::Cpu).unwrap();
        let (index, most) = highest(map.likelihood.iter().map(|&value| value.into()));
        assert_eq!(map.frequencies_hz[index / map.times.len()], frequency_hz);
        assert_eq!(map.times[index % map.times.len()], START + 3.0);
        assert!((most / 9e4 - 0.9).abs() < 0.12, "{most}");
        assert!(
            !map.likelihood
                .iter()
                .zip(&map.energy)
                .any(|(own, all)| *own > 1.001 * all)
        );
        assert!(map.energy[0].is_nan() && map.direction(0).is_none());

        let (best, most) = highest(sky.likelihood.iter().copied());
        assert!(
            (most / 18e4 - 1.0).abs() < 0.1 && (1.0..1.2).contains(&(sky.energy / most)),
            "{most} {}",
            sky.energy
        );
        if name == "minigrail" {
            assert!(map.direction(index).unwrap().angle_to(truth) < 0.1);
            assert!(sky.direction(best).unwrap().axis_angle_to(truth) < 0.1);
        }
        let (other_map, other_sky) = match on(Backend::Gpu) {
            Err(error) => return common::needs::skip_without_gpu(error),
            Ok(both) => both,
        };
        assert!(
            !(map.likelihood.iter().zip(&other_map.likelihood))
                .any(|(a, b)| (a - b).abs() > 1e-3 * a)
        );
        assert!(
            (sky.likelihood.iter().zip(&other_sky.likelihood))
                .all(|(a, b)| (a - b).abs() < 1e-3 * a)
        );
    }
}

#[test]
fn the_shortcut_saves_the_energies_that_the_full_sky_does() {
    let dir = tempfile::tempdir().unwrap();
    common::run(dir.path(), "simulate --duration 4 --out run.h5");
    let [mut full_sky, scalar] = ["full-sky", "scalar"].map(|method| {
        common::run(
            dir.path(),
            &format!("search run.h5 --save-maps --nside 2 --method {method} --out {method}"),
        );
        common::tree(&dir.path().join(method).join("maps"))
    });
    full_sky.retain(|name, _| name.ends_with("-energy.npy"));
    common::assert_same_files(&full_sky, &scalar);
}
