//! From the stored parts to the result files, in one pass whose memory does not grow with the trials.

mod cost;
mod cuts;
mod lists;
mod reach;
mod reconstruction;
mod selections;
mod sensitivity;

use super::part::{Found, Part, Trial};
use super::plan::{Plan, Unit};
use super::record::{NoiseSearched, Outcome};
use super::tables::{self, column};
use crate::monitor::proceed;
use crate::store::Store;
use crate::store::table::Columns;
use crate::{Monitor, Result};
use cost::Costs;
use cuts::CutCounts;
use reconstruction::Reconstruction;
use selections::{Counts, NoiseEvents, Selection, Weights};

/// The indices of a point and of a method.
#[derive(Clone, Copy)]
struct At {
    point: usize,
    method: usize,
}

/// What one method made of one point.
struct Tally {
    counts: Counts,
    cuts: CutCounts,
    reconstruction: Reconstruction,
}

/// All that the summary tables are made from.
struct Totals<'a> {
    plan: &'a Plan,
    store: &'a Store,
    /// These three have an entry for each method.
    noise: Vec<NoiseEvents>,
    noise_cuts: Vec<CutCounts>,
    selections: Vec<Vec<Selection>>,
    /// `[point][method]`
    tallies: Vec<Vec<Tally>>,
    costs: Costs,
}

/// Drafts the tables. Returns what `run.json` says of them, and lines for the terminal.
pub(super) fn write(
    plan: &Plan,
    store: &Store,
    monitor: &dyn Monitor,
) -> Result<(Outcome, Vec<String>)> {
    let read = |unit: usize| {
        proceed(monitor)?;
        monitor.progress("Writing the results", unit as u64 + 1, plan.parts() as u64);
        store.get::<Part>(unit)
    };
    let mut totals = Totals::new(plan, store);
    let first_trials = plan
        .units
        .partition_point(|unit| matches!(unit, Unit::Background { .. }));
    let background = (0..first_trials).map(|unit| {
        let (part, mut rows) = (read(unit)?, Vec::new());
        totals.add_background(unit, &part);
        for (method, searched) in part.searches.into_iter().enumerate() {
            rows.extend(
                searched
                    .background
                    .into_iter()
                    .map(|(_, found)| (method, found)),
            );
        }
        Ok(rows)
    });
    stream(
        store,
        tables::BACKGROUND,
        lists::background(plan),
        background,
    )?;

    totals.set_thresholds();
    let trials = (first_trials..plan.parts()).map(|unit| {
        let (part, mut rows) = (read(unit)?, Vec::new());
        totals.costs.add(&part);
        if let Unit::Trials { point, trials } = plan.units[unit].clone() {
            for (number, trial) in trials.zip(part.trials) {
                totals.add_trial(point, number, &trial);
                rows.extend(lists::trial_rows(point, number, trial));
            }
        }
        Ok(rows)
    });
    stream(store, tables::TRIALS, lists::trials(plan), trials)?;

    let fits = sensitivity::Fits::new(&totals);
    fits.write()?;
    sensitivity::write(&totals)?;
    cuts::write(&totals)?;
    reconstruction::write(&totals)?;
    cost::write(&totals)?;
    let mut outcome = totals.outcome();
    outcome.warnings.extend(plan.config.search.warnings());
    outcome.warnings.extend(reach::write(&totals, &fits)?);
    Ok((outcome, fits.overview()))
}

/// Writes rows as they come.
fn stream<Row>(
    store: &Store,
    name: &str,
    columns: Columns<Row>,
    batches: impl Iterator<Item = Result<Vec<Row>>>,
) -> Result<()> {
    let mut failure = None;
    let rows = batches.map_while(|batch| batch.map_err(|error| failure = Some(error)).ok());
    columns.write(&store.table_draft(name), rows.flatten())?;
    failure.map_or(Ok(()), Err)
}

impl<'a> Totals<'a> {
    fn new(plan: &'a Plan, store: &'a Store) -> Self {
        let methods = plan.tunings.len();
        Self {
            plan,
            store,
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
        let (seed, chosen_hz) = (
            self.plan.config.seed,
            self.plan.config.reach.false_alarm_rate,
        );
        self.selections = methods
            .map(|(noise, tuning)| noise.selections(tuning.threshold, chosen_hz, seed))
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
                .add(&self.selections[method], outcome, &weights);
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

    /// Every point and method.
    fn each(&self) -> impl Iterator<Item = At> + use<> {
        let methods = self.plan.tunings.len();
        let points = 0..self.plan.points.len();
        points.flat_map(move |point| (0..methods).map(move |method| At { point, method }))
    }

    fn tally(&self, at: At) -> &Tally {
        &self.tallies[at.point][at.method]
    }

    fn trials(&self, at: At) -> u32 {
        self.tally(at).counts.trials()
    }

    /// Drafts the table `name`.
    fn write<Row>(
        &self,
        name: &str,
        columns: &Columns<Row>,
        rows: impl IntoIterator<Item = Row>,
    ) -> Result<()> {
        columns.write(&self.store.table_draft(name), rows)
    }

    fn outcome(&self) -> Outcome {
        let searched = |noise: &NoiseEvents| NoiseSearched {
            duration_s: noise.duration_s,
            thorough_s: Some(noise.thorough_s),
            events: noise.count(),
        };
        let methods = self.plan.config.methods.iter().copied();
        let once = self.each().filter(|at| at.method == 0);
        Outcome {
            trials: once.map(|at| self.trials(at) as usize).sum(),
            background: methods.zip(self.noise.iter().map(searched)).collect(),
            scanners: self.costs.scanners.clone(),
            warnings: self.costs.warnings(),
        }
    }
}

/// The columns that a table of points and methods starts with.
fn point_columns<'a, Row>(plan: &'a Plan, at: impl Fn(&Row) -> At + Copy + 'a) -> Columns<'a, Row> {
    let population = move |row: &Row| plan.population(at(row).point);
    Columns::new()
        .text(column::POPULATION, move |row| &population(row).name)
        .text(column::KIND, move |row| population(row).kind().name())
        .text(column::LADDER, move |row| population(row).ladder())
        .number(column::AMPLITUDE, move |row| {
            plan.points[at(row).point].amplitude
        })
        .text(column::METHOD, move |row| {
            plan.config.methods[at(row).method].name()
        })
}
