//! How fast a campaign's units run, for `sphereburst bench`.

use std::path::Path;
use std::sync::Mutex;

use super::config::Config;
use super::conveyor::WAVEFORMS;
use super::engine::Engine;
use super::plan::{Plan, Unit};
use crate::io::text::parse_toml;
use crate::threads::lock;
use crate::{Detector, Result, SearchSettings, Silent};

/// Something that does work of a given size, and says how much that was.
pub(crate) type Work<'a> = &'a dyn Fn(usize) -> Result<f64>;

/// Hands `measure` the trials, and the seconds of background, of a campaign with one `population`,
/// which is given as TOML. The size of either is about the number of blocks for each thread.
pub(crate) fn with_work<T>(
    detector: &Detector,
    search: &SearchSettings,
    population: &str,
    measure: impl FnOnce(Work, Work) -> Result<T>,
) -> Result<T> {
    let path = Path::new("bench");
    let mut config: Config = parse_toml(&format!("[[population]]\n{population}"), path)?;
    config.search = search.clone();
    config.choose_route();
    let plan = Plan::resolve(path, config, detector.clone(), None, &Silent)?;
    let (engine, threads) = (Engine::new(&plan, &Silent)?, rayon::current_num_threads());
    let run = |units: Vec<Unit>| {
        let done = Mutex::new((0, 0.0));
        engine.run_each(&units, |_, part| {
            let (trials, searched_s) = &mut *lock(&done);
            *trials += part.trials.len();
            *searched_s += part.searches[0].duration_s;
            Ok(())
        })?;
        Ok(*lock(&done))
    };
    let trials = |size: usize| {
        let (points, each) = (plan.points.len(), 8 * size);
        let unit = |index: usize| Unit::Trials {
            point: index % points,
            // Like nearly all of a large campaign, they get no waveform.
            trials: WAVEFORMS + index * each..WAVEFORMS + (index + 1) * each,
        };
        run((0..threads * points).map(unit).collect()).map(|done| done.0 as f64)
    };
    let background = |size: usize| {
        let seconds = size as f64 * plan.core_s();
        let units = (0..threads).map(|index| Unit::Background { index, seconds });
        run(units.collect()).map(|done| done.1)
    };
    measure(&trials, &background)
}
