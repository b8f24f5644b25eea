//! Files for the tests of the readers.

use std::fs;
use std::io::Write;
use std::path::Path;

use super::hdf5::RecordingWriter;
use crate::{ReadOptions, Recording, Result, Silent, Source};

pub(crate) fn with_file<T>(bytes: impl AsRef<[u8]>, read: impl FnOnce(&Path) -> T) -> T {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("input");
    fs::write(&path, bytes).unwrap();
    read(&path)
}

/// The bytes that `write` puts in a file.
pub(super) fn written(write: impl FnOnce(&Path)) -> Vec<u8> {
    with_file([], |path| {
        write(path);
        fs::read(path).unwrap()
    })
}

/// A file that another library wrote, as `make.py` beside it shows.
pub(super) fn fixture(name: &str) -> Vec<u8> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/readers");
    fs::read(folder.join(name)).unwrap()
}

/// The samples of every channel in those files.
pub(super) fn counts() -> Vec<f64> {
    let count = |i: i32| match i {
        ..40 => i * i % 23 - 11,
        40..72 => 5,
        _ => i * 40503 % 65536 - 32768,
    };
    (0..96).map(|i| count(i).into()).collect()
}

pub(super) fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

/// An HDF5 file with the channel `I0`.
pub(super) fn hdf5(start: &str, rate_hz: f64, samples: &[f64]) -> Vec<u8> {
    written(|path| {
        let start = start.parse().unwrap();
        let mut writer =
            RecordingWriter::create(path, &["I0"], start, rate_hz, samples.len()).unwrap();
        for part in samples.chunks(700) {
            writer.append(&[part.to_vec()]).unwrap();
        }
        writer.finish().unwrap();
    })
}

/// Opens `files` as one recording and passes it to `inspect`.
pub(super) fn with_recording<T>(
    files: &[impl AsRef<[u8]>],
    inspect: impl FnOnce(Recording) -> Result<T>,
) -> Result<T> {
    with_options(files, &ReadOptions::default(), inspect)
}

pub(super) fn with_options<T>(
    files: &[impl AsRef<[u8]>],
    options: &ReadOptions,
    inspect: impl FnOnce(Recording) -> Result<T>,
) -> Result<T> {
    let dir = tempfile::tempdir().unwrap();
    let mut sources = Vec::new();
    for (index, bytes) in files.iter().enumerate() {
        sources.push(Source::new(dir.path().join(format!("part{index}"))));
        fs::write(&sources[index].path, bytes).unwrap();
    }
    inspect(Recording::open(&sources, options, &Silent)?)
}

pub(super) fn all_samples(recording: &Recording, channel: usize) -> Result<Vec<f64>> {
    let mut samples = vec![0.0; recording.channels()[channel].samples as usize];
    recording.read(channel, 0, &mut samples)?;
    Ok(samples)
}
