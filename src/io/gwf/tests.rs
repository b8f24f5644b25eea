use std::io::Write;

use super::structure::Checksum;
use crate::io::testing::{all_samples, with_recording};
use crate::testing::needs;
use crate::{Flaw, GpsTime, ReadOptions, Recording, Silent, Source, Span};

/// Builds little-endian frame files of version 8, with no more than the reader needs.
pub(in crate::io) struct Builder(Vec<u8>);

fn string(text: &str) -> Vec<u8> {
    [
        &(text.len() as u16 + 1).to_le_bytes(),
        text.as_bytes(),
        &[0],
    ]
    .concat()
}

impl Builder {
    pub(in crate::io) fn new(with_checksums: bool) -> Self {
        let mut header = b"IGWD\0\x08\0\x02\x04\x08\x04\x08\x34\x12".to_vec();
        header.resize(39, 0);
        header.push(with_checksums.into());
        let mut file = Self(header);
        let classes = [
            "FrameH",
            "FrProcData",
            "FrVect",
            "FrEndOfFrame",
            "FrEndOfFile",
        ];
        for (name, class) in classes.into_iter().zip(3_u16..) {
            file.add(1, 0, &[&string(name), &class.to_le_bytes()], 0);
        }
        file
    }

    fn add(&mut self, class: u8, instance: u8, fields: &[&[u8]], trailer: usize) {
        let fields = fields.concat();
        let length = (14 + fields.len() + 4 + trailer) as u64;
        let head = [self.0[39], class, instance, 0, 0, 0];
        let bytes = [&length.to_le_bytes()[..], &head, &fields].concat();
        let mut checksum = Checksum::new();
        checksum.write_all(&bytes).unwrap();
        self.0.extend(
            [
                &bytes[..],
                &checksum.finish().to_le_bytes(),
                &vec![0; trailer],
            ]
            .concat(),
        );
    }

    /// Each channel has a name, a rate, a compression code and samples.
    pub(in crate::io) fn frame(
        mut self,
        start: u32,
        channels: &[(&str, f64, u16, &[i32])],
    ) -> Self {
        self.add(
            3,
            0,
            &[&string(""), &[0; 12], &start.to_le_bytes(), &[0; 4]],
            0,
        );
        for (&(name, rate_hz, compression, samples), instance) in channels.iter().zip(0..) {
            let pointer = [5, 0, instance, 0, 0, 0];
            self.add(
                4,
                instance,
                &[&string(name), &string(""), &[0; 50], &pointer],
                0,
            );
            let mut data: Vec<u8> = samples.iter().flat_map(|x| x.to_le_bytes()).collect();
            if compression == 0x101 {
                let mut packer =
                    flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
                packer.write_all(&data).unwrap();
                data = packer.finish().unwrap();
            }
            let len = (samples.len() as u64).to_le_bytes();
            let sizes = [
                &compression.to_le_bytes()[..],
                &[4, 0],
                &len,
                &(data.len() as u64).to_le_bytes(),
            ];
            let axis = [
                &[1, 0, 0, 0][..],
                &len,
                &rate_hz.recip().to_le_bytes(),
                &[0; 8],
            ];
            let units = [string("s"), string("")].concat();
            self.add(
                5,
                instance,
                &[
                    &string(name),
                    &sizes.concat(),
                    &data,
                    &axis.concat(),
                    &units,
                ],
                0,
            );
        }
        self.add(6, 0, &[], 0);
        self
    }

    pub(in crate::io) fn finish(mut self) -> Vec<u8> {
        self.add(7, 0, &[], 4);
        self.0
    }
}

fn refusal(bytes: &[u8]) -> String {
    let outcome = with_recording(&[bytes], |recording| all_samples(&recording, 0));
    outcome.unwrap_err().to_string()
}

#[test]
fn the_mask_removes_seconds_without_data_or_failing_burst_categories() {
    let strain: Vec<i32> = (0..5 * 64).collect();
    let mask = [127, 126, 127 - 16, 127 - 2 - 64, 127 - 32];
    let channels = [
        ("H1:STRAIN", 64.0, 0x101, &strain[..]),
        ("H1:LOSC-DQMASK", 1.0, 0, &mask),
    ];
    let file = Builder::new(true).frame(100, &channels).finish();
    let flaws = with_recording(&[file], |r| r.survey(r.strain("H1")?, r.channels()[0].span));
    let bad = |a, b| {
        (
            Span::new(GpsTime::from_seconds(a), GpsTime::from_seconds(b)),
            Flaw::DataQuality,
        )
    };
    assert_eq!(flaws.unwrap(), [bad(101, 103), bad(104, 105)]);
}

#[test]
fn vectors_too_long_for_memory_are_read_from_the_disk() {
    let samples: Vec<i32> = (0..(1 << 21) + 1).map(|i| i % 1000).collect();
    for compression in [0x100, 0x101] {
        let file = Builder::new(true)
            .frame(0, &[("A", 4096.0, compression, &samples)])
            .finish();
        let mut out = [0.0; 2];
        with_recording(&[file], |r| r.read(0, 2_000_999, &mut out)).unwrap();
        assert_eq!(out, [999.0, 0.0]);
    }
}

#[test]
fn other_variants_are_refused_by_name() {
    let mut file = Builder::new(true)
        .frame(0, &[("A", 1.0, 0x108, &[1, 2])])
        .finish();
    assert!(refusal(&file).contains("zero-suppression"));
    file[5] = 9;
    assert!(refusal(&file).contains("version 9"));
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
