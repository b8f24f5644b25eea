//! What each method cost, and how the units fared. Unlike the rest, this depends on the machine.

use super::Totals;
use crate::Result;
use crate::campaign::estimates::Moments;
use crate::campaign::part::{Cost, Part, Task};
use crate::campaign::record::ScannerUsed;
use crate::campaign::tables::{self, column::*};
use crate::store::table::Columns;

/// The sum of one kind of work over the units.
#[derive(Clone, Default)]
struct Work {
    trials: usize,
    duration_s: f64,
    cost: Cost,
    /// Each unit's trials or seconds of noise, and its CPU time.
    units: Vec<[f64; 2]>,
}

impl Work {
    fn add(&mut self, trials: usize, duration_s: f64, cost: Cost) {
        self.trials += trials;
        self.duration_s += duration_s;
        self.cost.cpu_s += cost.cpu_s;
        self.cost.elapsed_s += cost.elapsed_s;
        self.units.push([
            if trials > 0 {
                trials as f64
            } else {
                duration_s
            },
            cost.cpu_s,
        ]);
    }

    /// The CPU time for a trial or a second of noise, and its error from the units' scatter.
    fn price(&self) -> [f64; 2] {
        let amount: f64 = self.units.iter().map(|unit| unit[0]).sum();
        let price = self.cost.cpu_s / amount;
        let residuals = Moments::of(
            self.units
                .iter()
                .map(|[amount, cpu_s]| cpu_s - price * amount),
        );
        [
            price,
            residuals.deviation() * (self.units.len() as f64).sqrt() / amount,
        ]
    }
}

pub(super) struct Costs {
    /// For the background, the injections and the tilted noise: each method, and then what they share.
    tasks: [Vec<Work>; 3],
    pub(super) scanners: Vec<ScannerUsed>,
    crowded: usize,
    model_mismatch: bool,
}

impl Costs {
    pub(super) fn new(methods: usize) -> Self {
        Self {
            tasks: std::array::from_fn(|_| vec![Work::default(); methods + 1]),
            scanners: Vec::new(),
            crowded: 0,
            model_mismatch: false,
        }
    }

    pub(super) fn add(&mut self, part: &Part) {
        let (trials, mut shared) = (part.trials.len(), part.cost);
        let works = &mut self.tasks[match part.task {
            Task::Background => 0,
            Task::Trials { .. } => 1,
            Task::Tilted { .. } => 2,
        }];
        for (work, searched) in works.iter_mut().zip(&part.searches) {
            work.add(trials, searched.duration_s, searched.cost);
            shared.cpu_s -= searched.cost.cpu_s;
            shared.elapsed_s -= searched.cost.elapsed_s;
            self.crowded += searched.crowded;
        }
        works[part.searches.len()].add(trials, part.searches[0].duration_s, shared);
        self.model_mismatch |= part.model_mismatch;
        let used =
            (part.scanner.clone()).map(|(backend, adapter)| ScannerUsed { backend, adapter });
        let new = used.filter(|used| !self.scanners.contains(used));
        self.scanners.extend(new);
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let crowded = (self.crowded > 0).then(|| {
            format!(
                "{} searches of a block had too many candidates, and only the strongest were reconstructed; \
                 lower floor_margin, or check the noise",
                self.crowded
            )
        });
        let mismatch = "the recording's noise is not the model's, so SNRs and thresholds are off; \
                        set noise = \"estimate\" in [search]";
        crowded
            .into_iter()
            .chain(self.model_mismatch.then(|| mismatch.to_owned()))
            .collect()
    }
}

pub(super) fn write(totals: &Totals) -> Result<()> {
    let mut rows = Vec::new();
    for (task, works) in ["background", "injections", "tilted"]
        .into_iter()
        .zip(&totals.costs.tasks)
    {
        let methods = totals.config.methods.iter().map(|method| method.name());
        let each = methods.chain(["shared"]).zip(works);
        rows.extend(each.map(|(method, work)| (method, task, work)));
    }
    rows.retain(|row| row.2.duration_s > 0.0);
    let columns = Columns::<(&str, &str, &Work)>::new()
        .text(METHOD, |row| row.0)
        .text(TASK, |row| row.1)
        .count(TRIALS, |row| row.2.trials)
        .number(SEARCHED_S, |row| row.2.duration_s)
        .number(CPU_S, |row| row.2.cost.cpu_s)
        .number("elapsed_s", |row| row.2.cost.elapsed_s)
        .measured(CPU_S_EACH, |row| row.2.price());
    totals.write(tables::COST, &columns, rows)
}
