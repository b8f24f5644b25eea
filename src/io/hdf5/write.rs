//! Recordings in gwpy's layout, written a piece at a time.

use std::path::{Path, PathBuf};

use rust_hdf5::{H5Dataset, H5File, Hdf5Error, VarLenUnicode};
use tempfile::NamedTempFile;

use super::{FORMAT_VERSION, VERSION_ATTRIBUTE};
use crate::io::atomic;
use crate::{Error, GpsTime, Result};

/// Writes one uncompressed `f64` dataset for each channel. Nothing appears before `finish`.
pub(crate) struct RecordingWriter {
    datasets: Vec<H5Dataset>,
    file: H5File,
    draft: NamedTempFile,
    path: PathBuf,
    samples: usize,
    written: usize,
}

impl RecordingWriter {
    /// Starts a file in which every channel will have `samples` samples.
    pub(crate) fn create(
        path: &Path,
        channel_names: &[impl AsRef<str>],
        start: GpsTime,
        rate_hz: f64,
        samples: usize,
    ) -> Result<Self> {
        let draft = atomic::draft_for(path)?;
        let options = H5File::options().no_locking().track_times(false);
        let file = options.create(draft.path()).map_err(failed(path))?;
        // On the file, because gwpy refuses a dataset with an attribute that it does not know.
        file.set_attr_numeric(VERSION_ATTRIBUTE, &FORMAT_VERSION)
            .map_err(failed(path))?;
        let create = |name: &str| {
            let dataset = file.new_dataset::<f64>().shape([samples]).create(name)?;
            for (key, value) in [("x0", start.as_f64()), ("dx", rate_hz.recip())] {
                let attribute = dataset.new_attr::<f64>().shape(()).create(key)?;
                attribute.write_numeric(&value)?;
            }
            for (key, value) in [("name", name), ("xunit", "s"), ("unit", "")] {
                let attribute = dataset.new_attr::<VarLenUnicode>().shape(()).create(key)?;
                attribute.write_string(value)?;
            }
            Ok(dataset)
        };
        let datasets = channel_names.iter().map(|name| create(name.as_ref()));
        Ok(Self {
            datasets: datasets
                .collect::<rust_hdf5::Result<_>>()
                .map_err(failed(path))?,
            file,
            draft,
            path: path.to_owned(),
            samples,
            written: 0,
        })
    }

    /// Adds the next samples: equally many for each channel.
    pub(crate) fn append(&mut self, channels: &[Vec<f64>]) -> Result<()> {
        assert_eq!(channels.len(), self.datasets.len(), "one series a channel");
        let count = channels.first().map_or(0, Vec::len);
        for (dataset, samples) in self.datasets.iter().zip(channels) {
            dataset
                .write_slice(&[self.written], &[count], samples)
                .map_err(failed(&self.path))?;
        }
        self.written += count;
        Ok(())
    }

    /// Gives the file its name. Every sample must have been appended.
    pub(crate) fn finish(self) -> Result<()> {
        assert_eq!(self.written, self.samples, "samples appended and announced");
        drop(self.datasets);
        self.file.close_no_sync().map_err(failed(&self.path))?;
        atomic::publish(self.draft, &self.path)
    }
}

fn failed(path: &Path) -> impl FnOnce(Hdf5Error) -> Error {
    move |error| {
        Error::io("write", path)(match error {
            Hdf5Error::Io(source) => source,
            other => std::io::Error::other(other.to_string()),
        })
    }
}
