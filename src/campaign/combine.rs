//! Campaigns that differ only in seed or size, pooled into one.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::{Value, json};

use super::CampaignSummary;
use super::config::Config;
use super::part::Part;
use super::record::{KIND, Outcome, Section, Setup};
use crate::monitor::proceed;
use crate::search::RANKING;
use crate::search::stored::pool as searches;
use crate::store::{Differences, Opened, RECORD, Record, Task, damaged};
use crate::{Error, Monitor, Result};

/// The ends of the keys in which the campaigns may differ.
const SEED_AND_SIZE: [&str; 6] = [
    "config.seed",
    "seeds",
    ".trials",
    ".background_s",
    ".tilted_blocks",
    "].modified",
];

/// A finished campaign.
struct Source<'a> {
    dir: &'a Path,
    record: Record,
    setup: Setup,
    config: Config,
}

impl<'a> Source<'a> {
    fn open(dir: &'a Path) -> Result<Self> {
        let path = dir.join(RECORD);
        let record = Record::read(&path)?;
        if record.kind != KIND {
            let cause = format!("this is a {}, and not a campaign", record.kind);
            return Err(Error::input(
                dir,
                cause,
                "Give folders that `sphereburst campaign` wrote",
            ));
        }
        record.check_ranking(RANKING)?;
        let (_, setup): (Outcome, Setup) = (record.outcome()?, record.setup()?);
        let config = Config::deserialize(&setup.config).map_err(|error| damaged(&path, error))?;
        if setup.sections.len() != setup.scan.len().max(1) {
            return Err(damaged(&path, "it does not list its parts"));
        }
        Ok(Self {
            dir,
            record,
            setup,
            config,
        })
    }

    fn seeds(&self) -> Vec<u64> {
        match self.setup.seeds.is_empty() {
            true => vec![self.config.seed],
            false => self.setup.seeds.clone(),
        }
    }

    fn check_against(&self, earlier: &Self) -> Result<()> {
        let mut differences = Differences {
            ignored: SEED_AND_SIZE.map(String::from).into(),
            ..Differences::default()
        };
        differences.compare("", &earlier.setup.identity(), &self.setup.identity());
        let other = earlier.dir.display();
        if let Some(phrase) = differences.phrase() {
            return Err(Error::input(
                self.dir,
                format!("it is another campaign than {other}: {phrase}"),
                "Give campaigns that differ only in seed, trials, background_s and tilted_blocks",
            ));
        }
        match self
            .seeds()
            .into_iter()
            .find(|seed| earlier.seeds().contains(seed))
        {
            None => Ok(()),
            Some(seed) => Err(Error::input(
                self.dir,
                format!(
                    "it has the seed {seed}, as {other} has, so the same trials would count twice"
                ),
                "Leave one out, or run it with another seed",
            )),
        }
    }
}

/// Pools the finished runs in `dirs` into the folder `out`: campaigns that differ only in seed or size,
/// or searches of different times with the same settings.
///
/// That is then a run's folder like any other. `overwrite` replaces another run there.
pub fn combine(dirs: &[PathBuf], out: &Path, overwrite: bool, monitor: &dyn Monitor) -> Result<()> {
    if searches::are_searches(dirs)? {
        return searches::pool(dirs, out, overwrite, monitor).map(drop);
    }
    pool(dirs, out, overwrite, monitor).map(drop)
}

/// `None` if another release has done the same in `out`.
pub(crate) fn pool(
    dirs: &[PathBuf],
    out: &Path,
    overwrite: bool,
    monitor: &dyn Monitor,
) -> Result<Option<CampaignSummary>> {
    let sources = dirs
        .iter()
        .map(|dir| Source::open(dir))
        .collect::<Result<Vec<_>>>()?;
    let Some(first) = sources.first() else {
        return Err(Error::invalid(
            "there is nothing to combine",
            "Give the folders of some campaigns or searches",
        ));
    };
    for (index, source) in sources.iter().enumerate() {
        (sources[..index].iter()).try_for_each(|earlier| source.check_against(earlier))?;
        if source.dir.canonicalize().ok() == out.canonicalize().ok() {
            return Err(Error::input(
                out,
                "this is one of the campaigns",
                "Choose another --out",
            ));
        }
    }

    let (mut setup, mut parts) = (first.setup.clone(), Vec::new());
    // Injections into a recording all have the same background.
    let with_noise = &sources[..if setup.inputs.is_empty() {
        sources.len()
    } else {
        1
    }];
    for (index, pooled) in setup.sections.iter_mut().enumerate() {
        let start = |source: &Source| -> usize {
            let earlier = source.setup.sections[..index].iter();
            earlier.map(Section::parts).sum()
        };
        (pooled.noise_parts, pooled.trial_parts, pooled.tilted_blocks) = (0, 0, 0);
        for source in with_noise {
            let own = &source.setup.sections[index];
            parts.extend((0..own.noise_parts).map(|part| (source, start(source) + part)));
            pooled.noise_parts += own.noise_parts;
            pooled.tilted_blocks += own.tilted_blocks;
        }
        for source in &sources {
            let own = &source.setup.sections[index];
            parts.extend(
                (0..own.trial_parts).map(|part| (source, start(source) + own.noise_parts + part)),
            );
            pooled.trial_parts += own.trial_parts;
        }
    }
    setup.seeds = sources.iter().flat_map(Source::seeds).collect();
    add_sizes(&mut setup.config, &sources);
    // Nothing is claimed for a campaign that has lost a part.
    (parts.iter()).try_for_each(|(source, part)| source.record.part::<Part>(*part).map(drop))?;

    let Opened::Claimed(store) = setup.claim(out, Task::Whole, overwrite, monitor)? else {
        return Ok(None);
    };
    for unit in store.lacking::<Part>(monitor)? {
        proceed(monitor)?;
        monitor.progress("Copying the parts", unit as u64 + 1, parts.len() as u64);
        let (source, part) = parts[unit];
        store.put(unit, &source.record.part::<Part>(part)?, &[])?;
    }
    let config = Config::deserialize(&setup.config).map_err(|error| damaged(first.dir, error))?;
    let config = config.with_reach(setup.reach.clone());
    (config.search.warnings().iter()).for_each(|warning| monitor.warn(warning));
    setup.publish(&config, &store, monitor).map(Some)
}

fn add_sizes(pooled: &mut Value, sources: &[Source]) {
    let configs = || sources.iter().map(|source| &source.config);
    pooled["trials"] = json!(configs().map(|config| config.trials).sum::<usize>());
    pooled["background_s"] = json!(configs().map(|config| config.background_s).sum::<f64>());
    if sources[0].config.lowest_false_alarm_rate.is_some() {
        pooled["tilted_blocks"] = json!(configs().map(Config::tilted_blocks).sum::<usize>());
    }
    for index in 0..sources[0].config.populations.len() {
        let each = configs().map(|config| config.trials_of(&config.populations[index]));
        pooled["population"][index]["trials"] = json!(each.sum::<usize>());
    }
}
