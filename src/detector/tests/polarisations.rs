//! The patterns of vector and scalar waves.

use super::*;

/// From `lal.ComputeDetAMResponseExtraModes` with ψ = π/2, in its order: plus, cross, breathing,
/// longitudinal, x and y.
#[rustfmt::skip]
const LAL: [(&str, [f64; 2], [f64; 6]); 6] = [
    ("H1", [0.7, 1.9], [0.2757324, 0.4460143, -0.4556127, 0.4556127, 0.3168285, -0.043747]),
    ("H1", [2.2, 4.4], [0.2652611, -0.1747409, -0.2946443, 0.2946443, -0.040672, -0.7981241]),
    ("V1", [0.7, 1.9], [-0.4597827, -0.2382544, -0.2378726, 0.2378726, -0.4253275, -0.6173987]),
    ("V1", [2.2, 4.4], [-0.3577946, -0.5947263, 0.1151981, -0.1151981, 0.6791439, -0.1312835]),
    ("ET", [0.7, 1.9], [-0.2931507, -0.4143354, -0.314523, 0.314523, -0.0485031, -0.4396159]),
    ("ET", [2.2, 4.4], [-0.5281202, -0.2696724, -0.0173139, 0.0173139, 0.5339664, -0.3351812]),
];

#[test]
fn all_six_patterns_match_lalsuite() {
    for (name, [theta, phi], expected) in LAL {
        let detector = Detector::load(name).unwrap();
        let pair = |family| {
            let patterns = detector
                .member_patterns(0, family, Direction { theta, phi })
                .unwrap();
            let Instrument::Colocated(triangle) = &detector.members()[0] else {
                return patterns[0];
            };
            [0, 1].map(|i| {
                (0..2)
                    .map(|c| triangle.mixing[(0, c)] * patterns[c][i])
                    .sum()
            })
        };
        let [[plus, cross], [x, y], [breathing, longitudinal]] = Polarisation::ALL.map(pair);
        // There, LALSuite's axes are −θ̂, φ̂ and −n̂.
        let ours = [plus, -cross, breathing, longitudinal, x, -y];
        for (ours, expected) in ours.into_iter().zip(expected) {
            assert!(
                (ours - expected).abs() < 2e-6,
                "{name}: {ours} is not {expected}"
            );
        }
    }
}

/// A force that is radial and even over a solid sphere drives its lowest mode, j₁(kr), by the overlap
/// of the two. A strain δ_ij h is such a force, and has h5 = √4π h.
#[test]
fn the_scalar_mode_couples_as_that_of_a_solid_sphere() {
    let (wavenumber, steps) = (2.7437, 1000);
    let radii = (0..steps).map(|step| (f64::from(step) + 0.5) / f64::from(steps));
    let bessel = |x: f64| (x.sin() / x - x.cos()) / x;
    let mean = |of: &dyn Fn(f64) -> f64| {
        radii.clone().map(|r| 3.0 * r * r * of(r)).sum::<f64>() / f64::from(steps)
    };
    let norm = mean(&|r| bessel(wavenumber * r).powi(2)).sqrt();
    let overlap = mean(&|r| r * bessel(wavenumber * r)) / norm;

    let detector = Detector::load("minigrail").unwrap();
    let anywhere = Direction {
        theta: 1.0,
        phi: 2.0,
    };
    let patterns = detector
        .member_patterns(0, Polarisation::Scalar, anywhere)
        .unwrap();
    // Breathing and longitudinal add up to δ_ij, which has no quadrupole.
    let even: Vec<f64> = patterns.iter().map(|[b, l]| b + l).collect();
    assert!(even[..5].iter().all(|mode| mode.abs() < 1e-12));
    let drive = even[5] * detector.modelled_sphere().modes[5].chi.abs();
    assert!((drive / overlap - 1.0).abs() < 0.005, "{drive} {overlap}");
}

#[test]
fn only_a_sphere_that_isolates_its_scalar_mode_searches_it() {
    let channels = |text: &str| {
        let detector = from_text(&format!("base = 'minigrail'\n{text}")).unwrap();
        assert_eq!(
            detector
                .searching_for(Polarisation::Vector)
                .unwrap()
                .channels(),
            5
        );
        detector
            .searching_for(Polarisation::Scalar)
            .ok()
            .map(|d| d.channels())
    };
    assert_eq!(channels(""), Some(6));
    assert_eq!(channels("without = ['transducers.2']"), None);
    assert_eq!(channels("inversion = 'pseudo-inverse'"), None);
    assert_eq!(
        channels("inversion = 'pseudo-inverse'\nwithout = ['modes.scalar']"),
        Some(5)
    );
}
