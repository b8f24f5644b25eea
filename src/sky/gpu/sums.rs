//! The sums over patches as a compute shader.

use bytemuck::{Pod, Zeroable};

use super::{Batch, GpuSky};
use crate::gpu::{Buffer, Commands, WORKGROUP, shader};
use crate::sky::Peak;
use crate::sky::sums::{SumJob, SumTable, Sums, TILE};
use crate::{Monitor, Result};

pub(crate) const SOURCE: &str = shader!("sums");
const _: () = assert!(TILE == WORKGROUP);

/// Twin: `SumDispatch` in the shader.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct SumDispatch {
    patches: u32,
    tiles: u32,
    rows: u32,
    first_peak: u32,
}

/// A [`SumTable`] on the device.
pub(crate) struct DeviceTable {
    values: Buffer,
    tiles: usize,
    rows: usize,
}

impl DeviceTable {
    pub(crate) fn new(commands: &mut Commands, table: &SumTable) -> Self {
        Self {
            values: commands.upload(&table.values),
            tiles: table.tiles(),
            rows: table.rows,
        }
    }

    /// The most that a patch adds to a submission's work.
    pub(crate) fn work(&self) -> usize {
        self.tiles * TILE * self.rows / 16
    }
}

impl GpuSky {
    /// The most patches that [`Self::sum_into`] takes.
    pub(crate) fn patches_at_once(&self, table: &DeviceTable) -> usize {
        let bytes = (table.rows * size_of::<f32>()).max(table.tiles * size_of::<Peak>());
        let by_size = self.limits.buffer_bytes / bytes;
        (self
            .limits
            .tasks
            .min(by_size)
            .min(self.limits.work / table.work()))
        .max(1)
    }

    /// Writes the best direction of each of `count` patches into `peaks`, from `first_peak` on.
    pub(crate) fn sum_into(
        &self,
        commands: &mut Commands,
        table: &DeviceTable,
        (jobs, features, count): (&Buffer, &Buffer, usize),
        (peaks, first_peak): (&Buffer, usize),
    ) {
        let each = self
            .device
            .scratch("tile peaks", count * table.tiles * size_of::<Peak>());
        let job = SumDispatch {
            patches: count as u32,
            tiles: table.tiles as u32,
            rows: table.rows as u32,
            first_peak: first_peak as u32,
        };
        let buffers = [(1, &table.values), (2, jobs), (3, features), (4, &each)];
        commands.dispatch(&self.sums[0], &job, &buffers, [count, table.tiles]);
        commands.each(&self.sums[1], &job, &[(4, &each), (5, peaks)], count);
    }

    /// The same for patches that the host has made.
    pub(in crate::sky) fn sum(
        &self,
        table: &SumTable,
        sums: &Sums,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Peak>> {
        self.device.guard(|| {
            let mut batch = Batch::new(self, monitor);
            let table = DeviceTable::new(&mut batch.commands, table);
            let features = batch.commands.upload(&sums.features);
            let peaks = self.device.buffer(sums.len() * size_of::<Peak>());
            let at_once = self.patches_at_once(&table);
            for (index, jobs) in sums.jobs.chunks(at_once).enumerate() {
                batch.begin(jobs.len() * table.work())?;
                let patches = (
                    &batch.commands.upload::<SumJob>(jobs),
                    &features,
                    jobs.len(),
                );
                self.sum_into(
                    &mut batch.commands,
                    &table,
                    patches,
                    (&peaks, index * at_once),
                );
            }
            let receipt = batch.read(&[(&peaks, 0..2 * sums.len())]);
            batch.submit();
            Ok(bytemuck::cast_slice(&self.receive(receipt)?[0]).to_vec())
        })
    }
}
