use proptest::prelude::*;

use super::builder::{Adc, Builder, adc};
use super::compression::{Compression, Word};
use crate::io::series::masks::HardwareKind;
use crate::io::testing::{all_samples, counts, fixture, with_options, with_recording};
use crate::testing::needs;
use crate::{Flaw, GpsTime, ReadOptions, Recording, Silent, Source, Span};

fn file(start: i32, channels: &[Adc]) -> Vec<u8> {
    Builder::new(true).frame(start, channels).finish(true)
}

fn span(start_s: f64, end_s: f64) -> Span {
    Span::new(GpsTime::default() + start_s, GpsTime::default() + end_s)
}

fn refusal(bytes: &[u8]) -> String {
    let outcome = with_recording(&[bytes], |recording| all_samples(&recording, 0));
    outcome.unwrap_err().to_string()
}

#[test]
fn what_the_frame_libraries_compress_comes_back() {
    for (name, channels) in [
        ("zero-suppressed", 5),
        ("differential", 2),
        ("version-6", 2),
    ] {
        let samples = with_recording(&[fixture(&format!("{name}.gwf"))], |recording| {
            (0..recording.channels().len())
                .map(|i| all_samples(&recording, i))
                .collect()
        });
        assert_eq!(samples.ok(), Some(vec![counts(); channels]), "{name}");
    }
}

#[test]
fn version_9_has_its_own_compressions_and_marks_within_its_vectors() {
    let samples = with_recording(&[fixture("version-9.gwf")], |recording| {
        assert_eq!(recording.channels()[0].span, span(1.4e9, 1.4e9 + 1.0));
        (0..4)
            .map(|i| all_samples(&recording, i))
            .collect::<crate::Result<Vec<_>>>()
    });
    let mut samples = samples.unwrap();
    assert!(samples[3][24..48].iter().all(|sample| sample.is_nan()));
    samples[3][24..48].copy_from_slice(&counts()[24..48]);
    assert_eq!(samples, vec![counts(); 4]);
}

/// The `zstd` command made these bytes from the words 1, 2, 2, 2 and so on.
#[test]
fn zstd_holds_samples_or_their_differences() {
    let stored =
        b"\x28\xb5\x2f\xfd\x04\x58\x4d\0\0\x18\x01\0\x02\x01\0\x7d\x6e\x08\x10\x39\x72\x88";
    for (code, last) in [(8, 2), (16, 23)] {
        let (compression, mut out) = (Compression::of(9, code, 2).unwrap(), Vec::new());
        let word = Word {
            bytes: 2,
            big_endian: false,
        };
        compression.unpack(&stored[..], word, 12, &mut out).unwrap();
        assert_eq!((out[0], out[22]), (1, last));
    }
}

/// Blocks of 4 hold the differences 1, 0, 0, -1 in 2 bits each, and then zeros in none.
#[test]
fn zero_suppression_follows_the_byte_order_of_its_words() {
    for (big_endian, stored, expected) in [
        (false, [4, 0, 0x61, 0x01], [1, 0, 1, 0, 1, 0, 0, 0, 0, 0]),
        (true, [0, 4, 0x01, 0x61], [0, 1, 0, 1, 0, 1, 0, 0, 0, 0]),
    ] {
        let (word, mut out) = (
            Word {
                bytes: 2,
                big_endian,
            },
            Vec::new(),
        );
        Compression::ZeroSuppression
            .unpack(&stored[..], word, 5, &mut out)
            .unwrap();
        assert_eq!(out, expected);
    }
}

#[test]
fn masks_give_bad_seconds_and_hardware_injections() {
    let strain: Vec<i32> = (0..5 * 64).collect();
    let channels = [
        adc("H1:STRAIN", 64.0, &strain),
        adc(
            "H1:LOSC-DQMASK",
            1.0,
            &[127, 126, 127 - 16, 127 - 2 - 64, 127 - 32],
        ),
        adc("H1:LOSC-INJMASK", 1.0, &[31, 0, 31 - 2, 31 - 2 - 8, 31 - 8]),
    ];
    with_recording(&[file(100, &channels)], |recording| {
        let bad = [span(101.0, 103.0), span(104.0, 105.0)].map(|span| (span, Flaw::DataQuality));
        assert_eq!(
            recording.survey(recording.strain("H1")?, span(100.0, 105.0))?,
            bad
        );
        let injections = recording.hardware_injections()?.into_iter();
        let found: Vec<_> = injections.map(|i| (i.span, i.kind)).collect();
        let burst = (span(102.0, 104.0), HardwareKind::Burst);
        assert_eq!(
            found,
            [burst, (span(103.0, 105.0), HardwareKind::Continuous)]
        );
        Ok(())
    })
    .unwrap();
}

#[test]
fn slope_bias_and_unit_apply_unless_a_gain_is_given() {
    let calibrated = |slope| Adc {
        slope,
        bias: 1.0,
        unit: "kV",
        ..adc("I0", 2.0, &[2, 4])
    };
    let files = [file(0, &[calibrated(0.5)]), file(1, &[calibrated(0.25)])];
    let read = |gain| {
        let options = ReadOptions {
            gain,
            ..ReadOptions::default()
        };
        with_options(&files, &options, |r| all_samples(&r, 0)).unwrap()
    };
    assert_eq!(read(None), [2000.0, 3000.0, 1500.0, 2000.0]);
    assert_eq!(read(Some(3.0)), [6.0, 12.0, 6.0, 12.0]);
}

#[test]
fn an_unused_channel_stops_nothing() {
    let strain = adc("H1:STRAIN", 2.0, &[1, 2]);
    let mut damaged = file(
        0,
        &[
            strain,
            adc("H0:SLOW", 1.0, &[5]),
            adc("H1:BROKEN", 1.0, &[5]),
        ],
    );
    let name = damaged.windows(6).position(|bytes| bytes == b"BROKEN");
    damaged[name.unwrap()] ^= 1;
    let packed = Adc {
        compression: 0x177,
        ..adc("H1:ODD", 1.0, &[5])
    };
    let later = file(1, &[strain, adc("H0:SLOW", 2.0, &[5, 6]), packed]);
    with_recording(&[damaged, later], |recording| {
        assert_eq!(recording.detectors(), ["H1"]);
        assert_eq!(
            all_samples(&recording, recording.strain("H1")?)?,
            [1.0, 2.0, 1.0, 2.0]
        );
        for (name, cause) in [
            ("SLOW", "1 Hz here, but 2 Hz"),
            ("ODD", "compression scheme 119"),
        ] {
            let error = all_samples(&recording, recording.require(name)?).unwrap_err();
            assert!(error.to_string().contains(cause), "{error}");
        }
        Ok(())
    })
    .unwrap();
}

#[test]
fn of_very_many_channels_only_those_asked_for_are_read() {
    let names: Vec<String> = (0..10_001).map(|i| format!("H1:AUX-{i}")).collect();
    let raw = |name| Adc {
        compression: 0x100,
        ..adc(name, 1.0, &[7])
    };
    let files = [file(
        0,
        &names.iter().map(|name| raw(name)).collect::<Vec<_>>(),
    )];
    assert!(refusal(&files[0]).contains("--channel"));
    let mut options = ReadOptions::default();
    options.channels.insert("H1".into(), "AUX-9876".into());
    let read = |r: Recording| Ok((r.channels().len(), all_samples(&r, r.strain("H1")?)?));
    assert_eq!(
        with_options(&files, &options, read).unwrap(),
        (1, vec![7.0])
    );
}

#[test]
fn vectors_too_long_for_memory_are_read_from_the_disk() {
    let samples: Vec<i32> = (0..(1 << 21) + 1).map(|i| i % 1000).collect();
    for compression in [0x100, 0x101] {
        let file = file(
            0,
            &[Adc {
                compression,
                ..adc("A", 4096.0, &samples)
            }],
        );
        let mut out = [0.0; 2];
        with_recording(&[file], |r| r.read(0, 2_000_999, &mut out)).unwrap();
        assert_eq!(out, [999.0, 0.0]);
    }
}

#[test]
fn another_version_is_refused_by_name() {
    let mut file = file(0, &[adc("A", 1.0, &[1, 2])]);
    file[5] = 4;
    assert!(refusal(&file).contains("version 4"));
}

proptest! {
    #![proptest_config(crate::testing::seeded(128))]

    /// Each second from -4 on is in one of three files or in none, and may lack the channel, be
    /// invalid as a whole, or be so in halves.
    #[test]
    fn frames_hold_their_valid_samples_and_gaps_elsewhere(
        seconds in prop::collection::vec((0..4_usize, 0..8_u8, any::<[bool; 2]>()), 1..12),
        with_contents in any::<[bool; 3]>(),
    ) {
        let other = adc("B", 1.0, &[0]);
        let mut files = [(); 4].map(|()| Some(Builder::new(true).frame(-9, &[other])));
        let mut expected = Vec::new();
        for (start, (index, fate, marks)) in (-4..).zip(seconds) {
            let samples = [0, 1, 2, 3].map(|i| 4 * start + i);
            let marks = marks.map(|mark| i32::from(mark && fate > 4));
            let channel = Adc { is_valid: fate != 1, data_valid: &marks, ..adc("A", 4.0, &samples) };
            let channels = if fate == 0 { &[other][..] } else { &[other, channel] };
            files[index] = files[index].take().map(|file| file.frame(start, channels));
            let is_valid = |&i: &usize| index < 3 && fate > 1 && marks[i / 2] == 0;
            expected.extend((0..4).filter(is_valid).map(|i| f64::from(samples[i])));
        }
        let files = files.into_iter().flatten().zip(with_contents);
        let files: Vec<_> = files.map(|(file, with_contents)| file.finish(with_contents)).collect();
        let found = with_recording(&files, |recording| {
            let Some(index) = recording.find("A") else { return Ok(Vec::new()) };
            let channel = &recording.channels()[index];
            let timed = (0..).map(|i| 4.0 * channel.start.as_f64() + f64::from(i));
            let mut found: Vec<_> = timed.zip(all_samples(&recording, index)?).collect();
            let len = found.len();
            found.retain(|(_, sample)| !sample.is_nan());
            let gaps = recording.survey(index, channel.span)?.into_iter();
            let gaps_s = gaps.filter(|f| f.1 == Flaw::Gap).map(|f| f.0.duration_s());
            assert_eq!(4.0 * gaps_s.sum::<f64>(), (len - found.len()) as f64);
            Ok(found)
        });
        prop_assert_eq!(found.unwrap(), expected.iter().map(|&x| (x, x)).collect::<Vec<_>>());
    }
}

#[test]
fn one_wrong_bit_in_a_public_frame_fails_a_checksum() {
    for name in [
        "F-TEST-600000000-60.gwf",
        "H-H1_LOSC_4_V2-1126259446-32.gwf",
    ] {
        let Some(path) = needs::data_file(&format!("frames/{name}")) else {
            return;
        };
        let mut bytes = std::fs::read(path).unwrap();
        bytes[500_000] ^= 1;
        assert!(refusal(&bytes).contains("checksum"), "{name}");
    }
}

#[test]
fn public_frames_hold_the_samples_of_their_hdf5_twins() {
    for twins in [
        [
            "frames/L-L1_LOSC_4_V2-1126259446-32.gwf",
            "gwosc/L-L1_LOSC_4_V2-1126259446-32.hdf5",
        ],
        [
            "frames/HLV-HW100916-968654552-1.gwf",
            "frames/HLV-HW100916-968654552-1.hdf",
        ],
    ] {
        let [Some(frame), Some(twin)] = twins.map(needs::data_file) else {
            return;
        };
        let [frame, twin] = [frame, twin].map(|path| {
            let recording =
                Recording::open(&[Source::new(path)], &ReadOptions::default(), &Silent).unwrap();
            let index = recording.strain("L1").unwrap();
            let span = recording.channels()[index].span;
            assert_eq!(recording.survey(index, span).unwrap(), []);
            (
                recording.detectors(),
                span,
                all_samples(&recording, index).unwrap(),
            )
        });
        assert!(frame == twin, "{twins:?}");
    }
}

#[test]
fn version_9_gives_the_samples_and_times_of_its_twin_with_or_without_its_contents() {
    let [Some(new), Some(old)] = ["version-9", "version-8-twin"]
        .map(|name| needs::data_file(&format!("cases/frames/{name}.gwf")))
    else {
        return;
    };
    let [new, old] = [new, old].map(|path| std::fs::read(path).unwrap());
    let mut unlisted = new.clone();
    // No pointer to the table of contents, and no checksums that this would break.
    unlisted[new.len() - 24..][..8].fill(0);
    (unlisted[new.len() - 50 + 8], unlisted[39]) = (0, 0);
    let read = |bytes| {
        with_recording(&[bytes], |r| {
            Ok((r.channels()[0].span, all_samples(&r, 0)?))
        })
    };
    let expected = read(old).unwrap();
    assert_eq!(read(new).unwrap(), expected);
    assert_eq!(read(unlisted).unwrap(), expected);
}
