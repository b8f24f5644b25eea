//! Every reader answers a damaged file with data or an error, never with a panic or a hang.

use std::sync::LazyLock;

use proptest::prelude::*;
use proptest::sample::Index;

use super::gwf::builder::{Adc, Builder, adc};
use super::testing::{
    all_samples, counts, fixture, gzip, hdf5, with_file, with_recording, written,
};
use super::{fits, npy, segments, text};
use crate::testing::{needs, seeded};
use crate::{GpsTime, Recording, Result, Silent, Source};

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
        recording.hardware_injections()?;
        let mut channels = recording.channels().iter().enumerate();
        channels.try_for_each(|(index, channel)| recording.survey(index, channel.span).map(drop))
    })
}

fn frames(with_checksums: bool, with_contents: bool) -> Vec<u8> {
    let marked = Adc {
        data_valid: &[0, 0, 0, 1],
        slope: 2.0,
        ..adc("H1:A", 4.0, &[1, 2, 3, 4])
    };
    let channels = [
        marked,
        adc("H1:DQMASK", 1.0, &[127]),
        adc("H1:INJMASK", 1.0, &[29]),
    ];
    let file = Builder::new(with_checksums).frame(7, &channels);
    file.frame(8, &channels).finish(with_contents)
}

/// The file without its checksums, so that damage reaches what they guard.
fn unguarded(name: &str) -> Vec<u8> {
    let (mut bytes, mut position) = (fixture(name), 40);
    bytes[39] = 0;
    while let Some(length) = bytes[position..].first_chunk().copied() {
        bytes[position + 8] = 0;
        position += u64::from_le_bytes(length) as usize;
    }
    bytes
}

static RECORDINGS: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let rows: String = (0..40)
        .map(|i| format!("{}.5,{}e-3\n", 1000 + i, i % 7))
        .collect();
    let gwosc = "# This file has 2 samples per second\n# starting GPS 9 duration 1\n1.5\n2.5\n";
    let matrix: Vec<f32> = (0..24).map(|i| i as f32).collect();
    vec![
        format!("time (s),I0\n[s],[nA]\n{rows}").into_bytes(),
        gwosc.into(),
        b"utc I0 (1e-9 A)\n2015-09-14 09:50:44 1\n2015-09-14 09:50:45 2\n".into(),
        gzip(rows.as_bytes()),
        written(|path| npy::write(path, &[8, 3], &matrix).unwrap()),
        hdf5("1000", 8.0, &[1.0, 2.0, 3.0]),
        frames(false, false),
        frames(false, true),
        unguarded("zero-suppressed.gwf"),
        unguarded("differential.gwf"),
        fixture("version-6.gwf"),
        fixture("version-9.gwf"),
        fixture("plain.npz"),
        fixture("compressed.npz"),
        fixture("matlab.mat"),
        fixture("compound.h5"),
    ]
});
/// Those before this one are plain text.
const FIRST_BINARY: usize = 3;

static LISTS: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let tables = [
        "0 10 12.5 2.5\n1 20 30 10\n",
        "2015-09-14 09:50:44 2015-09-14T09:50:47+00:00 3\n",
    ];
    let saved = ["flag.json", "flags.xml", "flags.h5"].map(fixture);
    tables.map(Vec::from).into_iter().chain(saved).collect()
});

static SKY_MAP: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let map = fits::SkyMapFile {
        pixels: fits::Pixels::Flat(&[1.0 / 12.0; 12]),
        equatorial: true,
        time: GpsTime::default(),
        instruments: &[],
    };
    written(|path| fits::write_sky_map(path, &map).unwrap())
});

#[test]
fn the_undamaged_files_are_read() {
    RECORDINGS.iter().for_each(|bytes| survey(bytes).unwrap());
    for bytes in LISTS.iter() {
        assert_ne!(
            with_file(bytes, |p| segments::read(p, None, &Silent))
                .unwrap()
                .all(),
            []
        );
    }
    for name in ["plain.npz", "compressed.npz", "matlab.mat", "compound.h5"] {
        let found = with_recording(&[fixture(name)], |recording| {
            let channel = &recording.channels()[recording.require("I0")?];
            Ok((
                channel.start.as_f64(),
                channel.rate_hz,
                all_samples(&recording, 0)?,
            ))
        });
        assert_eq!(found.unwrap(), (1.4e9, 96.0, counts()), "{name}");
    }
}

#[test]
fn truncated_binary_files_are_refused() {
    for bytes in &RECORDINGS[FIRST_BINARY..] {
        for length in (0..bytes.len()).rev().step_by(13 + bytes.len() / 50) {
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
        let marked = [2.0, 4.0, 6.0, 0.0].repeat(2);
        let files = [
            (frames(true, false), "H1:A", marked.clone()),
            (frames(true, true), "H1:A", marked),
            (fixture("zero-suppressed.gwf"), "X1:i4", counts()),
            (fixture("plain.npz"), "I1", counts()),
            (fixture("compressed.npz"), "I1", counts()),
        ];
        for (bytes, name, expected) in files {
            let bytes = apply(&bytes, usize::MAX, &damage);
            if let Ok(samples) = with_recording(&[bytes], |r| all_samples(&r, r.require(name)?)) {
                let gaps_as_zero = samples.into_iter().map(|x| if x.is_nan() { 0.0 } else { x });
                prop_assert_eq!(gaps_as_zero.collect::<Vec<_>>(), expected);
            }
        }
    }

    #[test]
    fn lists_of_files(damage in damage()) {
        with_file(&RECORDINGS[0], |path| {
            let (list, whole) = (path.with_file_name("list"), path.display());
            let text = format!("H X 0 9 file://localhost{whole}\ninput 0 9 0 0\nfile:in%70ut\n");
            let open = |bytes: &[u8]| {
                std::fs::write(&list, bytes).unwrap();
                Recording::open(&[Source::new(&list)], &Default::default(), &Silent)
            };
            assert!(open(text.as_bytes()).is_ok());
            // Only the end, so that no damaged path leads out of the folder.
            let (head, tail) = text.split_at(text.find("input\n").unwrap());
            let _ = open(&[head.as_bytes(), &apply(tail.as_bytes(), usize::MAX, &damage)].concat());
        });
    }

    #[test]
    fn sky_maps_segments_and_settings(damage in damage()) {
        let damaged = |bytes: &[u8]| apply(bytes, 5000, &damage);
        let _ = with_file(damaged(&SKY_MAP), fits::read_sky_map);
        let _ = with_file(damaged(&SKY_MAP), |p| fits::read_sky_weights(&super::choice::Choice::of(p)));
        for bytes in LISTS.iter() {
            let _ = with_file(apply(bytes, usize::MAX, &damage), |p| segments::read(p, None, &Silent));
        }
        let _ = with_file(damaged(b"a = 1.5\n[b]\nc = ['d']\n"), text::read_toml::<toml::Table>);
    }
}
