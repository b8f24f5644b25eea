//! From the stored parts to the result files, in one pass whose memory does not grow with the trials.

mod cost;
mod cuts;
mod lists;
mod reconstruction;
mod selections;
mod sensitivity;

use std::fs;
use std::path::Path;

use serde_json::{Map, Value, json};

use super::CampaignSummary;
use super::part::{Found, Part, Trial};
use super::plan::{Plan, Unit};
use crate::monitor::proceed;
use crate::search::table::{Cell, write_csv};
use crate::{Error, Monitor, Result};
use cost::Costs;
use cuts::CutCounts;
use reconstruction::Reconstruction;
use selections::{Counts, NoiseEvents, Selection, Weights};

pub(super) const BACKGROUND_FILE: &str = "background.csv";
const TRIALS_FILE: &str = "trials.csv";
/// Everything that [`write`] writes.
pub(crate) const FILES: [&str; 14] = [
    TRIALS_FILE,
    BACKGROUND_FILE,
    "efficiency.csv",
    "sensitivity.csv",
    "roc.csv",
    "roc-sensitivity.csv",
    "comparison.csv",
    "roc-glitch.csv",
    "glitch-rejection.csv",
    "roc-delta.csv",
    "reconstruction.csv",
    "paper-tables.csv",
    "coverage.csv",
    "cost.csv",
];

/// The column names, separated by commas, and the rows.
type Table = (String, Vec<Vec<Cell>>);

/// What one method made of one point.
struct Tally {
    counts: Counts,
    cuts: CutCounts,
    reconstruction: Reconstruction,
}

/// All that the summary tables are made from.
struct Totals<'a> {
    plan: &'a Plan,
    /// These three have an entry for each method.
    noise: Vec<NoiseEvents>,
    noise_cuts: Vec<CutCounts>,
    selections: Vec<Vec<Selection>>,
    /// `[point][method]`
    tallies: Vec<Vec<Tally>>,
    costs: Costs,
}

/// Writes the result files, and returns what `run.json` says of them.
pub(super) fn write(
    plan: &Plan,
    dir: &Path,
    read: &dyn Fn(usize) -> Result<Part>,
    monitor: &dyn Monitor,
) -> Result<(CampaignSummary, Value)> {
    let read = |unit: usize| {
        proceed(monitor)?;
        monitor.progress("Writing the results", unit as u64 + 1, plan.parts() as u64);
        read(unit)
    };
    let mut totals = Totals::new(plan);
    let first_trials = plan
        .units
        .partition_point(|unit| matches!(unit, Unit::Background { .. }));
    let background = (0..first_trials).map(|unit| {
        let part = read(unit)?;
        totals.add_background(unit, &part);
        Ok(lists::background_rows(plan, &part))
    });
    stream_csv(
        &dir.join(BACKGROUND_FILE),
        &lists::background_header(),
        background,
    )?;

    totals.set_thresholds();
    let trials = (first_trials..plan.parts()).map(|unit| {
        let (part, mut rows) = (read(unit)?, Vec::new());
        totals.costs.add(&part);
        if let Unit::Trials { point, trials } = plan.units[unit].clone() {
            for (number, trial) in trials.zip(&part.trials) {
                totals.add_trial(point, number, trial);
                rows.extend(lists::trial_rows(plan, point, number, trial));
            }
        }
        Ok(rows)
    });
    stream_csv(&dir.join(TRIALS_FILE), &lists::trials_header(), trials)?;

    let fits = sensitivity::Fits::new(&totals);
    let tables = [
        sensitivity::efficiency(&totals),
        fits.at_threshold(),
        sensitivity::roc(&totals),
        fits.at_rates(),
        fits.comparison(),
        cuts::roc_glitch(&totals),
        cuts::glitch_rejection(&totals),
        cuts::roc_delta(&totals),
        reconstruction::errors(&totals),
        reconstruction::paper_tables(&totals),
        reconstruction::coverage(&totals),
        totals.costs.table(plan),
    ];
    for (name, (header, rows)) in FILES[2..].iter().zip(tables) {
        write_csv(&dir.join(name), header.split(','), rows)?;
    }
    Ok(totals.summary(fits.overview()))
}

/// Writes rows as they come, and leaves no file if some fail to.
fn stream_csv(
    path: &Path,
    header: &str,
    batches: impl Iterator<Item = Result<Vec<Vec<Cell>>>>,
) -> Result<()> {
    let mut failure = None;
    let rows = batches.map_while(|batch| batch.map_err(|error| failure = Some(error)).ok());
    write_csv(path, header.split(','), rows.flatten())?;
    let Some(error) = failure else { return Ok(()) };
    fs::remove_file(path).map_err(Error::io("remove", path))?;
    Err(error)
}

impl<'a> Totals<'a> {
    fn new(plan: &'a Plan) -> Self {
        let methods = plan.tunings.len();
        Self {
            plan,
            noise: vec![NoiseEvents::default(); methods],
            noise_cuts: vec![CutCounts::default(); methods],
            selections: Vec::new(),
            tallies: Vec::new(),
            costs: Costs::new(methods),
        }
    }

    fn add_background(&mut self, unit: usize, part: &Part) {
        self.costs.add(part);
        for (method, searched) in part.searches.iter().enumerate() {
            self.noise[method].add(unit, searched);
            let threshold = self.plan.tunings[method].threshold;
            let triggers = searched
                .background
                .iter()
                .filter(|(_, found)| found.statistic >= threshold);
            triggers.for_each(|(_, found)| self.noise_cuts[method].add(found));
        }
    }

    fn set_thresholds(&mut self) {
        let methods = self.noise.iter_mut().zip(&self.plan.tunings);
        let seed = self.plan.config.seed;
        self.selections = methods
            .map(|(noise, tuning)| noise.selections(tuning.threshold, seed))
            .collect();
        let tally = |selections: &Vec<Selection>| Tally {
            counts: Counts::new(selections.len()),
            cuts: CutCounts::default(),
            reconstruction: Reconstruction::default(),
        };
        let point = |_| self.selections.iter().map(tally).collect();
        self.tallies = self.plan.points.iter().map(point).collect();
    }

    fn add_trial(&mut self, point: usize, number: usize, trial: &Trial) {
        let weights = Weights::draw(self.plan.rng(super::Stream::TrialWeights, point, number));
        for (method, (tally, outcome)) in self.tallies[point]
            .iter_mut()
            .zip(&trial.outcomes)
            .enumerate()
        {
            tally
                .counts
                .add(&self.selections[method], outcome.found.as_ref(), &weights);
            let threshold = self.plan.tunings[method].threshold;
            let triggered = |found: &&Found| found.statistic >= threshold;
            if let Some(found) = outcome.found.as_ref().filter(triggered) {
                tally.cuts.add(found);
                tally
                    .reconstruction
                    .add(&trial.truth, found, outcome.events);
            }
        }
    }

    /// Every point and method, with its tally.
    fn each(&self) -> impl Iterator<Item = (usize, usize, &Tally)> {
        self.tallies
            .iter()
            .enumerate()
            .flat_map(|(point, methods)| {
                methods
                    .iter()
                    .enumerate()
                    .map(move |(method, tally)| (point, method, tally))
            })
    }

    fn summary(&self, overview: Vec<String>) -> (CampaignSummary, Value) {
        let summary = CampaignSummary {
            trials: self
                .tallies
                .iter()
                .map(|methods| methods[0].counts.trials() as usize)
                .sum(),
            background_s: self.noise[0].duration_s,
            warnings: self.costs.warnings(),
            overview,
        };
        let methods = self.plan.config.methods.iter().zip(&self.noise);
        let background: Map<_, _> = methods
            .map(|(method, noise)| {
                let entry = json!({ "duration_s": noise.duration_s, "events": noise.count() });
                (method.name().to_owned(), entry)
            })
            .collect();
        let outcome = json!({
            "trials": summary.trials,
            "background": background,
            "scanners": self.costs.scanners(),
            "warnings": summary.warnings,
        });
        (summary, outcome)
    }
}

/// The columns that [`point_row`] starts with.
const POINT_COLUMNS: &str = "population,kind,ladder,amplitude,method";

fn point_row(
    plan: &Plan,
    point: usize,
    method: usize,
    rest: impl IntoIterator<Item = Cell>,
) -> Vec<Cell> {
    let population = plan.population(point);
    let mut row = vec![
        text(&population.name),
        text(population.kind().name()),
        text(population.ladder()),
        Cell::Number(plan.points[point].amplitude),
        text(plan.config.methods[method].name()),
    ];
    row.extend(rest);
    row
}

fn text(text: &str) -> Cell {
    Cell::Text(text.to_owned())
}

fn count(count: u32) -> Cell {
    Cell::Count(count as usize)
}

fn numbers<const N: usize>(values: [f64; N]) -> [Cell; N] {
    values.map(Cell::Number)
}
