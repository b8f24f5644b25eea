//! Pixel-directions a second for each backend: `cargo bench --bench scan`.

use std::time::Duration;

use criterion::{Criterion, SamplingMode, Throughput};
use sphereburst::bench::Case;

fn main() -> sphereburst::Result<()> {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(500))
        .configure_from_args();
    let mut group = criterion.benchmark_group("scan");
    group.sampling_mode(SamplingMode::Flat);
    for case in Case::all()? {
        group.throughput(Throughput::Elements(case.pixel_directions()));
        group.bench_function(case.name(), |bencher| {
            bencher.iter_custom(|scans| {
                let times = case.time(|times| (times.len() as u64) < scans);
                times.expect("the scan runs").iter().sum()
            });
        });
    }
    group.finish();
    criterion.final_summary();
    Ok(())
}
