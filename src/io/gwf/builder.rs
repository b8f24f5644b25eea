//! Builds little-endian frame files of version 8, with no more than the reader needs.

use std::collections::BTreeMap;
use std::io::Write;

use super::structure::Checksum;

const CLASSES: [&str; 6] = [
    "FrameH",
    "FrAdcData",
    "FrVect",
    "FrEndOfFrame",
    "FrTOC",
    "FrEndOfFile",
];
const VECTOR: u8 = 5;

/// An ADC channel in one frame.
#[derive(Clone, Copy)]
pub(in crate::io) struct Adc<'a> {
    pub name: &'a str,
    pub rate_hz: f64,
    /// Only `0x101` packs the samples.
    pub compression: u16,
    pub samples: &'a [i32],
    pub slope: f32,
    pub bias: f32,
    pub unit: &'a str,
    pub is_valid: bool,
    pub data_valid: &'a [i32],
}

pub(in crate::io) fn adc<'a>(name: &'a str, rate_hz: f64, samples: &'a [i32]) -> Adc<'a> {
    Adc {
        name,
        rate_hz,
        compression: 0x101,
        samples,
        slope: 0.0,
        bias: 0.0,
        unit: "",
        is_valid: true,
        data_valid: &[],
    }
}

pub(in crate::io) struct Builder {
    bytes: Vec<u8>,
    /// Each frame's start and position.
    frames: Vec<(i32, u64)>,
    places: BTreeMap<String, Vec<u64>>,
}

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
        let mut bytes = b"IGWD\0\x08\0\x02\x04\x08\x04\x08\x34\x12".to_vec();
        bytes.resize(39, 0);
        bytes.push(with_checksums.into());
        let (frames, places) = Default::default();
        let mut file = Self {
            bytes,
            frames,
            places,
        };
        for (name, class) in CLASSES.into_iter().zip(3_u16..) {
            file.add(1, 0, &[&string(name), &class.to_le_bytes()], 0);
        }
        file
    }

    /// Adds a structure, and returns its position.
    fn add(&mut self, class: u8, instance: u32, fields: &[&[u8]], trailer: usize) -> u64 {
        let (position, fields) = (self.bytes.len(), fields.concat());
        let length = (14 + fields.len() + 4 + trailer) as u64;
        let kind = [self.bytes[39], class];
        let bytes = [
            &length.to_le_bytes()[..],
            &kind,
            &instance.to_le_bytes(),
            &fields,
        ]
        .concat();
        let mut checksum = Checksum::new();
        checksum.write_all(&bytes).unwrap();
        self.bytes.extend(bytes);
        self.bytes.extend(checksum.finish().to_le_bytes());
        self.bytes.extend(vec![0; trailer]);
        position as u64
    }

    pub(in crate::io) fn frame(mut self, start: i32, channels: &[Adc]) -> Self {
        let (name, duration_s) = (string(""), 1_f64.to_le_bytes());
        let header = [
            &name[..],
            &[0; 12],
            &start.to_le_bytes(),
            &[0; 6],
            &duration_s,
        ];
        let position = self.add(3, 0, &header, 0);
        for (channel, instance) in channels.iter().zip((0_u32..).step_by(2)) {
            let pointer = |instance: u32| [&[VECTOR, 0][..], &instance.to_le_bytes()].concat();
            let has_marks = !channel.data_valid.is_empty();
            let fields = [
                &string(channel.name)[..],
                &string(""),
                &[0; 12],
                &channel.bias.to_le_bytes(),
                &channel.slope.to_le_bytes(),
                &string(channel.unit),
                &[0; 28],
                &[u8::from(!channel.is_valid), 0],
                &pointer(instance),
                &if has_marks {
                    pointer(instance + 1)
                } else {
                    vec![0; 6]
                },
            ];
            let position = self.add(4, instance, &fields, 0);
            let places = self.places.entry(channel.name.into()).or_default();
            places.resize(self.frames.len(), 0);
            places.push(position);
            self.vector(instance, channel);
            if has_marks {
                self.vector(instance + 1, &adc("dataValid", 1.0, channel.data_valid));
            }
        }
        self.add(6, 0, &[], 0);
        self.frames.push((start, position));
        self
    }

    fn vector(&mut self, instance: u32, channel: &Adc) {
        let mut data: Vec<u8> = channel
            .samples
            .iter()
            .flat_map(|x| x.to_le_bytes())
            .collect();
        if channel.compression == 0x101 {
            let mut packer = flate2::write::ZlibEncoder::new(vec![], flate2::Compression::fast());
            packer.write_all(&data).unwrap();
            data = packer.finish().unwrap();
        }
        let len = (channel.samples.len() as u64).to_le_bytes();
        let fields = [
            &string(channel.name)[..],
            &channel.compression.to_le_bytes(),
            &[4, 0],
            &len,
            &(data.len() as u64).to_le_bytes(),
            &data,
            &[1, 0, 0, 0],
            &len,
            &channel.rate_hz.recip().to_le_bytes(),
            &[0; 8],
            &string("s"),
            &string(""),
            &[0; 6],
        ];
        self.add(VECTOR, instance, &fields, 0);
    }

    pub(in crate::io) fn finish(mut self, with_contents: bool) -> Vec<u8> {
        let count = self.frames.len();
        let each =
            |field: &dyn Fn(&(i32, u64)) -> Vec<u8>| self.frames.iter().flat_map(field).collect();
        let place = |places: &Vec<u64>, i: usize| places.get(i).unwrap_or(&0).to_le_bytes();
        let fields: [Vec<u8>; 15] = [
            vec![0; 2],
            (count as u32).to_le_bytes().into(),
            vec![0; 4 * count],
            each(&|(start, _)| start.to_le_bytes().into()),
            vec![0; 4 * count],
            each(&|_| 1_f64.to_le_bytes().into()),
            vec![0; 8 * count],
            each(&|(_, position)| position.to_le_bytes().into()),
            vec![0; 32 * count],
            // No dictionary, detectors or static data.
            vec![0; 16],
            (self.places.len() as u32).to_le_bytes().into(),
            self.places.keys().flat_map(|name| string(name)).collect(),
            vec![0; 8 * self.places.len()],
            (self
                .places
                .values()
                .flat_map(|p| (0..count).flat_map(move |i| place(p, i))))
            .collect(),
            vec![0; 8],
        ];
        let contents = with_contents.then(|| self.add(7, 0, &[&fields.concat()], 0));
        let size = self.bytes.len() as u64 + 46;
        let distance = contents.map_or(0, |position| size - position);
        self.add(
            8,
            0,
            &[
                &[0; 4],
                &size.to_le_bytes(),
                &distance.to_le_bytes(),
                &[0; 4],
            ],
            4,
        );
        self.bytes
    }
}
