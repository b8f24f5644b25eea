//! Records that shaders append, in no order and in a number that the host does not know.

use std::ops::Range;

use crate::gpu::{Buffer, Device};
use crate::sky::GpuSky;
use crate::{Monitor, Result};

/// The words before the records: their number, and whether some were lost.
const HEAD: usize = 2;
/// The words that come down at once. Noise has fewer, and for a loud burst the rest is fetched.
const USUAL: usize = 4096;
const ROOM: usize = 1 << 21;

/// Twin: `List` in the shaders.
pub(super) struct List(pub(super) Buffer);

impl List {
    pub(super) fn new(device: &Device) -> Self {
        Self(device.buffer(4 * ROOM))
    }

    pub(super) fn first_words(&self) -> (&Buffer, Range<usize>) {
        (&self.0, 0..USUAL)
    }

    /// The records, given the [`Self::first_words`]. `None` if there was no room for them all.
    pub(super) fn records(
        &self,
        mut words: Vec<u32>,
        sky: &GpuSky,
        monitor: &dyn Monitor,
    ) -> Result<Option<Vec<u32>>> {
        let (end, overflowed) = (HEAD + words[0] as usize, words[1] != 0);
        if overflowed {
            return Ok(None);
        }
        if end > USUAL {
            let mut batch = sky.batch(monitor);
            let receipt = batch.read(&[(&self.0, USUAL..end)]);
            batch.submit();
            words.extend(&sky.receive(receipt)?[0]);
        }
        Ok(Some(words[HEAD..end].to_vec()))
    }
}
