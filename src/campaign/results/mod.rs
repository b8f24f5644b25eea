//! From the stored parts to the result files, in one pass whose memory does not grow with the trials.

mod cost;
mod cuts;
mod lists;
mod noise;
mod reach;
mod reconstruction;
mod selections;
mod sensitivity;

use std::ops::Range;

use super::Stream;
use super::config::{Config, Point};
use super::part::{Found, Part, Task, Trial, Weighted};
use super::population::Population;
use super::record::{NoiseSearched, Outcome, Section};
use super::scan::label;
use super::tables::{self, column};
use crate::monitor::proceed;
use crate::store::Store;
use crate::store::table::Columns;
use crate::{Method, Monitor, Result};
use cost::Costs;
use cuts::{CutCounts, WeightedDeltas};
use noise::NoiseEvents;
use reconstruction::Reconstruction;
use selections::{Counts, Selection, Weights};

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

/// What is to be written for one section of the parts, and where.
#[derive(Clone, Copy)]
struct Drafts<'a> {
    config: &'a Config,
    points: &'a [Point],
    section: &'a Section,
    /// Counted from 0.
    number: usize,
    store: &'a Store,
}

/// All that a section's summary tables are made from.
struct Totals<'a> {
    drafts: Drafts<'a>,
    config: &'a Config,
    section: &'a Section,
    /// These three have an entry for each method.
    noise: Vec<NoiseEvents>,
    noise_cuts: Vec<(CutCounts, WeightedDeltas)>,
    selections: Vec<Vec<Selection>>,
    /// `[point][method]`
    tallies: Vec<Vec<Tally>>,
    /// For each point, those of the trials that have one.
    rms_frequencies_hz: Vec<Vec<f64>>,
    costs: Costs,
    warnings: Vec<String>,
}

/// Drafts the tables. Returns what `run.json` says of them, and lines for the terminal.
pub(super) fn write(
    config: &Config,
    sections: &[Section],
    store: &Store,
    monitor: &dyn Monitor,
) -> Result<(Outcome, Vec<String>)> {
    let (points, mut first, mut overview) = (config.points(), 0, Vec::new());
    let mut whole = Outcome::default();
    for (number, section) in sections.iter().enumerate() {
        let mut totals = Totals::new(Drafts {
            config,
            points: &points,
            section,
            number,
            store,
        });
        let middle = first + section.noise_parts;
        totals.read_noise(first..middle, monitor)?;
        first = middle + section.trial_parts;
        totals.read_trials(middle..first, monitor)?;

        let fits = sensitivity::Fits::new(&totals);
        fits.write()?;
        sensitivity::write(&totals)?;
        noise::write(&totals)?;
        cuts::write(&totals)?;
        reconstruction::write(&totals)?;
        cost::write(&totals)?;
        let warnings = [
            totals.costs.warnings(),
            totals.warnings.clone(),
            reach::write(&totals, &fits)?,
        ];
        let place = label(&section.scan);
        for warning in warnings.concat() {
            whole.warnings.push(match place.is_empty() {
                true => warning,
                false => format!("with {place}: {warning}"),
            });
        }
        totals.add_to(&mut whole);
        overview.extend((!place.is_empty()).then_some(place));
        overview.extend(fits.overview());
    }
    Ok((whole, overview))
}

impl<'a> Drafts<'a> {
    fn population(&self, point: usize) -> &'a Population {
        &self.config.populations[self.points[point].population]
    }

    /// Drafts the section's rows of the table `name`.
    fn write<Row>(
        &self,
        name: &str,
        columns: &Columns<Row>,
        rows: impl IntoIterator<Item = Row>,
    ) -> Result<()> {
        let mut cells = self.section.scan.clone();
        if !cells.is_empty() {
            cells.insert(
                0,
                (column::SCAN_POINT.into(), (self.number + 1).to_string()),
            );
        }
        columns.write_section(
            &self.store.table_draft(name),
            self.number == 0,
            &cells,
            rows,
        )
    }

    /// The same as the rows come.
    fn stream<Row>(
        &self,
        name: &str,
        columns: Columns<Row>,
        batches: impl Iterator<Item = Result<Vec<Row>>>,
    ) -> Result<()> {
        let mut failure = None;
        let rows = batches.map_while(|batch| batch.map_err(|error| failure = Some(error)).ok());
        self.write(name, &columns, rows.flatten())?;
        failure.map_or(Ok(()), Err)
    }

    fn read(&self, index: usize, monitor: &dyn Monitor) -> Result<Part> {
        proceed(monitor)?;
        monitor.progress(
            "Writing the results",
            index as u64 + 1,
            self.store.parts() as u64,
        );
        self.store.get(index)
    }

    /// The columns that a table of points and methods starts with.
    fn point_columns<Row>(self, at: impl Fn(&Row) -> At + Copy + 'a) -> Columns<'a, Row> {
        let population = move |row: &Row| self.population(at(row).point);
        Columns::new()
            .text(column::POPULATION, move |row| &population(row).name)
            .text(column::KIND, move |row| population(row).kind().name())
            .text(column::LADDER, move |row| population(row).ladder())
            .number(column::AMPLITUDE, move |row| {
                self.points[at(row).point].amplitude
            })
            .text(column::METHOD, move |row| {
                self.config.methods[at(row).method].name()
            })
    }
}

impl<'a> Totals<'a> {
    fn new(drafts: Drafts<'a>) -> Self {
        let methods = drafts.config.methods.len();
        Self {
            drafts,
            config: drafts.config,
            section: drafts.section,
            noise: vec![NoiseEvents::default(); methods],
            noise_cuts: vec![Default::default(); methods],
            selections: Vec::new(),
            tallies: Vec::new(),
            rms_frequencies_hz: vec![Vec::new(); drafts.points.len()],
            costs: Costs::new(methods),
            warnings: Vec::new(),
        }
    }

    /// Also drafts the lists of noise events, and sets the thresholds.
    fn read_noise(&mut self, parts: Range<usize>, monitor: &dyn Monitor) -> Result<()> {
        let (drafts, mut tilted) = (self.drafts, Vec::new());
        let background = parts.map(|index| {
            let (part, mut rows) = (drafts.read(index, monitor)?, Vec::new());
            self.costs.add(&part);
            if let Task::Tilted { .. } = part.task {
                tilted.push(index);
                return Ok(rows);
            }
            for (method, searched) in part.searches.into_iter().enumerate() {
                self.noise[method].add_counted(index, &searched);
                for (_, found) in searched.background {
                    if found.statistic >= self.section.thresholds[method] {
                        self.noise_cuts[method].0.add(&found);
                    }
                    rows.push((method, found));
                }
            }
            Ok(rows)
        });
        drafts.stream(tables::BACKGROUND, lists::background(drafts), background)?;

        let mut earlier = 0;
        let weighted = tilted.into_iter().map(|index| {
            let (part, mut rows) = (drafts.store.get::<Part>(index)?, Vec::new());
            for (method, searched) in part.searches.into_iter().enumerate() {
                for own in searched.weighted {
                    let own = Weighted {
                        block: earlier + own.block,
                        rate_hz: own.rate_hz / self.section.tilted_blocks as f64,
                        ..own
                    };
                    self.noise[method].add_weighted(&own);
                    self.noise_cuts[method]
                        .1
                        .add(&own, self.section.thresholds[method]);
                    rows.push((method, own));
                }
            }
            if let Task::Tilted { blocks } = part.task {
                earlier += blocks;
            }
            Ok(rows)
        });
        drafts.stream(tables::TILTED, lists::tilted(drafts), weighted)?;
        self.set_thresholds();
        Ok(())
    }

    fn set_thresholds(&mut self) {
        let (lowest_hz, chosen_hz) = (
            self.config.lowest_false_alarm_rate,
            self.config.reach.false_alarm_rate,
        );
        for ((noise, &threshold), method) in
            (self.noise.iter_mut().zip(&self.section.thresholds)).zip(&self.config.methods)
        {
            noise.finish();
            let (cuts, lacking) = noise.cuts(lowest_hz, chosen_hz, self.config.seed);
            let stages = [
                Selection::Triggered(threshold),
                Selection::PassesVetoes,
                Selection::Accepted,
            ];
            (self.selections).push(
                stages
                    .into_iter()
                    .chain(cuts.into_iter().map(Selection::AtRate))
                    .collect(),
            );
            for own in lacking.chunk_by(|a, b| a.0 == b.0) {
                let rates: Vec<_> = own
                    .iter()
                    .map(|(_, rate_hz)| format!("{rate_hz:e}"))
                    .collect();
                self.warnings.push(format!(
                    "too few events are effective for the {} method's {} at {} Hz, so the ROC tables \
                     leave that out; raise tilted_blocks",
                    method.name(),
                    own[0].0.name(),
                    rates.join(", ")
                ));
            }
            if lowest_hz.is_some() && *method == Method::Paper {
                let text = "the paper's pipeline sums no evidence, so its rates come from background_s alone";
                self.warnings.push(text.into());
            }
        }
        let tally = |selections: &Vec<Selection>| Tally {
            counts: Counts::new(selections.len()),
            cuts: CutCounts::default(),
            reconstruction: Reconstruction::default(),
        };
        let point = |_| self.selections.iter().map(tally).collect();
        self.tallies = self.drafts.points.iter().map(point).collect();
    }

    /// Also drafts the list of trials.
    fn read_trials(&mut self, parts: Range<usize>, monitor: &dyn Monitor) -> Result<()> {
        let drafts = self.drafts;
        let trials = parts.map(|index| {
            let (part, mut rows) = (drafts.read(index, monitor)?, Vec::new());
            self.costs.add(&part);
            if let Task::Trials { seed, point, first } = part.task {
                for (number, trial) in (first..).zip(part.trials) {
                    let weights =
                        Weights::draw(drafts.points[point].rng(seed, Stream::TrialWeights, number));
                    self.add_trial(point, &trial, &weights);
                    rows.extend(lists::trial_rows(point, seed, number, trial));
                }
            }
            Ok(rows)
        });
        drafts.stream(tables::TRIALS, lists::trials(drafts), trials)
    }

    fn add_trial(&mut self, point: usize, trial: &Trial, weights: &Weights) {
        self.rms_frequencies_hz[point].extend(trial.truth.rms_frequency_hz);
        for (method, (tally, outcome)) in self.tallies[point]
            .iter_mut()
            .zip(&trial.outcomes)
            .enumerate()
        {
            tally.counts.add(&self.selections[method], outcome, weights);
            let triggered = |found: &&Found| found.statistic >= self.section.thresholds[method];
            if let Some(found) = outcome.found.as_ref().filter(triggered) {
                tally.cuts.add(found);
                (tally.reconstruction).add(&trial.truth, found, outcome.events);
            }
        }
    }

    /// Every point and method.
    fn each(&self) -> impl Iterator<Item = At> + use<> {
        let (points, methods) = (0..self.drafts.points.len(), self.config.methods.len());
        points.flat_map(move |point| (0..methods).map(move |method| At { point, method }))
    }

    fn population(&self, point: usize) -> &'a Population {
        self.drafts.population(point)
    }

    fn tally(&self, at: At) -> &Tally {
        &self.tallies[at.point][at.method]
    }

    fn trials(&self, at: At) -> u32 {
        self.tally(at).counts.trials()
    }

    fn write<Row>(
        &self,
        name: &str,
        columns: &Columns<Row>,
        rows: impl IntoIterator<Item = Row>,
    ) -> Result<()> {
        self.drafts.write(name, columns, rows)
    }

    /// With the kind of noise for which a table's rates hold.
    fn with_noise<'b, Row>(&'b self, columns: Columns<'b, Row>) -> Columns<'b, Row> {
        columns.text(column::NOISE, |_| self.section.noise.name())
    }

    fn add_to(&self, whole: &mut Outcome) {
        let once = self.each().filter(|at| at.method == 0);
        whole.trials += once.map(|at| self.trials(at) as usize).sum::<usize>();
        for (&method, noise) in self.config.methods.iter().zip(&self.noise) {
            whole.background.entry(method).or_insert(NoiseSearched {
                duration_s: noise.duration_s,
                thorough_s: Some(noise.thorough_s),
                events: noise.count(),
                tilted_blocks: self.section.tilted_blocks * usize::from(method != Method::Paper),
            });
        }
        let new = |own: &&String| !whole.warnings.contains(own);
        let warnings: Vec<_> = self.section.warnings.iter().filter(new).cloned().collect();
        whole.warnings.extend(warnings);
        for scanner in &self.costs.scanners {
            if !whole.scanners.contains(scanner) {
                whole.scanners.push(scanner.clone());
            }
        }
    }
}
