//! Whole campaigns and searches, timed as a user runs them: on all threads, and by the clock.

use std::time::{Duration, Instant};

use serde::Serialize;

use crate::campaign::speed::{Work, with_work};
use crate::gpu::Adapter;
use crate::monitor::proceed;
use crate::sky::InstructionSet;
use crate::time::YEAR_S;
use crate::{
    Backend, Detector, FollowUp, Monitor, Result, SearchSettings, Silent, SimulationSettings,
    search, simulate,
};

/// Each detector with its trials, whose SNRs lie around the threshold.
const CASES: [(&str, &str, &[u8]); 2] = [
    (
        "minigrail",
        "frequency = 2825\nwidth = 0.05",
        &[5, 6, 7, 8, 10],
    ),
    ("H1,L1", "frequency = 150\nwidth = 0.01", &[6, 8, 10]),
];
/// The recording that is searched, and that for a single round.
const RECORDING_S: [f64; 2] = [480.0, 16.0];

/// One detector and follow-up on one backend.
#[derive(Serialize)]
pub(crate) struct Throughput {
    pub detector: &'static str,
    pub follow_up: FollowUp,
    pub backend: Backend,
    pub adapter: String,
    pub threads: usize,
    pub software_gpu: bool,
    pub trials_per_s: f64,
    /// Of a campaign's Gaussian noise.
    pub background_years_per_hour: f64,
    /// Of a default search, with its start-up and a network's slides, but without reading files.
    pub search_times_real_time: f64,
    /// Of those slides.
    pub slide_years_per_hour: Option<f64>,
}

/// Spends from `budget` to about six times that on each figure.
pub(super) fn measure(budget: Duration, monitor: &dyn Monitor) -> Result<Vec<Throughput>> {
    let gpus = Adapter::all().into_iter().map(Some);
    let (backends, mut all): (Vec<_>, _) =
        (std::iter::once(None).chain(gpus).collect(), Vec::new());
    // A GPU in software takes seconds for a block, so it only shows that the work runs.
    let is_software = |gpu: &Option<Adapter>| gpu.as_ref().is_some_and(Adapter::is_software);
    let total: usize = backends
        .iter()
        .map(|gpu| if is_software(gpu) { 1 } else { 2 * CASES.len() })
        .sum();
    for (case, (name, waveform, snrs)) in CASES.into_iter().enumerate() {
        let detector = Detector::load(name)?;
        for gpu in backends.iter().filter(|gpu| case == 0 || !is_software(gpu)) {
            let software_gpu = is_software(gpu);
            let (budget, snrs, follow_ups) = match software_gpu {
                true => (Duration::ZERO, &snrs[2..3], &[FollowUp::None][..]),
                false => (budget, snrs, &[FollowUp::None, FollowUp::Fit][..]),
            };
            let population = &format!("name = 'bench'\n{waveform}\nsnr = {snrs:?}");
            let recording_s = RECORDING_S[usize::from(budget.is_zero())];
            let recording = simulate(&detector, &SimulationSettings::new(recording_s), &Silent)?;
            let recording = recording.into_recording()?;
            for &follow_up in follow_ups {
                proceed(monitor)?;
                let settings = SearchSettings {
                    follow_up,
                    backend: gpu.as_ref().map_or(Backend::Cpu, |_| Backend::Gpu),
                    gpu: gpu.as_ref().map(|gpu| gpu.index.to_string()),
                    ..SearchSettings::default()
                };
                let [trials_per_s, background] =
                    with_work(&detector, &settings, population, |a, b| {
                        Ok([rate(a, budget)?, rate(b, budget)?])
                    })?;
                let start = Instant::now();
                let slides_s = search(&recording, &detector, &settings, &Silent)?.background_s;
                let search_s = start.elapsed().as_secs_f64();
                let years_per_hour = |times_real_time: f64| times_real_time * 3600.0 / YEAR_S;
                all.push(Throughput {
                    detector: name,
                    follow_up,
                    backend: settings.backend,
                    adapter: (gpu.as_ref())
                        .map_or(InstructionSet::best().name().into(), Adapter::name),
                    threads: rayon::current_num_threads(),
                    software_gpu,
                    trials_per_s,
                    background_years_per_hour: years_per_hour(background),
                    search_times_real_time: recording_s / search_s,
                    slide_years_per_hour: (slides_s > 0.0)
                        .then(|| years_per_hour(slides_s / search_s)),
                });
                monitor.progress("Timing campaigns", all.len() as u64, total as u64);
            }
        }
    }
    Ok(all)
}

/// What `work` does in a second, at a size that fills `budget`.
fn rate(work: Work, budget: Duration) -> Result<f64> {
    let timed = |size: usize| {
        let start = Instant::now();
        Ok((work(size)?, start.elapsed().as_secs_f64()))
    };
    let (done, elapsed_s) = timed(1)?;
    if budget.is_zero() {
        return Ok(done / elapsed_s);
    }
    // That has compiled the shaders. But tables are built when they are first needed, so any run may
    // be slow, and the size is that at which two in a row fill the budget.
    let mut size = 1;
    loop {
        let (done, first_s) = timed(size)?;
        if first_s >= budget.as_secs_f64() {
            let elapsed_s = timed(size)?.1;
            if elapsed_s >= budget.as_secs_f64() {
                return Ok(done / elapsed_s.min(first_s));
            }
        }
        size *= 2;
    }
}
