use std::sync::{Arc, LazyLock, Mutex};

use num_complex::{Complex32 as C32, Complex64 as C64};
use proptest::prelude::*;
use rayon::prelude::*;

use crate::bench::problem::Sky;
use crate::sky::gpu::{Gpu, Limits};

use crate::sky::*;
use crate::testing::{needs, seeded};
use crate::threads::run_on;
use crate::{Error, Monitor, Silent};

static ADAPTERS: LazyLock<Vec<Adapter>> = LazyLock::new(Adapter::all);

fn adapter() -> Option<&'static Adapter> {
    if ADAPTERS.is_empty() {
        needs::skip("a GPU adapter, such as lavapipe");
    }
    ADAPTERS.first()
}

/// The CPU with each of its instruction sets.
fn cpus(response: &Arc<SkyResponse>) -> Vec<Scanner> {
    let sets = InstructionSet::available().into_iter();
    sets.map(|set| Scanner::on_cpu(response.clone(), set))
        .collect()
}

pub(super) fn backends(response: &Arc<SkyResponse>) -> Vec<Scanner> {
    let mut scanners = cpus(response);
    scanners.extend(adapter().map(|adapter| Scanner::on_gpu(response.clone(), adapter).unwrap()));
    scanners
}

fn assert_agree(response: &SkyResponse, layers: &[Layer], scanners: &[Scanner]) {
    let truth = reference::scan(response, layers);
    for scanner in scanners {
        for effort in [Effort::Exhaustive, Effort::Above(0.0)] {
            let peaks = scanner.scan(layers, effort, &Silent).unwrap();
            let error = reference::worst_error(response, layers, &peaks, &truth);
            assert!(
                error < 1e-4,
                "{}, {effort:?}: {error:e}",
                scanner.report().adapter
            );
        }
    }
}

/// Lengths that are empty or leave partial groups. Only two modes are sensitive at 2735 Hz.
fn sphere_layers(sky: &Sky) -> Vec<Layer> {
    let shapes = [
        (2600.0, 1),
        (2735.0, 2),
        (2735.0, 13),
        (2790.0, 0),
        (2825.0, 3),
        (3000.0, 9),
    ];
    (0..)
        .zip(shapes)
        .map(|(seed, (hz, pixels))| sky.layer(hz, 1.0, pixels, seed))
        .collect()
}

/// From no taps to so many that a block of directions needs several windows.
fn network_layers(sky: &Sky, frequency_hz: f64) -> Vec<Layer> {
    let shapes = [(1.0, 7), (1e-2, 1), (2e-3, 10), (2e-4, 5)];
    let layers = (0..).zip(shapes);
    let mut layers: Vec<_> = layers
        .map(|(seed, (step_s, pixels))| sky.layer(frequency_hz, step_s, pixels, seed))
        .collect();
    let mut clamped = layers[2].clone();
    clamped.reach[1] = 1;
    layers.push(clamped.with_noise(&sky.response, 3, 9));
    layers
}

#[test]
fn backends_agree_on_a_sphere() {
    for nside in [1, 32, 128] {
        let sky = Sky::new("minigrail", nside).unwrap();
        assert_agree(
            &sky.response,
            &sphere_layers(&sky),
            &backends(&sky.response),
        );
    }
}

#[test]
fn backends_agree_on_networks() {
    for (sites, nside) in [("H1,L1", 32), ("H1,L1,V1", 8), ("H1,L1,V1,K1,G1", 16)] {
        let sky = Sky::new(sites, nside).unwrap();
        assert_agree(
            &sky.response,
            &network_layers(&sky, 900.0),
            &backends(&sky.response),
        );
    }
}

#[test]
fn backends_agree_on_a_network_at_nside_128() {
    let sky = Sky::new("H1,L1,V1", 128).unwrap();
    assert_agree(
        &sky.response,
        &[sky.layer(150.0, 1e-3, 5, 0)],
        &backends(&sky.response),
    );
}

#[test]
fn backends_agree_on_a_network_with_a_sphere() {
    let (sphere, sites) = (
        Sky::new("minigrail", 16).unwrap(),
        Sky::new("H1,L1,V1", 16).unwrap(),
    );
    let grid = *sphere.response.grid();
    let response = Arc::new(SkyResponse::new(
        grid,
        &[1, 5, 1],
        0.01,
        |direction, patterns, delays| {
            let index = healpix::index(4, direction) as usize;
            patterns[1..6].copy_from_slice(sphere.response.patterns(index));
            patterns[0] = sites.response.patterns(index)[0];
            patterns[6] = sites.response.patterns(index)[2];
            delays.copy_from_slice(sites.response.delays_s(index));
        },
    ));
    let modes = sphere.layer(2825.0, 1.0, 0, 0).whitener;
    let mut layer = sites.layer(2825.0, 2e-3, 0, 0);
    layer.whitener = (0..49)
        .map(|index| match (index / 7, index % 7) {
            (row @ 1..6, column @ 1..6) => modes[5 * (row - 1) + column - 1],
            (row, column) if row == column => modes[0],
            _ => C64::ZERO,
        })
        .collect();
    assert_agree(
        &response,
        &[layer.with_noise(&response, 11, 1)],
        &backends(&response),
    );
}

#[test]
fn blind_directions_and_empty_pixels_give_zero() {
    let sky = Sky::new("minigrail", 16).unwrap();
    let mut layers = [sky.layer(2825.0, 1.0, 1, 0), sky.layer(2825.0, 1.0, 1, 0)];
    layers[0].whitener.fill(C64::ZERO);
    layers[1].pixels.fill(C32::ZERO);
    assert_eq!(reference::likelihood(&sky.response, &layers[0], 0, 7), 0.0);
    for scanner in backends(&sky.response) {
        for effort in [Effort::Exhaustive, Effort::Above(0.0)] {
            assert_eq!(
                scanner.scan(&layers, effort, &Silent).unwrap(),
                [Peak::default(); 2]
            );
            assert_eq!(scanner.scan(&[], effort, &Silent).unwrap(), []);
        }
    }
}

#[test]
fn the_thread_count_changes_nothing() {
    let sky = Sky::new("minigrail", 16).unwrap();
    let layers = [
        sky.layer(2735.0, 1.0, 2000, 0),
        sky.layer(2900.0, 1.0, 2, 1),
    ];
    let scanner = Scanner::new(sky.response.clone(), Backend::Cpu, &Silent).unwrap();
    let scan = |threads| {
        run_on(Some(threads), || {
            scanner.scan(&layers, Effort::Above(0.0), &Silent)
        })
        .unwrap()
    };
    assert_eq!(scan(1), scan(5));
    assert_agree(&sky.response, &layers, &[scanner]);
}

static FINE_SPHERE: LazyLock<(Sky, Vec<Scanner>)> = LazyLock::new(|| {
    let sky = Sky::new("minigrail", 64).unwrap();
    let scanners = cpus(&sky.response);
    (sky, scanners)
});

proptest! {
    #![proptest_config(seeded(150))]

    /// The whitener is the model's with its modes made up to a thousand times less sensitive. The
    /// pixels go from pure noise to loud waves.
    #[test]
    fn pruning_finds_the_brute_force_maximum(
        frequency_hz in 2560.0..3072.0,
        dimming in prop::array::uniform5(prop_oneof![3 => Just(0.0), 1 => 0.0..3.0]),
        (source, loudness) in (0..24_576_usize, prop_oneof![Just(0.0), 0.0..30.0]),
        floor_share in prop_oneof![Just(0.0_f32), 0.9..0.9999_f32],
        seed: u64,
    ) {
        let (sky, scanners) = &*FINE_SPHERE;
        let mut layer = sky.layer(frequency_hz, 1.0, 1, seed);
        for (index, weight) in layer.whitener.iter_mut().enumerate() {
            *weight *= 0.1_f64.powf(dimming[index % 5]);
        }
        let whitener: Vec<C32> = layer.unit_whitener().collect();
        for (value, row) in layer.pixels.iter_mut().zip(whitener.chunks(5)) {
            for (weight, &[plus, cross]) in row.iter().zip(sky.response.patterns(source)) {
                *value += weight * C32::new(plus as f32, cross as f32) * loudness as f32;
            }
        }
        let layers = [layer];
        let truth = scanners[0].scan(&layers, Effort::Exhaustive, &Silent).unwrap();
        for scanner in scanners {
            let floor = floor_share * truth[0].likelihood;
            let peaks = scanner.scan(&layers, Effort::Above(floor), &Silent).unwrap();
            prop_assert!(reference::worst_error(&sky.response, &layers, &peaks, &truth) < 2e-5);
            let beyond = 1.001 * truth[0].likelihood;
            let peaks = scanner.scan(&layers, Effort::Above(beyond), &Silent).unwrap();
            prop_assert!(peaks[0].likelihood < beyond);
        }
    }
}

#[test]
fn work_beyond_one_buffer_or_dispatch_is_split() {
    let Some(adapter) = adapter() else { return };
    let (sphere, network) = (
        Sky::new("minigrail", 16).unwrap(),
        Sky::new("H1,L1", 16).unwrap(),
    );
    let usual = Limits::default();
    for (sky, layers, limits) in [
        (
            &sphere,
            sphere_layers(&sphere),
            Limits { tasks: 2, ..usual },
        ),
        (&sphere, sphere_layers(&sphere), Limits { work: 1, ..usual }),
        (
            &network,
            network_layers(&network, 70.0),
            Limits {
                buffer_bytes: 7000,
                ..usual
            },
        ),
    ] {
        let adapters = std::slice::from_ref(adapter);
        let scanners = [Scanner::choose(
            sky.response.clone(),
            Backend::Gpu,
            adapters,
            limits,
            &Silent,
        )
        .unwrap()];
        assert_agree(&sky.response, &layers, &scanners);
        // Unsplit, each of the two scans takes two dispatches.
        assert!(scanners[0].report().gpu_dispatches >= 16);
    }
}

#[test]
fn threads_share_a_gpu_and_only_peaks_come_back() {
    let Some(adapter) = adapter() else { return };
    let sky = Sky::new("minigrail", 8).unwrap();
    let scanner = Scanner::on_gpu(sky.response.clone(), adapter).unwrap();
    let scan_all = || {
        (0..64).into_par_iter().try_for_each(|seed| {
            let layers = [
                sky.layer(2800.0, 1.0, 16, seed),
                sky.layer(2900.0, 1.0, 8, seed),
            ];
            let peaks = scanner.scan(&layers, Effort::Exhaustive, &Silent)?;
            let truth = reference::scan(&sky.response, &layers);
            assert!(reference::worst_error(&sky.response, &layers, &peaks, &truth) < 1e-4);
            Ok(())
        })
    };
    run_on(Some(6), scan_all).unwrap();
    let report = scanner.report();
    assert_eq!((report.backend, report.pixels), (Backend::Gpu, 64 * 24));
    assert_eq!(
        (report.gpu_dispatches, report.bytes_downloaded),
        (64 * 2, 64 * 24 * 8)
    );
}

#[derive(Default)]
struct Warnings(Mutex<Vec<String>>);

impl Monitor for Warnings {
    fn warn(&self, message: &str) {
        self.0.lock().unwrap().push(message.into());
    }
}

#[test]
fn a_lost_gpu_stops_gpu_but_not_auto() {
    let Some(adapter) = adapter() else { return };
    let sky = Sky::new("minigrail", 4).unwrap();
    let (layers, warnings) = (sphere_layers(&sky), Warnings::default());
    let [strict, auto] = [Backend::Gpu, Backend::Auto].map(|backend| {
        let adapters = std::slice::from_ref(adapter);
        let scanner = Scanner::choose(
            sky.response.clone(),
            backend,
            adapters,
            Limits::default(),
            &warnings,
        )
        .unwrap();
        assert_eq!(scanner.report().backend, Backend::Gpu);
        scanner.gpu.as_ref().unwrap().destroy();
        scanner
    });
    let outcome = strict.scan(&layers, Effort::Exhaustive, &warnings);
    assert!(matches!(outcome, Err(Error::Gpu(_))), "{outcome:?}");

    let expected = cpus(&sky.response)[0]
        .scan(&layers, Effort::Exhaustive, &Silent)
        .unwrap();
    for _ in 0..2 {
        assert_eq!(
            auto.scan(&layers, Effort::Exhaustive, &warnings).unwrap(),
            expected
        );
    }
    assert_eq!(auto.report().backend, Backend::Cpu);
    let warnings = warnings.0.into_inner().unwrap();
    assert!(
        warnings.len() == 1 && warnings[0].contains("Going on with the CPU"),
        "{warnings:?}"
    );
}

#[test]
fn a_gpu_with_wrong_answers_is_refused() {
    let Some(adapter) = adapter() else { return };
    let [right, wrong] = ["H1,L1", "H1,V1"].map(|sites| Sky::new(sites, 4).unwrap().response);
    let gpu = Gpu::new(adapter, &wrong, Limits::default()).unwrap();
    let refusal = cpus(&right)[0].checked(gpu).err().unwrap();
    assert!(
        refusal.to_string().contains("wrong likelihoods"),
        "{refusal}"
    );
}

#[test]
fn without_an_adapter_auto_takes_the_cpu_and_gpu_fails() {
    let response = Sky::new("minigrail", 1).unwrap().response;
    let choose =
        |backend| Scanner::choose(response.clone(), backend, &[], Limits::default(), &Silent);
    assert_eq!(
        choose(Backend::Auto).unwrap().report().backend,
        Backend::Cpu
    );
    assert!(matches!(choose(Backend::Gpu), Err(Error::Gpu(_))));
}
