//! The sky map's kernel against its plain twin: one direction at a time, bin by bin, with no strip.

use super::*;
use crate::compute::Seed;
use crate::condition::{Band, Block, Spectra, Whitener};
use crate::reconstruct::Window;
use crate::reconstruct::projection::Projection;
use crate::search::Profile;
use crate::simulate::{Injector, stream_rng};
use crate::{
    Amplitude, Detector, Direction, GpsTime, Injection, InjectionKind, SkyPosition, Span, Waveform,
};

const SOURCE: Direction = Direction {
    theta: 0.87,
    phi: 4.47,
};

/// With a burst of SNR 25 at 8 s.
fn block(detector: &Detector, band_hz: [f64; 2], waveform: Waveform) -> Block {
    let (start, band) = (
        GpsTime::from_seconds(1_000_000_000),
        Band::new(band_hz).unwrap(),
    );
    let mut spectra = Spectra::noise(
        Whitener::of_model(detector, band),
        start,
        16.0,
        &mut stream_rng(5, [0]),
    );
    let mut wave = Injection::new(
        InjectionKind::Wave,
        waveform,
        start + 8.0,
        Amplitude::Snr(25.0),
    );
    (wave.position, wave.ellipticity) = (SkyPosition::Local(SOURCE), 0.6);
    spectra.inject(
        detector,
        &[Injector::new(detector, band_hz).resolve(&wave, 1).unwrap()],
    );
    spectra.into_block(Span::new(start + 4.0, start + 12.0))
}

/// ln Λ from `aim`, for two free polarisations or for one.
fn plainly(
    segment: &Segment,
    hypothesis: &Hypothesis,
    aim: &Aim,
    polarisation: Option<Pair>,
) -> f64 {
    let envelope = hypothesis.envelope.loosened();
    let Projection {
        overlaps, normals, ..
    } = Projection::new(segment, aim, &hypothesis.shares);
    let bins = 0..segment.bins();
    let outline = envelope.amplitudes(bins.clone().map(|bin| segment.frequency_hz(bin)));
    let phases = segment.phases(bins, envelope.phase_terms(segment.centre_s));
    let basis = polarisation.map_or(Matrix::identity(), |p| {
        Matrix::from_columns(&[p, Pair::zeros()])
    });
    let heard = |(a, normal): (&C64, &Normal)| {
        a.norm_sqr() * basis.ad_mul(&(normal.matrix() * basis)).trace().re
    };
    let size =
        (0.5 * envelope.energy / outline.iter().zip(&normals).map(heard).sum::<f64>()).sqrt();
    let templates =
        (outline.iter().zip(phases)).map(|(a, phase)| basis * (a * phase.conj() * size));
    let correlation = envelope.correlation(segment.duration_s.recip());
    let smoother = Smoother::new(templates.zip(normals), [correlation; 2]);
    smoother.log_marginal(&overlaps, &smoother.strain(&overlaps))
}

#[test]
fn each_direction_has_the_marginal_likelihood_of_the_plain_integral() {
    for (name, band_hz, frequency_hz) in [
        ("minigrail", [2752.0, 2944.0], 2850.0),
        ("H1,L1,V1", [32.0, 288.0], 150.0),
    ] {
        let detector = Detector::load(name).unwrap();
        let geometry = Geometry::new(detector.clone(), Profile::of(&detector).fit);
        let noise = Waveform::WhiteNoise {
            frequency_hz,
            bandwidth_hz: 60.0,
            width_s: 0.03,
        };
        let packet = Waveform::SineGaussian {
            frequency_hz,
            width_s: 0.01,
        };
        for (waveform, length_s) in [(noise, Some(0.06)), (packet, None)] {
            let block = block(&detector, band_hz, waveform);
            let window = Window::covering([7.0, 9.0], [0.0, 16.0]);
            let segment = Segment::cut(&block, window, &[0.0; 3], &[]);
            let seed = Seed {
                time_s: 7.99,
                frequency_hz,
                height_hz: 40.0,
                length_s,
                track: None,
                energy: 600.0,
            };
            let mut fitted = Hypothesis::from_seed(&segment, &geometry, &seed);
            if length_s.is_none() {
                fitted = Posterior::new(&segment, &geometry, &fitted).polarised();
            }
            assert!(
                fitted.log_marginal > 150.0,
                "{name}: {}",
                fitted.log_marginal
            );

            // More than one batch, from the peak to far down its side.
            let peak = fitted.aim.direction;
            let along = |k: u8| Direction {
                theta: peak.theta + 0.012 * f64::from(k),
                phi: peak.phi - 0.02 * f64::from(k),
            };
            let aims: Vec<Aim> = (0..11).map(|k| geometry.aim(along(k))).collect();
            let posterior = Posterior::new(&segment, &geometry, &fitted);
            let (found, mut excesses) = (posterior.log_densities(&aims), Vec::new());
            assert!(found[0] - found[10] > 5.0, "{name}: {found:?}");
            for (aim, found) in aims.iter().zip(found) {
                let polarisation = posterior.aimed(aim.clone()).polarisation;
                // A polarisation that is fitted has the Occam factor of Laplace's integral.
                let log_width = polarisation.map_or(0.0, |p| {
                    let Projection { normals, .. } = Projection::new(&segment, aim, &fitted.shares);
                    let outline = fitted
                        .envelope
                        .amplitudes((0..normals.len()).map(|bin| segment.frequency_hz(bin)));
                    let mut heard = Normal::default();
                    (outline.iter().zip(normals))
                        .for_each(|(a, normal)| heard.add_scaled(normal, a.norm_sqr()));
                    let ratio = heard.determinant() / heard.energy(p).powi(2);
                    -(POLARISATION_VARIANCE * fitted.envelope.energy * ratio).ln_1p()
                });
                excesses.push(found - plainly(&segment, &fitted, aim, polarisation) - log_width);
            }
            // The strip leaves off half a unit of energy at each end, and loses as much in its cells.

            assert!(excesses[0].abs() < 2.0, "{name}: {excesses:?}");
            // The kernel takes the Occam factor at its first guess of the polarisation.
            let most = if length_s.is_some() { 0.3 } else { 1.5 };
            assert!(
                excesses.iter().all(|own| (own - excesses[0]).abs() < most),
                "{name}: {excesses:?}"
            );
        }
    }
}

#[test]
fn a_burst_that_one_member_has_lost_finds_its_delay_again() {
    let detector = Detector::load("H1,L1").unwrap();
    let geometry = Geometry::new(detector.clone(), Profile::of(&detector).fit);
    let pulse = Waveform::SineGaussian {
        frequency_hz: 300.0,
        width_s: 0.001,
    };
    let block = block(&detector, [32.0, 800.0], pulse);
    let window = Window::covering([7.5, 8.5], [0.0, 16.0]);
    let segment = Segment::cut(&block, window, &[0.0; 2], &[]);
    let seed = Seed {
        time_s: 7.98,
        frequency_hz: 300.0,
        height_hz: 300.0,
        length_s: Some(0.01),
        track: None,
        energy: 600.0,
    };
    let free = Hypothesis::from_seed(&segment, &geometry, &seed);
    let free = free.with_best_kind(&segment, &geometry);
    let right = Posterior::new(&segment, &geometry, &free).polarised();
    let right = right.optimised(&segment, &geometry);
    let delay_s = |aim: &Aim| aim.delays_s[0] - aim.delays_s[1];
    let true_s = delay_s(&geometry.aim(SOURCE));
    assert!((delay_s(&right.aim) - true_s).abs() < 3e-4);

    // It keeps its arrival in L1, but is timed by both members.
    let is_far = |aim: &&Aim| (0.006..0.007).contains(&(delay_s(aim) - true_s).abs());
    let lost = Hypothesis {
        aim: geometry.grid(3).iter().find(is_far).unwrap().clone(),
        ..right.timed_by(vec![0.0, 1.0])
    };
    let lost = lost.timed_by(vec![0.5, 0.5]).optimised(&segment, &geometry);
    let found = lost.relocated(&segment, &geometry);
    let error_s = delay_s(&found.aim) - true_s;
    assert!(error_s.abs() < 3e-4, "{error_s}");
}
