//! Every reader answers a damaged file with data or an error, never with a panic or a hang.

use std::sync::LazyLock;

use proptest::prelude::*;
use proptest::sample::Index;

use super::gwf::tests::Builder;
use super::testing::{all_samples, gzip, hdf5, with_file, with_recording, written};
use super::{fits, npy, segments, text};
use crate::testing::{needs, seeded};
use crate::{GpsTime, Result, Silent};

#[derive(Clone, Debug)]
enum Damage {
    Cut,
    Flip(u8),
    Overwrite(Vec<u8>),
    Insert(&'static str),
    Remove(usize),
}

fn damage() -> impl Strategy<Value = Vec<(Index, Damage)>> {
    let words = [
        "\"",
        "\n",
        ",",
        ";",
        "#",
        "-",
        "e308",
        "nan",
        "99999999999",
        "\u{2212}",
        "\0",
    ];
    let one = prop_oneof![
        1 => Just(Damage::Cut),
        6 => (0..8_u8).prop_map(Damage::Flip),
        3 => (1..9_usize, prop::sample::select(vec![0, 0x7f, 0xff]))
            .prop_map(|(count, byte)| Damage::Overwrite(vec![byte; count])),
        2 => prop::sample::select(words.to_vec()).prop_map(Damage::Insert),
        1 => (1..20_usize).prop_map(Damage::Remove),
    ];
    prop::collection::vec((any::<Index>(), one), 1..4)
}

/// `bytes`, damaged within the first `reach`.
fn apply(bytes: &[u8], reach: usize, damage: &[(Index, Damage)]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for (place, damage) in damage {
        let place = place.index(bytes.len().min(reach) + 1);
        let mut rest = bytes.split_off(place);
        match damage {
            Damage::Cut => rest.clear(),
            Damage::Flip(bit) => rest.iter_mut().take(1).for_each(|byte| *byte ^= 1 << bit),
            Damage::Overwrite(new) => rest
                .iter_mut()
                .zip(new)
                .for_each(|(byte, new)| *byte = *new),
            Damage::Insert(word) => bytes.extend(word.bytes()),
            Damage::Remove(count) => drop(rest.drain(..rest.len().min(*count))),
        }
        bytes.extend(rest);
    }
    bytes
}

fn survey(bytes: &[u8]) -> Result<()> {
    with_recording(&[bytes], |recording| {
        let mut channels = recording.channels().iter().enumerate();
        channels.try_for_each(|(index, channel)| recording.survey(index, channel.span).map(drop))
    })
}

fn frames(with_checksums: bool) -> Vec<u8> {
    let channels = [
        ("H1:A", 4.0, 0x101, &[1, 2, 3, 4][..]),
        ("H1:DQMASK", 1.0, 0, &[127]),
    ];
    Builder::new(with_checksums)
        .frame(7, &channels)
        .frame(8, &channels)
        .finish()
}

static RECORDINGS: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let rows: String = (0..40)
        .map(|i| format!("{}.5,{}e-3\n", 1000 + i, i % 7))
        .collect();
    let gwosc = "# This file has 2 samples per second\n# starting GPS 9 duration 1\n1.5\n2.5\n";
    let matrix: Vec<f32> = (0..24).map(|i| i as f32).collect();
    vec![
        format!("time,I0\n{rows}").into_bytes(),
        gzip(rows.as_bytes()),
        gwosc.into(),
        written(|path| npy::write(path, &[8, 3], &matrix).unwrap()),
        hdf5("1000", 8.0, &[1.0, 2.0, 3.0]),
        frames(false),
    ]
});

static SKY_MAP: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let map = fits::SkyMapFile {
        nside: 1,
        probability: &[1.0 / 12.0; 12],
        equatorial: true,
        time: GpsTime::default(),
        instruments: &[],
    };
    written(|path| fits::write_sky_map(path, &map).unwrap())
});

#[test]
fn the_undamaged_files_are_read() {
    RECORDINGS.iter().for_each(|bytes| survey(bytes).unwrap());
}

#[test]
fn truncated_binary_files_are_refused() {
    for bytes in [1, 3, 4, 5].map(|index| &RECORDINGS[index]) {
        for length in (0..bytes.len()).rev().step_by(13) {
            assert!(survey(&bytes[..length]).is_err(), "{length} of {bytes:?}");
        }
    }
}

#[test]
fn public_hdf5_with_damaged_headers() {
    let Some(path) = needs::data_file("gwosc/H-H1_LOSC_4_V2-1126259446-32.hdf5") else {
        return;
    };
    let bytes = std::fs::read(path).unwrap();
    proptest!(seeded(64), |(damage in damage())| {
        let _ = survey(&apply(&bytes, 16_000, &damage));
    });
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn recordings(damage in damage()) {
        for bytes in RECORDINGS.iter() {
            let _ = survey(&apply(bytes, usize::MAX, &damage));
        }
    }

    #[test]
    fn checksums_let_no_wrong_sample_through(damage in damage()) {
        let bytes = apply(&frames(true), usize::MAX, &damage);
        if let Ok(samples) = with_recording(&[bytes], |recording| all_samples(&recording, 0)) {
            prop_assert_eq!(samples, [1.0, 2.0, 3.0, 4.0].repeat(2));
        }
    }

    #[test]
    fn sky_maps_segments_and_settings(damage in damage()) {
        let damaged = |bytes: &[u8]| apply(bytes, 5000, &damage);
        let _ = with_file(damaged(&SKY_MAP), fits::read_sky_map);
        let _ = with_file(damaged(b"0 10 12.5 2.5\n1 20 30 10\n"), |p| segments::read(p, &Silent));
        let _ = with_file(damaged(b"a = 1.5\n[b]\nc = ['d']\n"), text::read_toml::<toml::Table>);
    }
}
