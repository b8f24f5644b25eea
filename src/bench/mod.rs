//! Measures campaigns, searches and the dense sky scan on this machine, and checks its answers.

pub(crate) mod problem;
mod throughput;

use std::time::{Duration, Instant};

use serde::Serialize;

use crate::gpu::Adapter;
use crate::monitor::proceed;
use crate::sky::{InstructionSet, Limits, Peak, Scanner, reference};
use crate::threads::run_on;
use crate::{Monitor, Result, Silent};
use problem::Problem;
pub(crate) use throughput::Throughput;

/// The relative error that a backend may have against the reference.
const TOLERANCE: f64 = 1e-4;

/// A sphere's brute-force scan needs 25 multiply-adds for each pixel and direction.
const SPHERE_FLOP: f64 = 50.0;

/// The pixel-directions given to the reference, and to a GPU that is emulated in software.
const REFERENCE_WORK: usize = 6_000_000;
const SOFTWARE_GPU_WORK: usize = 60_000_000;

/// Everything that `sphereburst bench` prints.
#[derive(Serialize)]
pub(crate) struct Report {
    pub format_version: u32,
    pub version: &'static str,
    pub instruction_set: &'static str,
    /// Of one core, on nothing but multiply-adds.
    pub fma_peak_gflops: f64,
    /// Of one thread, in the sphere's brute-force scan.
    pub share_of_fma_peak: f64,
    pub tolerance: f64,
    pub correct: bool,
    pub problems: Vec<Measured>,
    /// The same share by name, and then that with AVX2 if the CPU has a better set.
    pub shares_of_fma_peak: Vec<(&'static str, f64)>,
    /// In the order of their indices for `--gpu`.
    pub gpus: Vec<String>,
    pub throughput: Vec<Throughput>,
}

#[derive(Serialize)]
pub(crate) struct Measured {
    pub name: &'static str,
    pub nside: u32,
    pub directions: usize,
    pub channels: usize,
    pub pixels: usize,
    /// Pairs of a layer's length in pixels and the number of such layers.
    pub layer_shapes: Vec<[usize; 2]>,
    pub data_s: Option<f64>,
    pub runs: Vec<Run>,
}

#[derive(Serialize)]
pub(crate) struct Run {
    /// `reference`, `cpu` or `gpu`.
    pub backend: &'static str,
    pub adapter: String,
    pub threads: Option<usize>,
    pub software_gpu: bool,
    /// Fewer than the problem's, for a slow backend.
    pub pixels_timed: usize,
    pub pixel_directions_per_s: f64,
    pub worst_relative_error: f64,
    pub traffic: Option<Traffic>,
}

/// What passes to and from a GPU for each second of data.
#[derive(Serialize)]
pub(crate) struct Traffic {
    pub dispatches_per_data_s: f64,
    pub bytes_up_per_data_s: f64,
    pub bytes_down_per_data_s: f64,
}

/// A way to run a problem.
#[derive(Clone)]
enum Engine {
    Reference,
    Cpu { threads: usize },
    Gpu(Adapter),
}

/// The reference, the CPU on one thread and on all, and each GPU.
fn engines() -> Vec<Engine> {
    let mut engines = vec![Engine::Reference, Engine::Cpu { threads: 1 }];
    let threads = rayon::current_num_threads();
    engines.extend((threads > 1).then_some(Engine::Cpu { threads }));
    engines.extend(Adapter::all().into_iter().map(Engine::Gpu));
    engines
}

fn problems() -> Result<[Problem; 2]> {
    Ok([Problem::exhaustive_sphere()?, Problem::network()?])
}

/// One problem on one backend, ready to be timed.
pub struct Case {
    problem: Problem,
    engine: Engine,
    scanner: Option<Scanner>,
}

impl Case {
    /// Every problem on every backend of this machine.
    pub fn all() -> Result<Vec<Self>> {
        let (problems, engines) = (problems()?, engines());
        let pairs = problems
            .iter()
            .flat_map(|p| engines.iter().map(move |e| (p, e)));
        pairs
            .map(|(problem, engine)| Self::new(problem, engine))
            .collect()
    }

    fn new(problem: &Problem, engine: &Engine) -> Result<Self> {
        let response = problem.response.clone();
        let (problem, scanner) = match engine {
            Engine::Reference => (problem.sample(REFERENCE_WORK), None),
            Engine::Cpu { .. } => (
                problem.clone(),
                Some(Scanner::on_cpu(response, InstructionSet::best())),
            ),
            Engine::Gpu(adapter) => {
                let scanner = Some(Scanner::on_gpu(
                    response,
                    adapter.open()?,
                    Limits::default(),
                )?);
                match adapter.is_software() {
                    true => (problem.sample(SOFTWARE_GPU_WORK), scanner),
                    false => (problem.clone(), scanner),
                }
            }
        };
        let engine = engine.clone();
        Ok(Self {
            problem,
            engine,
            scanner,
        })
    }

    /// The problem and the backend.
    pub fn name(&self) -> String {
        let engine = match &self.engine {
            Engine::Reference => "reference".into(),
            Engine::Cpu { threads } => format!("cpu x{threads}"),
            Engine::Gpu(adapter) => format!("gpu {}", adapter.name()),
        };
        format!(
            "{}, nside {}/{engine}",
            self.problem.name,
            self.problem.response.grid().nside()
        )
    }

    /// The work in one scan.
    pub fn pixel_directions(&self) -> u64 {
        self.problem.pixel_directions()
    }

    /// The time of each of several scans: `again` is told those so far.
    pub fn time(&self, again: impl Fn(&[Duration]) -> bool + Send) -> Result<Vec<Duration>> {
        run_on(Some(self.threads().unwrap_or(1)), move || {
            let mut times = Vec::new();
            while again(&times) {
                let start = Instant::now();
                std::hint::black_box(self.scan(&self.problem)?);
                times.push(start.elapsed());
            }
            Ok(times)
        })
    }

    fn threads(&self) -> Option<usize> {
        match self.engine {
            Engine::Reference => Some(1),
            Engine::Cpu { threads } => Some(threads),
            Engine::Gpu(_) => None,
        }
    }

    fn scan(&self, problem: &Problem) -> Result<Vec<Peak>> {
        match &self.scanner {
            Some(scanner) => scanner.scan(&problem.layers, problem.effort, &Silent),
            None => Ok(reference::scan(&problem.response, &problem.layers)),
        }
    }

    /// The fastest scan in about `budget`, and the error on `trial`, whose peaks are `truth`.
    /// A GPU's traffic is that of the `whole` problem, even if only a sample is timed.
    fn measure(
        &self,
        budget: Duration,
        whole: &Problem,
        trial: &Problem,
        truth: &[Peak],
    ) -> Result<Run> {
        let times =
            self.time(|times| times.is_empty() || times.iter().sum::<Duration>() < budget)?;
        let fastest_s = times
            .iter()
            .map(Duration::as_secs_f64)
            .fold(f64::INFINITY, f64::min);
        let report = self
            .scanner
            .as_ref()
            .map(Scanner::report)
            .unwrap_or_default();
        let traffic = self
            .scanner
            .as_ref()
            .and_then(|scanner| scanner.gpu_traffic(&whole.layers));
        let traffic = traffic.zip(whole.data_s).map(|(report, data_s)| Traffic {
            dispatches_per_data_s: report.dispatches as f64 / data_s,
            bytes_up_per_data_s: report.bytes_up as f64 / data_s,
            bytes_down_per_data_s: report.bytes_down as f64 / data_s,
        });
        let (backend, adapter, software_gpu) = match &self.engine {
            Engine::Reference => ("reference", "f64".into(), false),
            Engine::Cpu { .. } => ("cpu", report.adapter, false),
            Engine::Gpu(adapter) => ("gpu", report.adapter, adapter.is_software()),
        };
        let worst_relative_error = match self.scanner {
            Some(_) => {
                reference::worst_error(&trial.response, &trial.layers, &self.scan(trial)?, truth)
            }
            None => 0.0,
        };
        Ok(Run {
            backend,
            adapter,
            threads: self.threads(),
            software_gpu,
            pixels_timed: self.problem.pixels(),
            pixel_directions_per_s: self.pixel_directions() as f64 / fastest_s,
            worst_relative_error,
            traffic,
        })
    }
}

/// The peak and the scan take turns, so that both meet the same clock and the same neighbours.
fn shares_of_fma_peak(problem: &Problem, budget: Duration) -> Result<Vec<(&'static str, f64)>> {
    let share = |set: InstructionSet| {
        let (scanner, start) = (
            Scanner::on_cpu(problem.response.clone(), set),
            Instant::now(),
        );
        let (mut peak, mut fastest_s) = (0.0_f64, f64::INFINITY);
        while peak == 0.0 || start.elapsed() < budget {
            peak = (0..20).map(|_| set.fma_rate()).fold(peak, f64::max);
            let lap = Instant::now();
            scanner.scan(&problem.layers, problem.effort, &Silent)?;
            fastest_s = fastest_s.min(lap.elapsed().as_secs_f64());
        }
        Ok((
            set.name(),
            problem.pixel_directions() as f64 * SPHERE_FLOP / fastest_s / peak,
        ))
    };
    let sets = InstructionSet::available().into_iter();
    let best = InstructionSet::best().name();
    let wanted = sets.filter(|set| [best, "AVX2"].contains(&set.name()));
    run_on(Some(1), || wanted.map(share).collect())
}

/// The name, the text and the entry point of every kernel, for a sphere and for two interferometers.
pub fn shaders() -> Vec<(String, String, &'static str)> {
    use crate::sky::gpu::shader::{DENSE, SCAN, fitted};
    let sphere = std::slice::from_ref(&(0..5));
    let mut all = vec![
        ("dense, sphere".into(), fitted(DENSE, sphere), "dense"),
        ("scan, H1,L1".into(), fitted(SCAN, &[0..1, 1..2]), "scan"),
        ("total, sphere".into(), fitted(SCAN, sphere), "total"),
    ];
    for (text, entries) in crate::compute::gpu::SHADERS {
        all.extend(
            entries
                .iter()
                .map(|&entry| (entry.into(), text.into(), entry)),
        );
    }
    all
}

/// Spends about `budget` on each backend and problem.
pub(crate) fn run(budget: Duration, monitor: &dyn Monitor) -> Result<Report> {
    let instructions = InstructionSet::best();
    let fma_peak = (0..50).map(|_| instructions.fma_rate()).fold(0.0, f64::max);
    let (problems, engines) = (problems()?, engines());
    let total = (problems.len() * engines.len()) as u64;
    let mut measured = Vec::new();
    for problem in &problems {
        let trial = problem.sample(REFERENCE_WORK);
        let truth = reference::scan(&trial.response, &trial.layers);
        let mut runs = Vec::new();
        for engine in &engines {
            proceed(monitor)?;
            runs.push(Case::new(problem, engine)?.measure(budget, problem, &trial, &truth)?);
            monitor.progress(
                "Measuring",
                (measured.len() * engines.len() + runs.len()) as u64,
                total,
            );
        }
        let lengths: Vec<_> = problem
            .layers
            .iter()
            .map(|layer| layer.len(&problem.response))
            .collect();
        measured.push(Measured {
            name: problem.name,
            nside: problem.response.grid().nside(),
            directions: problem.response.grid().len(),
            channels: problem.response.channels(),
            pixels: problem.pixels(),
            layer_shapes: lengths
                .chunk_by(usize::eq)
                .map(|run| [run[0], run.len()])
                .collect(),
            data_s: problem.data_s,
            runs,
        });
    }
    let mut runs = measured.iter().flat_map(|problem| &problem.runs);
    let shares_of_fma_peak = shares_of_fma_peak(&problems[0], budget)?;
    Ok(Report {
        format_version: 1,
        version: env!("CARGO_PKG_VERSION"),
        instruction_set: instructions.name(),
        fma_peak_gflops: fma_peak / 1e9,
        share_of_fma_peak: shares_of_fma_peak[0].1,
        tolerance: TOLERANCE,
        correct: runs.all(|run| run.worst_relative_error <= TOLERANCE),
        problems: measured,
        shares_of_fma_peak,
        gpus: Adapter::all().iter().map(Adapter::name).collect(),
        throughput: throughput::measure(budget, monitor)?,
    })
}
