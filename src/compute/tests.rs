//! The terms and the candidates, on noise drawn directly in the band.

mod priors;

use std::collections::BTreeMap;
use std::sync::Arc;

use super::cpu::Cpu;
use super::gpu::{Gpu, Limits};
use super::tiling::freedom;
use super::*;
use crate::condition::{Band, Block, Whitener};
use crate::simulate::{Injector, stream_rng};
use crate::sky::InstructionSet;
use crate::statistics::moments;
use crate::testing::{Warnings, adapter};
use crate::threads::lock;
use crate::transform::{narrow, wdm};
use crate::{
    Amplitude, Backend, Detector, GpsTime, Injection, InjectionKind, Silent, Span, Waveform,
};

pub(super) const START: GpsTime = GpsTime::from_seconds(1_000_000_000);
pub(super) const BLOCK_S: f64 = 32.0;

/// A detector in a narrow band, with few tiles of each kind.
pub(super) struct Setup {
    pub(super) detector: Detector,
    pub(super) whitener: Arc<Whitener>,
    pub(super) prior: Prior,
}

impl Setup {
    pub(super) fn new(name: &str, band_hz: [f64; 2]) -> Self {
        // A sphere needs a site to join a network.
        let sited = toml_file(
            "format = 1\nbase = 'minigrail'\n[site]\nlatitude_deg = 52\nlongitude_deg = 4\n[orientation]\nx_azimuth_deg = 0",
        );
        let detector =
            Detector::load(&name.replace("sited", sited.path().to_str().unwrap())).unwrap();
        let boxes = Boxes {
            spacing_hz: 8.0,
            layers: [2, 99],
            steps: [2, 16],
            nside: 2,
            share: 0.2,
            tracks: None,
        };
        let tracks = Some(Sweeps {
            step_s: 0.3,
            longest_s: 0.6,
        });
        Self {
            whitener: Whitener::of_model(&detector, Band::new(band_hz).unwrap()),
            prior: Prior {
                resolutions_hz: vec![2.0, 32.0],
                nside: 4,
                boxes: vec![
                    boxes,
                    Boxes {
                        steps: [1, 3],
                        tracks,
                        ..boxes
                    },
                ],
                coherent: detector.channels() > 1,
                rank: detector.lone_sphere().map_or(1.0, |_| 2.0),
                sky_cost: 2.0,
                level_uncertainty: 0.01,
                min_log_evidence: -4.0,
            },
            detector,
        }
    }

    pub(super) fn all() -> [Self; 3] {
        [
            Self::new("minigrail", [2720.0, 2848.0]),
            Self::new("H1,L1,V1", [64.0, 192.0]),
            Self::new("sited,H1", [2784.0, 2848.0]),
        ]
    }

    fn engine_on(&self, choice: Choice) -> Engine {
        Engine::new(
            &self.detector,
            &self.prior,
            None,
            self.whitener.band,
            BLOCK_S,
            None,
            Arc::new(choice),
        )
        .unwrap()
    }

    pub(super) fn engine(&self) -> Engine {
        self.engine_on(Choice::new(Backend::Cpu, None).unwrap())
    }

    /// Noise, with a sine-Gaussian at 10 s and a burst of white noise at 20 s.
    pub(super) fn block(&self, snrs: [f64; 2], seed: u64) -> Block {
        let band = self.whitener.band;
        let (frequency_hz, injector) = (
            band.high_hz - 30.0,
            Injector::new(&self.detector, [band.low_hz, band.high_hz]),
        );
        let waveforms = [
            Waveform::SineGaussian {
                frequency_hz,
                width_s: 0.02,
            },
            Waveform::WhiteNoise {
                frequency_hz,
                bandwidth_hz: 40.0,
                width_s: 0.15,
            },
        ];
        let burst = |((waveform, snr), time_s): ((Waveform, f64), f64)| {
            let injection = Injection::new(
                InjectionKind::Wave,
                waveform,
                START + time_s,
                Amplitude::Snr(snr),
            );
            injector.resolve(&injection, seed).unwrap()
        };
        let each = waveforms.into_iter().zip(snrs).zip([10.0, 20.0]);
        let bursts: Vec<_> = each.filter(|((_, snr), _)| *snr > 0.0).map(burst).collect();
        let mut spectra = Spectra::noise(
            self.whitener.clone(),
            START,
            BLOCK_S,
            &mut stream_rng(seed, [0]),
        );
        spectra.inject(&self.detector, &bursts);
        spectra.into_block(Span::new(START + 4.0, START + BLOCK_S - 4.0))
    }

    /// `block` with the second member so delayed that the third of six slides undoes it.
    fn delayed(&self, block: &Block) -> (Block, Slides) {
        let members = &self.whitener.members;
        let (slides, mut series) = (
            Slides::new(block, members.len(), 0..6, 6).unwrap(),
            block.series().to_vec(),
        );
        for (channels, &shift_s) in members.iter().zip(&slides.shifts_s[2]) {
            let [first, end] =
                [4.0, BLOCK_S - 4.0].map(|time_s| self.whitener.band.samples(time_s));
            for series in &mut series[channels.clone()] {
                series[first..end].rotate_right(self.whitener.band.samples(shift_s));
            }
        }
        let spectra = Spectra::of_series(self.whitener.clone(), START, BLOCK_S, &series);
        (spectra.into_block(block.core), slides)
    }
}

fn toml_file(text: &str) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    file
}

fn job<'a>(block: &'a Block, slides: &'a Slides) -> Job<'a> {
    Job::new(block, slides)
}

fn candidates(
    engine: &Engine,
    block: &Block,
    slides: &Slides,
    monitor: &dyn Monitor,
) -> Result<Vec<Candidate>> {
    let jobs = [job(block, slides)];
    Ok(engine
        .collect(&jobs, engine.submit(&jobs, monitor)?, monitor)?
        .remove(0)
        .candidates)
}

fn by_tile(terms: Vec<Term>) -> BTreeMap<[u32; 5], Term> {
    let key = |Tile {
                   plane,
                   sheet,
                   shape,
                   column,
                   slide,
                   ..
               }| [plane, sheet, shape, column, slide];
    terms
        .into_iter()
        .map(|term| (key(term.tile), term))
        .collect()
}

/// One term in fifty may differ. Rounding decides some, and a GPU's thinning keeps a few more just
/// above the floor, since the terms below it do not come back to speak for their neighbours.
#[track_caller]
fn assert_same_terms(found: Vec<Term>, truth: Vec<Term>) {
    let (count, found, truth) = (found.len(), by_tile(found), by_tile(truth));
    let shared: Vec<_> = truth
        .iter()
        .filter_map(|(key, term)| Some((found.get(key)?, term)))
        .collect();
    assert!(
        count == found.len() && truth.len() > 20,
        "{count} {}",
        truth.len()
    );
    assert!(
        50 * shared.len() >= 49 * count.max(truth.len()),
        "{} {count} {}",
        shared.len(),
        truth.len()
    );
    for (found, truth) in &shared {
        let tolerance = 1e-3 + 1e-4 * truth.tile.energy;
        assert!(
            (found.log_evidence - truth.log_evidence).abs() < tolerance,
            "{found:?} {truth:?}"
        );
        assert!(
            (found.likelihood - truth.likelihood).abs() < tolerance,
            "{found:?} {truth:?}"
        );
        let size: f32 = truth.pixel.iter().map(|value| value.norm()).sum();
        assert!(
            found
                .pixel
                .iter()
                .zip(truth.pixel)
                .all(|(a, b)| (a - b).norm() <= 1e-3 * size)
        );
    }
    let same = shared
        .iter()
        .filter(|(found, truth)| found.direction == truth.direction);
    assert!(10 * same.count() >= 9 * shared.len());
}

#[test]
fn every_kind_of_tile_has_the_term_of_its_definition() {
    for setup in Setup::all() {
        let (engine, block) = (setup.engine(), setup.block([14.0, 20.0], 1));
        let (block, slides) = match setup.whitener.members.len() {
            1 => (block.clone(), Slides::zero_lag(&block)),
            _ => setup.delayed(&block),
        };
        let task = engine.tasks(&[job(&block, &slides)]).unwrap().remove(0);
        let mut terms = engine.cpu.terms(&task, &Silent).unwrap();
        terms.sort_by(|a, b| b.log_evidence.total_cmp(&a.log_evidence));
        for plane in 0..4 {
            let own: Vec<_> = terms
                .iter()
                .filter(|term| term.tile.plane == plane)
                .collect();
            for term in [own[0], own[own.len() / 2], own[own.len() - 1]] {
                let truth =
                    reference::log_term(&setup.detector, &engine.cpu.tiling, &task, term.tile);
                // The noise is summed over its nodes in one, and over the bins in the other.
                let tolerance = 0.01 + 1e-3 * f64::from(term.tile.energy);
                assert!(
                    (f64::from(term.log_evidence) - truth).abs() < tolerance,
                    "{term:?} {truth}"
                );
            }
        }
    }
}

/// Small enough for an emulator, on which it tests another processor's instructions.
#[test]
fn each_instruction_set_gives_the_term_of_the_definition() {
    let mut setup = Setup::new("H1,L1", [96.0, 128.0]);
    (setup.prior.resolutions_hz, setup.prior.nside) = (vec![16.0], 1);
    setup.prior.boxes.truncate(1);
    let (engine, block) = (setup.engine(), setup.block([12.0, 0.0], 2));
    let slides = Slides::zero_lag(&block);
    let task = engine.tasks(&[job(&block, &slides)]).unwrap().remove(0);
    for instructions in InstructionSet::available() {
        let cpu = Cpu {
            tiling: engine.cpu.tiling.clone(),
            instructions,
            scanner: None,
        };
        let terms = cpu.terms(&task, &Silent).unwrap();
        for plane in 0..2 {
            let term = terms.iter().find(|term| term.tile.plane == plane).unwrap();
            let truth = reference::log_term(&setup.detector, &cpu.tiling, &task, term.tile);
            assert!(
                (f64::from(term.log_evidence) - truth).abs() < 0.1,
                "{}",
                instructions.name()
            );
        }
    }
}

#[test]
fn the_gates_take_next_to_nothing_from_a_burst_at_the_threshold() {
    for setup in &Setup::all()[..2] {
        let (engine, mut losses) = (setup.engine(), Vec::new());
        let mut tiling =
            tiling::Tiling::new(&setup.detector, &setup.prior, setup.whitener.band, BLOCK_S);
        for shape in tiling.planes.iter_mut().flat_map(|plane| &mut plane.shapes) {
            let noise = setup.detector.channels() as f32 * shape.pixels();
            (shape.gate, shape.margin) = (0.5 * (shape.gate + noise), f32::MAX);
        }
        let open = Cpu {
            tiling: Arc::new(tiling),
            instructions: InstructionSet::best(),
            scanner: None,
        };
        for seed in 0..6 {
            let block = setup.block([7.0, 9.0], seed);
            let slides = Slides::zero_lag(&block);
            let task = engine.tasks(&[job(&block, &slides)]).unwrap().remove(0);
            let [gated, all] = [&engine.cpu, &open].map(|cpu| {
                let terms = cpu.terms(&task, &Silent).unwrap();
                terms
                    .iter()
                    .map(|term| f64::from(term.log_evidence).exp())
                    .sum::<f64>()
                    .ln()
            });
            losses.extend((all > -2.0).then_some(all - gated));
        }
        let mean = losses.iter().sum::<f64>() / losses.len() as f64;
        assert!(losses.len() >= 3 && mean > 0.0 && mean < 0.2, "{losses:?}");
    }
}

/// The mean of a Bayes factor in noise is 1, so it exceeds x at most once in x seconds.
#[test]
fn noise_gives_candidates_no_more_often_than_a_bayes_factor_allows() {
    for (mut setup, coherent) in Setup::all().into_iter().zip([true, true, false]) {
        setup.prior.coherent = coherent;
        let (engine, mut sum) = (setup.engine(), 0.0);
        for seed in 0..30 {
            let block = setup.block([0.0; 2], seed);
            let found = candidates(&engine, &block, &Slides::zero_lag(&block), &Silent).unwrap();
            sum += found
                .iter()
                .map(|c| c.log_evidence.unwrap().min(0.0).exp())
                .sum::<f64>();
        }
        let mean = sum / (30.0 * BLOCK_S);
        assert!((1e-4..1.0).contains(&mean), "{mean}");
    }
}

#[test]
fn a_box_of_noise_has_the_stated_degrees_of_freedom() {
    let (setup, bank) = (
        Setup::new("H1,L1", [32.0, 320.0]),
        wdm::bank(16.0, BLOCK_S, 1),
    );
    let planes = (0..16).flat_map(|seed| setup.block([0.0; 2], seed).spectra.streams().to_vec());
    let planes = planes.map(|stream| {
        let (spectrum, mut pixels) = (
            stream.into_iter().map(narrow).collect::<Vec<_>>(),
            Vec::new(),
        );
        bank.transform(&spectrum, 32.0, 5..=10, &mut pixels);
        pixels
    });
    let planes: Vec<_> = planes.collect();
    for [height, length] in [[1, 1], [1, 8], [6, 1], [3, 3]] {
        let energy = |plane: &[num_complex::Complex32], first: usize| -> f64 {
            let rows = plane.chunks(bank.len()).take(height);
            rows.flat_map(|row| &row[first..][..length])
                .map(|z| f64::from(z.norm_sqr()))
                .sum()
        };
        // Boxes this far apart are independent.
        let firsts = (0..bank.len() - length).step_by(length + 3);
        let energies = planes
            .iter()
            .flat_map(|plane| firsts.clone().map(|first| (energy(plane, first), 1.0)));
        let (count, (mean, scatter)) = (energies.clone().count() as f64, moments(energies));
        assert!((mean - (2 * height * length) as f64).abs() < 4.0 * scatter / count.sqrt());
        let ratio = (mean / scatter).powi(2) / freedom([height, length]);
        assert!((ratio - 1.0).abs() < 4.0 * (8.0 / count).sqrt(), "{ratio}");
    }
}

#[test]
fn a_slide_that_undoes_a_shift_finds_the_candidates_of_the_unshifted_data() {
    for coherent in [true, false] {
        let mut setup = Setup::new("H1,L1,V1", [64.0, 192.0]);
        setup.prior.coherent = coherent;
        let (engine, plain) = (setup.engine(), setup.block([15.0, 25.0], 3));
        let (delayed, slides) = setup.delayed(&plain);
        let unshifted = candidates(&engine, &plain, &Slides::zero_lag(&plain), &Silent).unwrap();
        let mut slid = candidates(&engine, &delayed, &slides, &Silent).unwrap();
        slid.retain(|candidate| candidate.slide == 2);
        for (rank, time_s) in [20.0, 10.0].into_iter().enumerate() {
            let (slid, unshifted) = (&slid[rank], &unshifted[rank]);
            assert!((unshifted.mean_time_s - time_s).abs() < 0.15);
            assert_eq!(
                (slid.times_s, slid.band_hz),
                (unshifted.times_s, unshifted.band_hz)
            );
            assert!(
                (slid.log_evidence.unwrap() / unshifted.log_evidence.unwrap() - 1.0).abs() < 1e-3
            );
        }
    }
}

#[test]
fn the_shaders_give_the_terms_of_their_twins() {
    let Some(adapter) = adapter() else { return };
    let lone = Setup::new("H1", [64.0, 192.0]);
    let cases = Setup::all().into_iter().map(|setup| (setup, true));
    for (mut setup, coherent) in
        cases.chain([(lone, false), (Setup::new("H1,L1", [64.0, 192.0]), false)])
    {
        setup.prior.coherent = coherent;
        let (engine, blocks) = (
            setup.engine(),
            [1, 2].map(|seed| setup.block([9.0, 300.0], seed)),
        );
        let (zero_lag, members) = (Slides::zero_lag(&blocks[0]), setup.whitener.members.len());
        let slid = (members > 1).then(|| setup.delayed(&blocks[0]));
        let mut jobs = vec![job(&blocks[0], &zero_lag), job(&blocks[1], &zero_lag)];
        jobs.extend(slid.iter().map(|(block, slides)| job(block, slides)));
        let tasks = engine.tasks(&jobs).unwrap();
        // The second sends one block and one sheet at a time.
        let dispatches = [
            Limits::default(),
            Limits {
                buffer_bytes: 1,
                points: 1,
                ..Limits::default()
            },
        ]
        .map(|limits| {
            let gpu = Gpu::new(adapter.open().unwrap(), &engine.cpu, limits).unwrap();
            let found = gpu
                .collect(&tasks, gpu.submit(&tasks).unwrap(), &Silent)
                .unwrap();
            for (found, task) in found.into_iter().zip(&tasks) {
                assert_same_terms(found.unwrap(), engine.cpu.terms(task, &Silent).unwrap());
            }
            gpu.traffic().dispatches
        });
        assert!(dispatches[1] > dispatches[0]);
    }
}

#[test]
fn the_cpu_takes_a_block_that_overflows_any_limit_of_a_gpu() {
    let Some(adapter) = adapter() else { return };
    let (setup, usual) = (Setup::new("minigrail", [2784.0, 2848.0]), Limits::default());
    let block = setup.block([20.0, 20.0], 4);
    let evidence = |engine: &Engine| -> Vec<_> {
        let found = candidates(engine, &block, &Slides::zero_lag(&block), &Silent).unwrap();
        found
            .iter()
            .map(|candidate| candidate.log_evidence)
            .collect()
    };
    let truth = evidence(&setup.engine());
    for limits in [
        Limits { tiles: 3, ..usual },
        Limits {
            entries: 100,
            ..usual
        },
        Limits { terms: 3, ..usual },
        Limits { work: 100, ..usual },
    ] {
        let engine = setup.engine_on(Choice::on(adapter.open().unwrap(), true));
        *lock(&engine.gpu) = Some(Gpu::new(adapter.open().unwrap(), &engine.cpu, limits).unwrap());
        assert_eq!(evidence(&engine), truth);
        assert_eq!(engine.report().gpu_overflows, 1);
    }
}

#[test]
fn blocks_that_overflow_a_submission_together_are_sent_again_one_by_one() {
    let Some(adapter) = adapter() else { return };
    let setup = Setup::new("minigrail", [2784.0, 2848.0]);
    let (engine, block) = (setup.engine(), setup.block([20.0, 20.0], 4));
    let slides = Slides::zero_lag(&block);
    let tasks = engine.tasks(&[job(&block, &slides); 3]).unwrap();
    let on = |work: usize, tasks: &[Task]| {
        let limits = Limits {
            work,
            ..Limits::default()
        };
        let gpu = Gpu::new(adapter.open().unwrap(), &engine.cpu, limits).unwrap();
        gpu.collect(tasks, gpu.submit(tasks).unwrap(), &Silent)
            .unwrap()
    };
    let mut budgets = (18..).map(|power| 1 << power);
    let least = budgets
        .find(|&work| on(work, &tasks[..1])[0].is_some())
        .unwrap();
    assert!(least > 1 << 18);
    for terms in on(least, &tasks) {
        assert_same_terms(
            terms.unwrap(),
            engine.cpu.terms(&tasks[0], &Silent).unwrap(),
        );
    }
}

#[test]
fn a_gpu_that_is_wrong_or_lost_stops_a_search_or_leaves_it_to_the_cpu() {
    let Some(adapter) = adapter() else { return };
    let mut setup = Setup::new("minigrail", [2784.0, 2848.0]);
    let block = setup.block([20.0, 20.0], 4);
    setup.prior.coherent = false;
    let other = setup.engine();
    setup.prior.coherent = true;
    for (is_strict, is_lost) in [(true, true), (true, false), (false, true), (false, false)] {
        // A device of its own, as it is not trusted afterwards.
        let device = crate::gpu::Device::open(&adapter).unwrap();
        let (engine, warnings) = (
            setup.engine_on(Choice::on(device.clone(), is_strict)),
            Warnings::default(),
        );
        *lock(&engine.gpu) = Some(Gpu::new(device.clone(), &other.cpu, Limits::default()).unwrap());
        if is_lost {
            device.handle.destroy();
        }
        match candidates(&engine, &block, &Slides::zero_lag(&block), &warnings) {
            Ok(found) => assert!(
                !is_strict && found.len() >= 2 && warnings.text().contains("Going on with the CPU")
            ),
            Err(error) => {
                assert!(is_strict && is_lost != error.to_string().contains("is not the CPU's"))
            }
        }
    }
}
