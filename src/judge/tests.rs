//! The ranking and the glitch rates, against their formulas worked out by hand.

use super::ranking::{Rival, against_glitches, against_pair, subnetwork_snr};
use super::*;
use crate::{GpsTime, Span};

fn judge(evidence_weight: f64, sky_saving: f64) -> Judge {
    Judge {
        vetoes: Vetoes::Coherence,
        sky_saving,
        evidence_weight,
        level_uncertainty: 0.02,
        calibration_uncertainty: 0.0,
        min_null_p: 0.0,
        min_witness_p: 0.0,
        min_correlation: 0.7,
        min_subnetwork_snr: 3.6,
        min_energy_share: 0.0,
        max_r: 0.0,
        max_delta_rad: 0.0,
    }
}

#[track_caller]
fn assert_close(found: f64, expected: f64) {
    assert!(
        (found - expected).abs() < 1e-9 * expected.abs().max(1.0),
        "{found} is not {expected}"
    );
}

#[test]
fn the_statistic_is_the_root_of_twice_the_log_bayes_factor_and_52() {
    assert_close(judge(0.0, 0.0).statistic_at(6.0), 8.0);
    assert_close(judge(0.0, 3.0).statistic_at(9.0), 8.0);
    assert_close(judge(0.0, 3.0).log_bayes_at(8.0), 9.0);
    assert_close(judge(0.0, 0.0).statistic_at(-30.0), 0.0);
    assert_close(judge(0.5, 0.0).rank_unfitted(9.4), 8.0);
    assert_close(subnetwork_snr(14.0), 6.0);
}

#[test]
fn a_fit_is_pooled_with_its_evidence_and_pays_for_the_noise_level() {
    let log_bayes = |judge: &Judge, freedom, log_evidence| {
        let fit = FitOdds {
            log_bayes: 10.0,
            log_marginal: 50.0,
            freedom,
        };
        judge.log_bayes_at(judge.rank(fit, log_evidence))
    };
    // An error of 2% moves ln Λ by 10, as noise does, so half of its 50 is left.
    assert_close(log_bayes(&judge(0.0, 0.0), 1000.0, Some(99.0)), -15.0);
    // And by 5: a fifth of the variance.
    assert_close(log_bayes(&judge(0.0, 0.0), 500.0, None), 0.0);
    let sphere = judge(0.5, 0.0);
    for (log_evidence, pooled) in [(15.4, 11.0), (9.4, 8.0), (99.0, 13.0), (-99.0, 7.0)] {
        assert_close(log_bayes(&sphere, 0.0, Some(log_evidence)), pooled);
        let least = sphere.least_log_bayes(sphere.statistic_at(pooled), Some(log_evidence));
        assert_close(least, 10.0);
    }
    assert_close(log_bayes(&sphere, 0.0, None), 10.0);
}

#[test]
fn a_network_weighs_a_wave_against_one_glitch_and_against_two() {
    let (wave, alone, expected): (f64, [f64; 3], _) = (3000.0, [20.0, 7.0, 3.0], [4.0, 2.0, 0.5]);
    let rivals = [0, 1, 2].map(|member| Rival {
        log_odds: (wave / alone[member]).ln(),
        rate_hz: expected[member] / 1000.0,
    });
    let singly = 5.0 * 20.0 + 3.0 * 7.0 + 1.5 * 3.0;
    let in_pairs = 80.0 * 14.0 + 80.0 * 1.5 + 14.0 * 1.5;
    assert_close(
        against_glitches(wave.ln(), &rivals).exp(),
        wave / (1.0 + singly + in_pairs),
    );
    assert_close(against_pair(wave.ln(), &rivals[..2]).exp(), wave / 15.0);
}

#[test]
fn only_a_network_screens_and_only_what_the_others_cannot_confirm() {
    let network = judge(0.0, 0.0);
    // With the allowance of 2.5.
    assert_close(network.screen(-2.0).unwrap(), 3.0);
    assert_eq!(network.screen(0.0), None);
    let sphere = Judge {
        vetoes: Vetoes::NullStreams,
        ..network
    };
    assert_eq!(sphere.screen(-2.0), None);
}

#[test]
fn glitches_count_by_their_likeness_and_never_for_themselves() {
    let start = GpsTime::from_seconds(1000);
    let shape = |[frequency_hz, bandwidth_hz, duration_s]: [f64; 3]| Shape {
        frequency_hz,
        bandwidth_hz,
        duration_s,
    };
    let one = |live_s| Glitches {
        list: vec![Glitch {
            time: start,
            shape: shape([100.0, 10.0, 0.1]),
            snr: 10.0,
        }],
        live_s,
    };
    let at = |time_s: f64| Span::new(start + time_s, start + time_s).widened(0.5);
    let count = |own, snr| 200.0 * one(200.0).rate_hz(shape(own), snr, at(5.0));
    assert_close(count([100.0, 10.0, 0.1], 3.0), 1.0);
    // Halfway to the limit, on a logarithmic scale, the kernel is 3/4.
    let (two, three) = (2_f64.sqrt(), 3_f64.sqrt());
    assert_close(
        count(
            [100.0 * two, 10.0 / three, 0.1 * three],
            10.0 * 2.5_f64.sqrt(),
        ),
        0.75_f64.powi(4),
    );
    assert_close(
        count([201.0, 10.0, 0.1], 10.0) + count([100.0, 10.0, 0.1], 26.0),
        0.0,
    );

    let rate_hz = |glitches: &Glitches, own| glitches.rate_hz(shape([100.0, 10.0, 0.1]), 10.0, own);
    assert_close(rate_hz(&one(200.0), at(0.0)), 0.0);
    assert_close(rate_hz(&one(200.0).taken_later(5.0), at(-5.0)), 0.0);
    assert_close(rate_hz(&one(20.0), at(5.0)), 0.01);
    let pooled = Glitches::pooled(vec![vec![one(150.0)], vec![one(250.0)]]);
    assert_close(rate_hz(&pooled[0], at(5.0)), 2.0 / 400.0);
}
