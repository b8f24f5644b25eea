use std::sync::{Arc, LazyLock};

use num_complex::{Complex32 as C32, Complex64 as C64};
use proptest::prelude::*;
use rayon::prelude::*;

use crate::Silent;
use crate::bench::problem::Sky;
use crate::gpu::Device;
use crate::sky::gpu::GpuSky;
use crate::sky::*;
use crate::testing::{adapter, seeded};
use crate::threads::run_on;

fn on_gpu(response: &Arc<SkyResponse>, limits: Limits) -> Option<Scanner> {
    Some(Scanner::on_gpu(response.clone(), adapter()?.open().unwrap(), limits).unwrap())
}

/// The CPU with each of its instruction sets.
fn cpus(response: &Arc<SkyResponse>) -> Vec<Scanner> {
    let sets = InstructionSet::available().into_iter();
    sets.map(|set| Scanner::on_cpu(response.clone(), set))
        .collect()
}

pub(super) fn backends(response: &Arc<SkyResponse>) -> Vec<Scanner> {
    let mut scanners = cpus(response);
    scanners.extend(on_gpu(response, Limits::default()));
    scanners
}

fn assert_agree(response: &SkyResponse, layers: &[Layer], scanners: &[Scanner]) {
    let truth = reference::scan(response, layers);
    for scanner in scanners {
        for effort in [Effort::BruteForce, Effort::Exhaustive] {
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
        (3000.0, 17),
    ];
    (0..)
        .zip(shapes)
        .map(|(seed, (hz, pixels))| sky.layer(hz, 1.0, pixels, seed))
        .collect()
}

/// From no taps to so many that a patch of directions needs several windows.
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
fn the_lattice_finds_the_brute_force_maximum_of_every_pixel_across_the_band() {
    for nside in [32, 128] {
        let sky = Sky::new("minigrail", nside).unwrap();
        let layer = |step: u32| sky.layer(2565.0 + 17.0 * f64::from(step), 1.0, 100, step.into());
        let (layers, scanner) = (
            (0..30).map(layer).collect::<Vec<_>>(),
            cpus(&sky.response).remove(0),
        );
        let [peaks, truth] = [Effort::Exhaustive, Effort::BruteForce]
            .map(|effort| scanner.scan(&layers, effort, &Silent).unwrap());
        assert!(
            peaks
                .iter()
                .zip(&truth)
                .all(|(a, b)| a.likelihood == b.likelihood)
        );
        // The remainders are now known, so that squares can be passed over.
        assert!(scanner.scan(&layers, Effort::Exhaustive, &Silent).unwrap() == peaks);
        assert!(reference::worst_error(&sky.response, &layers, &peaks, &truth) < 1e-4);
    }
}

/// Small enough for an emulator, on which it tests another processor's instructions.
#[test]
fn each_instruction_set_runs_each_kernel() {
    let (sphere, network) = (
        Sky::new("minigrail", 32).unwrap(),
        Sky::new("H1,L1", 4).unwrap(),
    );
    let layers = [
        sphere.layer(2825.0, 1.0, 1, 0),
        sphere.layer(2735.0, 1.0, 16, 1),
    ];
    let best = InstructionSet::best().name();
    assert_eq!(best == "NEON", cfg!(target_arch = "aarch64"));
    assert_agree(&sphere.response, &layers, &cpus(&sphere.response));
    assert_agree(
        &network.response,
        &network_layers(&network, 900.0),
        &cpus(&network.response),
    );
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
        for effort in [Effort::Exhaustive, Effort::BruteForce] {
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
    let scanner = cpus(&sky.response).remove(0);
    let scan = |threads| {
        run_on(Some(threads), || {
            scanner.scan(&layers, Effort::Exhaustive, &Silent)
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
    #![proptest_config(seeded(100))]

    /// The whitener is the model's with its modes made up to a thousand times less sensitive. The
    /// pixels go from pure noise to loud waves.
    #[test]
    fn the_lattice_finds_the_brute_force_maximum(
        frequency_hz in 2560.0..3072.0,
        dimming in prop::array::uniform5(prop_oneof![3 => Just(0.0), 1 => 0.0..3.0]),
        (source, loudness) in (0..24_576_usize, prop_oneof![Just(0.0), 0.0..30.0]),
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
        // Only a crowd goes to the lattice.
        let layers = [Layer { pixels: layer.pixels.repeat(16), ..layer }];
        let truth = scanners[0].scan(&layers, Effort::BruteForce, &Silent).unwrap();
        for scanner in scanners {
            let peaks = scanner.scan(&layers, Effort::Exhaustive, &Silent).unwrap();
            prop_assert!(reference::worst_error(&sky.response, &layers, &peaks, &truth) < 2e-5);
        }
    }
}

#[test]
fn work_beyond_one_buffer_or_dispatch_is_split() {
    let (sphere, network) = (
        Sky::new("minigrail", 16).unwrap(),
        Sky::new("H1,L1", 16).unwrap(),
    );
    let usual = Limits::default();
    for (sky, layers, limits) in [
        (
            &sphere,
            sphere_layers(&sphere),
            Limits { tasks: 16, ..usual },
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
        let dispatches = [usual, limits].map(|limits| {
            let scanners = [on_gpu(&sky.response, limits)?];
            assert_agree(&sky.response, &layers, &scanners);
            Some(scanners[0].report().gpu_dispatches)
        });
        assert!(dispatches[0].is_none() || dispatches[1] > dispatches[0]);
    }
}

#[test]
fn threads_share_a_gpu() {
    let sky = Sky::new("minigrail", 8).unwrap();
    let Some(scanner) = on_gpu(&sky.response, Limits::default()) else {
        return;
    };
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
}

#[test]
fn a_gpu_that_goes_wrong_later_fails_on_its_known_pixels() {
    let Some(adapter) = adapter() else { return };
    let response = Sky::new("H1,L1", 4).unwrap().response;
    let layers = [Layer::trial(&response, 0)];
    let mut gpu =
        GpuSky::new(Device::open(&adapter).unwrap(), response, Limits::default()).unwrap();
    gpu.scan(&layers, &Silent).unwrap();
    gpu.spoil();
    let refusal = gpu.scan(&layers, &Silent).unwrap_err();
    assert!(refusal.to_string().contains("known pixels"), "{refusal}");
}

#[test]
fn a_gpu_with_wrong_answers_is_refused() {
    let Some(adapter) = adapter() else { return };
    let [right, wrong] = ["H1,L1", "H1,V1"].map(|sites| Sky::new(sites, 4).unwrap().response);
    // A device of its own, as it is not trusted afterwards.
    let gpu = GpuSky::new(Device::open(&adapter).unwrap(), wrong, Limits::default()).unwrap();
    let refusal = cpus(&right)[0].checked(gpu).err().unwrap();
    assert!(
        refusal.to_string().contains("wrong likelihoods"),
        "{refusal}"
    );
}
