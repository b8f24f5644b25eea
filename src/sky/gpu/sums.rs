//! The sums over patches as a compute shader. The table goes up once for all of a block's patches.

use wgpu::BufferUsages as Usage;

use super::Gpu;
use crate::Result;
use crate::sky::sums::{SumJob, SumTable, Sums};
use crate::sky::{Peak, ScanReport};

pub(super) const SOURCE: &str = include_str!("../../../shaders/sums.wgsl");

impl Gpu {
    /// The best direction of each patch. Adds its traffic to `report`.
    pub(in crate::sky) fn sum(
        &self,
        table: &SumTable,
        sums: &Sums,
        report: &mut ScanReport,
    ) -> Result<Vec<Peak>> {
        let (device, tiles) = (&self.device, table.tiles());
        let bytes_each = (table.rows * size_of::<f32>()).max(tiles * size_of::<Peak>());
        let by_time = 16 * self.limits.work / table.values.len();
        let batch_len = self
            .limits
            .tasks
            .min(self.limits.buffer_bytes / bytes_each)
            .min(by_time);
        device.guard(|| {
            let values = device.upload(&table.values, Usage::STORAGE);
            report.bytes_uploaded += values.size();
            let mut found = Vec::new();
            for batch in sums.jobs.chunks(batch_len.max(1)) {
                let (first, last) = (batch[0].first_feature, batch[batch.len() - 1]);
                let moved = |job: &SumJob| SumJob {
                    first_feature: job.first_feature - first,
                    ..*job
                };
                let jobs =
                    device.upload(&batch.iter().map(moved).collect::<Vec<_>>(), Usage::STORAGE);
                let features =
                    &sums.features[first as usize..(last.first_feature + last.rows) as usize];
                let features = device.upload(features, Usage::STORAGE);
                let peaks = device.buffer(
                    batch.len() * tiles * size_of::<Peak>(),
                    Usage::STORAGE | Usage::COPY_SRC,
                );
                let buffers = [(0, &values), (1, &jobs), (2, &features), (3, &peaks)];
                let resources =
                    buffers.map(|(binding, buffer)| (binding, buffer.as_entire_binding()));

                let mut encoder = device.handle.create_command_encoder(&Default::default());
                let mut pass = encoder.begin_compute_pass(&Default::default());
                pass.set_pipeline(&self.sum);
                pass.set_bind_group(0, &device.bind(&self.sum, resources), &[]);
                pass.dispatch_workgroups(batch.len() as u32, tiles as u32, 1);
                drop(pass);
                report.gpu_dispatches += 1;
                report.bytes_uploaded += jobs.size() + features.size();
                report.bytes_downloaded += peaks.size();
                let each: Vec<Peak> = device.receive(device.submit(encoder, &peaks))?;
                let best =
                    |tiles: &[Peak]| tiles.iter().copied().fold(Peak::default(), Peak::or_higher);
                found.extend(each.chunks_exact(tiles).map(best));
            }
            Ok(found)
        })
    }
}
