//! A sphere whose currents are not what its model says.

use std::f64::consts::TAU;

use super::*;

fn sphere() -> Detector {
    Detector::load("minigrail").unwrap()
}

/// The results of a search that finds nothing, for its warnings alone.
fn check(series: &[Series], noise: Option<Noise>) -> SearchResults {
    let quiet = |s: &mut SearchSettings| {
        (s.method, s.noise, s.min_log_evidence) = (Method::Scalar, noise, Some(1e6));
        s.threshold = Some(1e6);
    };
    find_with(&sphere(), series, quiet).0
}

#[test]
fn signs_orders_and_gains_are_named_with_their_remedy() {
    let right = record(&sphere(), 16.0, 8.0);
    for noise in [None, Some(Noise::Model), Some(Noise::Estimate)] {
        assert_eq!(check(&right, noise).warnings, [""; 0]);
    }
    // The recorded channels, each as the true one and a factor.
    let wired = |sources: [usize; 6], factors: [f64; 6]| {
        let channel = |place: usize| Series {
            samples: (right[sources[place]]
                .samples
                .iter()
                .map(|x| x * factors[place]))
            .collect(),
            ..right[place].clone()
        };
        (0..6).map(channel).collect::<Vec<_>>()
    };
    let straight = [0, 1, 2, 3, 4, 5];
    let negated = wired(straight, [1.0, 1.0, -1.0, 1.0, 1.0, 1.0]);
    for noise in [None, Some(Noise::Model), Some(Noise::Estimate)] {
        let words = ["if I2 has the wrong sign;", "apply --gain I2=-1"];
        assert_warned(&check(&negated, noise), &words);
    }
    assert_warned(
        &check(&wired([0, 4, 2, 3, 1, 5], [1.0; 6]), None),
        &["if I1 and I4 are swapped;", "apply --channel I1=I4,I4=I1"],
    );
    assert_warned(
        &check(&wired([1, 2, 3, 4, 5, 0], [1.0; 6]), None),
        &["apply --channel I0=I5,I1=I0,I2=I1,I3=I2,I4=I3,I5=I4"],
    );
    let results = check(&wired(straight, [1.0, 1.0, 1.0, 1.0, 1.0, 2.0]), None);
    assert_warned(&results, &["if I5 has", "times the gain"]);
    let (_, remedy) = results.warnings[0].split_once("--gain I5=").unwrap();
    assert!(
        (remedy.parse::<f64>().unwrap() - 0.5).abs() < 0.02,
        "{remedy}"
    );
}

#[test]
fn channels_counted_from_one_are_all_six() {
    let mut series = record(&sphere(), 8.0, 4.0);
    for (index, channel) in series.iter_mut().enumerate() {
        channel.name = format!("I{}", index + 1);
    }
    let (results, notes) = find_with(&sphere(), &series, |_| ());
    assert_only_the_wave(&results, 4.0, 30.0);
    assert!(results.warnings.is_empty(), "{:?}", results.warnings);
    assert!(notes.contains("I1 to I6") && notes.contains("I0 to I5"));
}

#[test]
fn lines_beside_a_gap_make_no_event_with_the_model() {
    let mut series = record(&sphere(), 32.0, 8.0);
    // Their beat keeps step with whole seconds.
    for (channel, f_hz) in [(1, 2940.0), (4, 2942.0)] {
        alter(&mut series[channel], |t, x| match t {
            18.0..19.0 => f64::NAN,
            _ => x + 1e-8 * (TAU * f_hz * t).sin(),
        });
    }
    let (results, _) = find_with(&sphere(), &series, |s| s.noise = Some(Noise::Model));
    assert_only_the_wave(&results, 8.0, 30.0);
}

#[test]
fn a_train_of_waves_is_not_taken_for_a_line_or_for_other_noise() {
    let waveform = Waveform::SineGaussian {
        frequency_hz: 2825.0,
        width_s: 0.05,
    };
    let wave = |index: u8| {
        let time = START + 2.0 * f64::from(index);
        Injection::new(
            InjectionKind::Wave,
            waveform.clone(),
            time,
            Amplitude::Snr(30.0),
        )
    };
    let mut settings = SimulationSettings::new(26.0);
    settings.injections = (1..=12).map(wave).collect();
    let simulated = simulate(&sphere(), &settings, &Silent).unwrap();
    let (results, _) = search_recording(&sphere(), &simulated.into_recording().unwrap(), |_| ());
    assert_eq!(results.settings.noise, Some(Noise::Model));
    assert_eq!(results.events.len(), 12);
    let mean = results.events.iter().map(|event| event.snr).sum::<f64>() / 12.0;
    assert!((mean - 30.0).abs() < 1.2, "{mean}");
}
