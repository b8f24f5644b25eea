use std::f64::consts::{FRAC_PI_4, PI, TAU};

use nalgebra::DVector;
use proptest::prelude::*;

mod measured;
mod polarisations;

use super::strain::ModeChannels;
use super::*;

fn numbers(csv: &str) -> Vec<Vec<f64>> {
    let row = |line: &str| line.split(',').map(|cell| cell.parse().unwrap()).collect();
    csv.lines().skip(1).map(row).collect()
}

pub(crate) fn from_text(text: &str) -> Result<Detector> {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("detector.toml");
    std::fs::write(&path, format!("format = 1\n{text}")).unwrap();
    Detector::load(path.to_str().unwrap())
}

fn minigrail_with(text: &str) -> Sphere {
    let detector = from_text(&format!("base = 'minigrail'\n{text}")).unwrap();
    detector.modelled_sphere().clone()
}

const SITE: &str = "site = { latitude_deg = 52, longitude_deg = 4.5 }
orientation.x_azimuth_deg = 30\n";

fn extra_transducer(number: usize, theta_deg: f64, phi_deg: f64) -> String {
    format!(
        "[transducers.{number}]\ntheta_deg = {theta_deg}\nphi_deg = {phi_deg}\n\
         frequency_hz = 2855\nmass_kg = 0.2\nresistance_ohm = 0.1\ncapacitance_f = 1e-9\n"
    )
}

/// Five, six and eight transducers, with each inversion.
fn layouts() -> Vec<Sphere> {
    let eight = extra_transducer(6, 120.0, 20.0) + &extra_transducer(10, 10.0, 200.0);
    let pseudo = "inversion = 'pseudo-inverse'\n";
    [
        "without = ['transducers.2']",
        "",
        pseudo,
        &format!("{pseudo}without = ['modes.scalar']"),
        &eight,
        &format!("{pseudo}{eight}"),
    ]
    .map(minigrail_with)
    .into()
}

#[test]
fn matrices_match_the_independent_model() {
    let sphere = minigrail_with("");
    for row in numbers(include_str!("../../tests/data/matrices.csv")) {
        let at = (row[1] as usize, row[2] as usize);
        let response = sphere.response(row[0])[at] / C64::new(row[3], row[4]);
        let noise = sphere.current_noise(row[0])[at] / C64::new(row[5], row[6]);
        assert!((response - 1.0).norm() < 1e-6, "{row:?}: {response}");
        assert!((noise - 1.0).norm() < 1e-6, "{row:?}: {noise}");
    }
    for row in numbers(include_str!("../../tests/data/mode-noise.csv")) {
        let noise = sphere.all_mode_channels(row[0]).noise;
        for (mode, expected) in row[1..].iter().enumerate() {
            assert!((noise[(mode, mode)].re.sqrt() / expected - 1.0).abs() < 1e-6);
        }
    }
}

/// The currents per unit force from the paper's four equations, with nothing eliminated.
fn direct_gains(sphere: &Sphere, f_hz: f64) -> DMatrix<C64> {
    let (w, i) = (TAU * f_hz, C64::I);
    let mut z = DMatrix::<C64>::zeros(48, 48);
    let mut a = DMatrix::<C64>::identity(48, 48);
    for (n, mode) in sphere.modes.iter().enumerate() {
        z[(n, n)] = mode.omega.powi(2) - w * w + i * mode.omega * w / mode.quality_factor;
    }
    for (k, t) in sphere.readouts.iter().enumerate() {
        let (q, j, s) = (30 + k, 36 + k, 42 + k);
        let (own, field) = (TAU * t.frequency_hz, t.electric_field_v_per_m);
        let spring = own * own + i * own * w / t.quality_factor;
        for n in 0..30 {
            let shape = sphere.shapes[(k, n)];
            z[(n, q)] = -shape * spring * t.mass_kg / 1149.0;
            z[(n, j)] = shape * i * field / (1149.0 * w);
            z[(q, n)] = (-w * w * shape).into();
            a[(n, q)] = (-shape * t.mass_kg / 1149.0).into();
        }
        z[(q, q)] = spring - w * w;
        z[(q, j)] = -i * field / (t.mass_kg * w);
        z[(j, q)] = field.into();
        z[(j, j)] = t.resistance_ohm + i * (w * 0.3595 - 1.0 / (w * t.capacitance_f));
        z[(j, s)] = -i * w * 6.95e-4;
        z[(s, j)] = -i * w * 6.95e-4;
        z[(s, s)] = i * w * 3.8e-6;
    }
    z.lu().solve(&a).unwrap().rows(42, 6).into_owned()
}

#[test]
fn elimination_agrees_with_the_whole_system() {
    let sphere = minigrail_with("");
    for f_hz in [100.0, 2600.0, 2741.0, 2825.0, 3890.0, 5300.0] {
        let (direct, gains) = (direct_gains(&sphere, f_hz), sphere.gains(f_hz));
        for (first, ours) in [(0, gains.modes), (30, gains.kicks), (36, gains.volts)] {
            let error = (direct.columns(first, ours.ncols()) - &ours).norm() / ours.norm();
            assert!(error < 1e-9, "{f_hz} Hz, column {first}: {error}");
        }
    }
}

/// Fᵀ S⁻¹ F for each polarisation, over all six channels.
fn weights(detector: &Detector, direction: Direction, f_hz: f64) -> [f64; 2] {
    let mut patterns = [[0.0; 2]; 6];
    detector.patterns(direction, &mut patterns[..5]);
    let sphere = detector.modelled_sphere();
    let weight = matrices::inverse(sphere.all_mode_channels(f_hz).noise);
    [0, 1].map(|p| {
        let pattern = DVector::from_fn(6, |n, _| C64::from(patterns[n][p]));
        pattern.dotc(&(&weight * &pattern)).re
    })
}

#[test]
fn the_papers_injection_has_the_papers_snr() {
    let detector = Detector::load("minigrail").unwrap();
    let direction = Direction {
        theta: 54.736_f64.to_radians(),
        phi: FRAC_PI_4,
    };
    let (mut sums, mut energy) = ([0.0; 2], 0.0);
    for offset_hz in (-60..=60).map(|step| 0.25 * f64::from(step)) {
        let power = (-(TAU * offset_hz * 0.05).powi(2)).exp();
        let weights = weights(&detector, direction, 2825.0 + offset_hz);
        sums = [0, 1].map(|p| sums[p] + power * weights[p]);
        energy += power;
    }
    let [plus, cross] = sums.map(|sum| 1e-20 * (sum / energy).sqrt());
    assert!((plus - 52.284).abs() < 0.002, "{plus}");
    assert!((cross - 58.43).abs() < 0.005, "{cross}");
}

#[test]
fn every_layout_recovers_the_quadrupole_and_is_smooth() {
    for (index, sphere) in layouts().iter().enumerate() {
        let at = |step: i32| sphere.all_mode_channels(2600.0 + 0.25 * f64::from(step));
        let (mut before, mut here) = (at(-1), at(0));
        for step in 0..1700 {
            let response = sphere.response(2600.0 + 0.25 * f64::from(step));
            let identity = DMatrix::identity(here.unmix.nrows(), 5);
            assert!((&here.unmix * response.columns(0, 5) - identity).norm() < 1e-7);
            let after = at(step + 1);
            let bend = (&before.unmix + &after.unmix).unscale(2.0) - &here.unmix;
            let bend = bend.norm() / here.unmix.norm();
            assert!(bend < 5e-3, "layout {index}, step {step}: {bend}");
            (before, here) = (here, after);
        }
    }
}

#[test]
fn the_pseudo_inverse_is_the_least_squares_solution() {
    let layouts = layouts();
    for sphere in [2, 3, 5].map(|index| &layouts[index]) {
        let response = sphere.response(2800.0).columns(0, 5).into_owned();
        let expected = response.pseudo_inverse(0.0).unwrap();
        let unmix = sphere.all_mode_channels(2800.0).unmix;
        assert!((unmix.rows(0, 5) - &expected).norm() < 1e-8 * expected.norm());
    }
}

#[test]
fn spare_transducers_give_the_least_noise() {
    let sphere = &layouts()[4];
    let response = sphere.response(2800.0);
    let fisher = response.adjoint() * matrices::inverse(sphere.current_noise(2800.0)) * response;
    let error = fisher * sphere.all_mode_channels(2800.0).noise - DMatrix::identity(6, 6);
    assert!(error.norm() < 1e-6, "{error}");
    assert_eq!(sphere.recorded_channels()[6..], ["I6", "I10"]);
}

#[test]
fn a_dead_readout_leaves_five_channels() {
    let (sphere, live) = (minigrail_with(""), [0, 1, 3, 4, 5]);
    let ModeChannels { unmix, noise } = sphere.mode_channels(2800.0, &live);
    let response = sphere.response(2800.0).select_rows(&live);
    assert!((&unmix * response.columns(0, 5) - DMatrix::identity(5, 5)).norm() < 1e-10);
    let currents = sphere.current_noise(2800.0).select_rows(&live);
    let expected = &unmix * currents.select_columns(&live) * unmix.adjoint();
    assert!((noise - &expected).norm() < 1e-9 * expected.norm());
    assert!(sphere.check_layout(&live[1..]).is_err());
}

/// From `lal.ComputeDetAMResponse` at ψ = 0, whose e₊ has the opposite sign, and
/// `lal.TimeDelayFromEarthCenter`.
#[test]
fn patterns_and_delays_match_lalsuite() {
    let network = Detector::load("H1,L1,V1,K1,G1").unwrap();
    let time = "1126259462.42".parse().unwrap();
    let direction = network.from_equatorial(1.95, -1.27, time).unwrap();
    let (mut patterns, mut delays) = ([[0.0; 2]; 5], [0.0; 5]);
    network.patterns(direction, &mut patterns);
    network.delays_s(direction, &mut delays);
    let expected = [
        [0.409848204, 0.608540029, 0.014685393766],
        [-0.168246269, -0.540361099, 0.007700976428],
        [-0.370959534, -0.490821730, 0.010424854094],
        [0.654916745, 0.461063268, 0.016931037625],
        [-0.406904281, 0.464447774, 0.012978976308],
    ];
    for (member, [plus, cross, delay]) in expected.into_iter().enumerate() {
        assert!((patterns[member][0] + plus).abs() < 2e-6, "{patterns:?}");
        assert!((patterns[member][1] - cross).abs() < 2e-6, "{patterns:?}");
        assert!((delays[member] - delay).abs() < 1e-9, "{delays:?}");
    }
    assert!((network.max_delay_s(0, 1) - 0.010012846).abs() < 1e-9);
    assert_eq!(network.subset(&[2, 0]).name(), "V1,H1");
}

#[test]
fn a_sited_sphere_looks_up_along_z() {
    let lone = from_text(&format!("base = 'minigrail'\n{SITE}")).unwrap();
    let time = GpsTime::from_seconds(900_000_000);
    let sky = |theta, phi| lone.equatorial(Direction { theta, phi }, time).unwrap();
    assert!((sky(0.0, 0.0).1.to_degrees() - 52.0).abs() < 1e-9);
    // North is 30° anticlockwise from x, and the pole stands as high as the latitude.
    let pole = sky(38_f64.to_radians(), 30_f64.to_radians());
    assert!((pole.1.to_degrees() - 90.0).abs() < 1e-9);
}

#[test]
fn a_file_overrides_its_base() {
    let sphere = minigrail_with("transducers = { all.mass_kg = 0.3, 4.mass_kg = 0.1 }");
    let masses: Vec<f64> = sphere.readouts.iter().map(|t| t.mass_kg).collect();
    assert_eq!(masses, [0.3, 0.3, 0.3, 0.3, 0.1, 0.3]);
    let describe = |text| from_text(text).unwrap().describe();
    let preset = Detector::load("minigrail").unwrap().describe();
    assert_eq!(describe("base = 'minigrail'"), preset);
    assert_ne!(describe("base = 'minigrail'\ntemperature_k = 1"), preset);
}

#[test]
fn a_noise_file_is_interpolated_and_replaces_the_presets_curve() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("mine.toml");
    std::fs::write(&path, "format = 1\nbase = 'H1'\nnoise.asd_file = 'asd.txt'").unwrap();
    let load = |curve: &str| {
        std::fs::write(dir.path().join("asd.txt"), curve).unwrap();
        Detector::load(path.to_str().unwrap())
    };
    let detector = load("0 0\n50 4e-23\n200 1e-23\n").unwrap();
    for (f_hz, asd) in [(0.0, 4e-23), (100.0, 2e-23), (900.0, 1e-23)] {
        let one_sided = 2.0 * detector.members[0].strain_noise(f_hz)[0].re;
        assert!((one_sided.sqrt() / asd - 1.0).abs() < 1e-8);
    }
    let other = load("50 4e-23\n200 2e-23\n").unwrap();
    assert_ne!(detector.describe(), other.describe());
    for bad in ["0.05 1e-23\n5 1e-23", "50 1e-23\n40 1e-23", "50 1e-23", ""] {
        assert!(load(bad).unwrap_err().to_string().contains("asd.txt"));
    }
}

#[test]
fn no_default_band_reaches_below_geos_calibration() {
    for (spec, low_hz) in [("G1", 40.0), ("K1,G1", 40.0), ("K1", 32.0)] {
        assert_eq!(Detector::load(spec).unwrap().default_band_hz()[0], low_hz);
    }
}

#[test]
fn inherited_members_are_those_beside_the_base() {
    let dir = tempfile::tempdir().unwrap();
    std::fs::create_dir(dir.path().join("site")).unwrap();
    for (file, text) in [
        (
            "site/pair.toml",
            "kind = 'network'\nmembers = ['H1', 'other.toml']",
        ),
        ("site/other.toml", "base = 'L1'"),
        ("other.toml", "base = 'V1'"),
        ("child.toml", "base = 'site/pair.toml'"),
    ] {
        std::fs::write(dir.path().join(file), format!("format = 1\n{text}")).unwrap();
    }
    let second = || {
        let child = Detector::load(dir.path().join("child.toml").to_str().unwrap());
        child.unwrap().members[1].name().to_owned()
    };
    assert_eq!(second(), "L1");
    // Release 0.1.0 looked only beside the child.
    std::fs::remove_file(dir.path().join("site/other.toml")).unwrap();
    assert_eq!(second(), "V1");
}

#[test]
fn bad_files_are_refused_with_the_reason() {
    for (text, reason) in [
        ("radius = 1", "Did you mean `radius_m`"),
        ("modes.vector.q = 1", "unknown in `modes.vector`"),
        ("radius_m = -1", "radius_m is -1"),
        ("temperature_k = nan", "temperature_k is NaN"),
        ("name = '../x'", "cannot be used"),
        ("band_hz = [2560, 5000]", "half the sample rate"),
        ("without = ['modes.vectors']", "does not have"),
        ("without = ['modes.scalar']", "pseudo-inverse"),
        ("without = ['modes.quadrupole']", "no mode couples"),
        ("without = ['transducers.0', 'transducers.1']", "4 trans"),
        ("transducers.all.theta_deg = 90", "only 3 of the five"),
        ("transducers.all.electric_field_v_per_m = 1e9", "spring"),
        ("transducers.1.mutual_inductance_h = 1", "coupling above"),
        ("transducers.7.mass_kg = 1", "missing"),
        ("modes.vector.frequencies_hz = [1, 2]", "Give 3"),
        ("orientation.x_azimuth_deg = 0", "both or neither"),
    ] {
        let error = from_text(&format!("base = 'minigrail'\n{text}")).unwrap_err();
        let message = error.to_string();
        assert!(
            message.contains("detector.toml") && message.contains(reason),
            "{message}"
        );
    }
    let refusal = |result: Result<Detector>| result.unwrap_err().to_string();
    assert!(refusal(from_text("base = 'detector.toml'")).contains("nested"));
    assert!(refusal(from_text("kind = 'network'\nmembers = ['detector.toml']")).contains("nested"));
    assert!(refusal(Detector::load("H1,minigrail")).contains("no site"));
    assert!(refusal(Detector::load("H1,H1")).contains("two members"));
    assert!(refusal(Detector::load("H3")).contains("no preset"));
}

proptest! {
    #![proptest_config(crate::testing::seeded(16))]

    #[test]
    fn the_ideal_sphere_is_isotropic(theta in 0.0..PI, phi in 0.0..TAU, f_hz in 2560.0..3072.0) {
        let tiga = Detector::load("tiga").unwrap();
        let overhead = weights(&tiga, Direction { theta: 0.0, phi: 0.0 }, f_hz)[0];
        for weight in weights(&tiga, Direction { theta, phi }, f_hz) {
            prop_assert!((weight / overhead - 1.0).abs() < 1e-7);
        }
    }

    /// The frames differ by a turn of the polarisation angle, which leaves F₊² + F×² alone.
    #[test]
    fn a_sphere_sees_the_same_sky_alone_and_in_a_network(ra in 0.0..TAU, dec in -1.5..1.5) {
        let lone = from_text(&format!("base = 'minigrail'\n{SITE}")).unwrap();
        let network = Detector::join(None, lone.members.clone()).unwrap();
        prop_assert_eq!(&network.members[0].recorded_channels()[0], "minigrail:I0");
        let time = GpsTime::from_seconds(1_200_000_000);
        let [alone, joined] = [lone, network].map(|detector| {
            let direction = detector.from_equatorial(ra, dec, time).unwrap();
            let back = detector.equatorial(direction, time).unwrap();
            assert!((back.0 - ra).abs() + (back.1 - dec).abs() < 1e-9);
            let mut patterns = [[0.0; 2]; 5];
            detector.patterns(direction, &mut patterns);
            DVector::from_fn(5, |n, _| patterns[n][0].hypot(patterns[n][1]))
        });
        prop_assert!((alone - joined).norm() < 1e-12);
    }
}
