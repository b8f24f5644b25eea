//! Whether the evidence is summed on the CPU or on a GPU.
//!
//! `auto` begins on the CPU and times it. If the work that is left could repay a GPU's start-up, one
//! block is run on both, and the faster keeps the search.

use std::sync::{Arc, Mutex};

use crate::gpu::{Adapter, Device};
use crate::threads::lock;
use crate::{Backend, Error, Monitor, Result};

/// Twice what it is reported to take to start a driver and to compile the shaders.
const START_UP_S: f64 = 3.0;
/// The first blocks also build tables, so fewer than this say little, unless they are slow.
const FEWEST_BLOCKS: usize = 4;

#[derive(Clone)]
enum Place {
    Cpu,
    /// On the CPU for now.
    Undecided,
    /// One thread is trying the GPU, and the others go on with the CPU.
    Trying,
    Gpu(Arc<Device>),
}

/// What the CPU has done, and what is to come.
#[derive(Clone, Copy, Debug, Default)]
struct Pace {
    blocks: usize,
    data_s: f64,
    spent_s: f64,
    expected_data_s: f64,
    threads: usize,
}

impl Pace {
    /// Whether the CPU's evidence would take longer from here on than a GPU takes to start. A search
    /// that has outrun its forecast is taken to be half done.
    fn could_repay(self) -> bool {
        let left_s = (self.expected_data_s - self.data_s).max(self.data_s);
        (self.blocks >= FEWEST_BLOCKS || self.spent_s > START_UP_S)
            && self.spent_s / self.data_s * left_s / self.threads as f64 > START_UP_S
    }
}

/// One choice for a search and for those of its members' subsets.
pub(crate) struct Choice {
    /// Whether a GPU that fails stops the search.
    is_strict: bool,
    wanted: Option<String>,
    state: Mutex<(Place, Pace)>,
}

impl Choice {
    /// Only `Backend::Gpu` loads a driver here.
    pub(crate) fn new(backend: Backend, wanted: Option<&str>) -> Result<Self> {
        let place = match backend {
            Backend::Gpu => Place::Gpu(Adapter::choose(wanted)?.open()?),
            Backend::Auto if wanted.is_some() || Adapter::hardware_may_exist() => Place::Undecided,
            Backend::Auto | Backend::Cpu => Place::Cpu,
        };
        let pace = Pace {
            threads: rayon::current_num_threads(),
            ..Pace::default()
        };
        Ok(Self {
            is_strict: backend == Backend::Gpu,
            wanted: wanted.map(String::from),
            state: Mutex::new((place, pace)),
        })
    }

    /// Adds to the data that this process is going to search.
    pub(crate) fn expect(&self, data_s: f64) {
        lock(&self.state).1.expected_data_s += data_s;
    }

    /// The GPU, if it has the search.
    pub(crate) fn device(&self) -> Option<Arc<Device>> {
        match &lock(&self.state).0 {
            Place::Gpu(device) => Some(device.clone()),
            _ => None,
        }
    }

    /// Counts `spent_s` of one thread for a block with `data_s` of new data. If the GPU is now worth
    /// a try, `race` gives the time that it takes for the same.
    pub(super) fn after_cpu(
        &self,
        data_s: f64,
        spent_s: f64,
        race: impl FnOnce(Arc<Device>) -> Result<f64>,
        monitor: &dyn Monitor,
    ) -> Result<()> {
        let threads = {
            let (place, pace) = &mut *lock(&self.state);
            (pace.blocks, pace.data_s, pace.spent_s) = (
                pace.blocks + 1,
                pace.data_s + data_s,
                pace.spent_s + spent_s,
            );
            if !(matches!(place, Place::Undecided) && pace.could_repay()) {
                return Ok(());
            }
            *place = Place::Trying;
            pace.threads
        };
        let outcome = || {
            let adapter = match Adapter::choose(self.wanted.as_deref()) {
                Ok(adapter) if self.wanted.is_some() || !adapter.is_software() => adapter,
                Err(error) if self.wanted.is_some() => return Err(error),
                _ => return Ok(Place::Cpu),
            };
            let device = adapter.open()?;
            let speed_up = spent_s / threads as f64 / race(device.clone())?;
            let name = &device.name;
            if speed_up > 1.0 {
                monitor.note(&format!(
                    "Going on with the GPU {name}, which sums the evidence {speed_up:.1} times as fast"
                ));
                return Ok(Place::Gpu(device));
            }
            monitor.note(&format!(
                "Staying on the CPU, as the GPU {name} is {speed_up:.2} times as fast"
            ));
            Ok(Place::Cpu)
        };
        if let Some(place) = self.or_cpu(outcome(), monitor)? {
            lock(&self.state).0 = place;
        }
        Ok(())
    }

    /// `None` if the GPU has failed and the CPU takes over.
    pub(super) fn or_cpu<T>(&self, outcome: Result<T>, monitor: &dyn Monitor) -> Result<Option<T>> {
        match outcome {
            Err(Error::Gpu(cause)) if !self.is_strict => {
                let before = std::mem::replace(&mut lock(&self.state).0, Place::Cpu);
                if !matches!(before, Place::Cpu) {
                    monitor.warn(&format!("{cause}. Going on with the CPU."));
                }
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    /// As after a race that `device` has won, or with `Backend::Gpu`.
    #[cfg(test)]
    pub(super) fn on(device: Arc<Device>, is_strict: bool) -> Self {
        Self {
            is_strict,
            wanted: None,
            state: Mutex::new((Place::Gpu(device), Pace::default())),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Silent;
    use crate::threads::run_on;

    /// The races that 50 blocks of 24 s lead to, at 20 ms each on two threads, and whether the GPU won.
    fn outcome(index: usize, expected_s: f64, gpu_s: f64) -> (usize, bool) {
        let choice = run_on(Some(2), || {
            Choice::new(Backend::Auto, Some(&index.to_string()))
        })
        .unwrap();
        choice.expect(expected_s);
        let mut races = 0;
        for _ in 0..50 {
            let race = |_| {
                races += 1;
                Ok(gpu_s)
            };
            choice.after_cpu(24.0, 0.02, race, &Silent).unwrap();
        }
        (races, choice.device().is_some())
    }

    #[test]
    fn auto_tries_a_gpu_once_for_long_work_and_keeps_it_if_it_beats_all_threads() {
        let Some(adapter) = crate::testing::adapter() else {
            return;
        };
        assert_eq!(outcome(adapter.index, 3600.0, 0.001), (0, false));
        assert_eq!(outcome(adapter.index, 36_000.0, 0.001), (1, true));
        assert_eq!(outcome(adapter.index, 36_000.0, 0.015), (1, false));
        assert_eq!(outcome(99, 36_000.0, 0.001), (0, false));
    }
}
