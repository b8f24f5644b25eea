//! A campaign's trials against the plain search of the same data.

use std::path::Path;

use super::config::Config;
use super::conveyor::Conveyor;
use super::layout::Layout;
use super::noise::NoiseBlock;
use super::part::{Part, Searched};
use super::plan::Plan;
use crate::condition::{Block, Spectra, Whitener};
use crate::io::text::parse_toml;
use crate::search::{Detail, Pipeline, Profile};
use crate::simulate::stream_rng;
use crate::{Burst, Detector, GpsTime, Silent};

pub(super) fn plan(detector: &str, text: &str) -> Plan {
    let path = Path::new("test");
    let mut config: Config = parse_toml(text, path).unwrap();
    config.choose_route();
    Plan::resolve(
        path,
        config,
        Detector::load(detector).unwrap(),
        None,
        &Silent,
    )
    .unwrap()
}

/// A block of noise that is full of the first population's bursts, and those.
fn filled(plan: &Plan, seed: u64) -> (NoiseBlock, Layout, Vec<Burst>) {
    let whitener = Whitener::of_model(&plan.detector, plan.tunings[0].band);
    let mut rng = stream_rng(seed, [0]);
    let mut noise = NoiseBlock::of(Spectra::noise(
        whitener,
        GpsTime::from_seconds(1000),
        plan.tunings[0].block_s,
        &mut rng,
    ));
    let mut layout = Layout::new(noise.live.clone(), 0.0, &Profile::of(&plan.detector));
    let place = |trial: usize| {
        let mut burst = plan.burst(0, 100 * seed as usize + trial).unwrap();
        layout.place(&mut burst, None, &mut rng).then_some(burst)
    };
    let bursts: Vec<_> = (0..).map_while(place).collect();
    noise.spectra.inject(&plan.detector, &bursts);
    (noise, layout, bursts)
}

#[test]
fn a_trial_that_searches_only_its_band_has_the_outcome_of_the_plain_search() {
    let cases = [
        (
            "minigrail",
            "none",
            "frequency = 2825\nwidth = 0.05\nsnr = [7]",
        ),
        (
            "minigrail",
            "fit",
            "frequency = 2825\nwidth = 0.05\nsnr = [7]",
        ),
        (
            "minigrail",
            "none",
            "waveform = 'white-noise'\nfrequency = 2850\nbandwidth = 100\nwidth = 0.1\nsnr = [11]",
        ),
        ("H1,L1", "none", "frequency = 150\nwidth = 0.02\nsnr = [8]"),
    ];
    for (detector, follow_up, population) in cases {
        let search = format!("[search]\nbackend = 'cpu'\nfollow_up = '{follow_up}'");
        let plan = plan(
            detector,
            &format!("{search}\n[[population]]\nname = 'w'\n{population}"),
        );
        let pipelines = [Pipeline::new(&plan.detector, &plan.tunings[0], &Silent).unwrap()];
        let [narrowed, plain] = [true, false].map(|is_narrowed| {
            let mut part = Part {
                searches: vec![Searched::default()],
                ..Part::default()
            };
            let mut conveyor = Conveyor::new(&plan, &pipelines, &mut part, &Silent);
            for seed in 0..4 {
                let (noise, layout, bursts) = filled(&plan, seed);
                let placed = |burst| layout.placed(burst, plan.tunings[0].band);
                let bursts = bursts.into_iter().map(placed).collect();
                let mut load = noise.into_load(Detail::Numbers, bursts);
                if is_narrowed {
                    load.narrow();
                    assert!(load.band_hz[1] - load.band_hz[0] < 200.0);
                }
                conveyor.push(load).unwrap();
            }
            conveyor.finish().unwrap();
            part.trials
        });
        let mut compared = 0;
        for (narrowed, plain) in narrowed.iter().zip(&plain) {
            let [a, b] = [narrowed, plain].map(|trial| {
                let found = trial.outcomes[0].found.as_ref();
                found.map_or(0.0, |found| found.statistic)
            });
            // The noise scatters a trial's statistic by 1, which is fifty times as much.
            if a.max(b) > plan.tunings[0].threshold - 0.1 {
                assert!((a - b).abs() < 0.003 * a, "{detector} {follow_up}: {a} {b}");
                compared += 1;
            }
        }
        assert!(compared >= 12, "{compared}");
    }
}

/// A recording's bursts do not stop at the end of a block's core, so a campaign's must not either.
#[test]
fn the_padding_of_a_block_of_trials_holds_bursts_too() {
    let plan = plan(
        "minigrail",
        "[[population]]\nname = 'w'\nfrequency = 2825\nwidth = 0.05\nsnr = [55]",
    );
    let (noise, layout, bursts) = filled(&plan, 1);
    let (core, neighbours) = (
        noise.core,
        layout.neighbours(&bursts, noise.core, &noise.live),
    );
    let [before, after] = &neighbours[..] else {
        panic!("{} neighbours", neighbours.len());
    };
    let spacing_s = bursts[1].time - bursts[0].time;
    assert!(before.time < core.start && core.start - before.time < Block::PADDING_S);
    assert!((bursts[0].time - before.time - spacing_s).abs() < 0.5);
    assert!(after.time > bursts[bursts.len() - 1].time + (spacing_s - 0.5));
}
