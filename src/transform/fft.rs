//! Cached FFT plans. Nothing here normalises.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use rustfft::{Fft, FftDirection, FftNum, FftPlanner};

/// By length, and whether they are forward.
type Plans<T> = BTreeMap<(usize, bool), Arc<dyn Fft<T>>>;

/// A precision whose plans are cached for each thread.
pub(crate) trait Planned: FftNum {
    fn plan(len: usize, direction: FftDirection) -> Arc<dyn Fft<Self>>;
}

macro_rules! planned {
    ($float:ty) => {
        impl Planned for $float {
            fn plan(len: usize, direction: FftDirection) -> Arc<dyn Fft<Self>> {
                thread_local! {
                    static PLANS: RefCell<Plans<$float>> = RefCell::default();
                }
                // A planner builds on the plans that it has made before, so sharing one would make
                // the rounding depend on what a thread did earlier.
                let fresh = || FftPlanner::new().plan_fft(len, direction);
                let key = (len, direction == FftDirection::Forward);
                PLANS.with_borrow_mut(|plans| plans.entry(key).or_insert_with(fresh).clone())
            }
        }
    };
}
planned!(f32);
planned!(f64);

/// The plan for Σ xₙ e^{−2πikn/N}.
pub(crate) fn forward<T: Planned>(len: usize) -> Arc<dyn Fft<T>> {
    T::plan(len, FftDirection::Forward)
}

/// The plan for Σ xₖ e^{+2πikn/N}.
pub(crate) fn inverse<T: Planned>(len: usize) -> Arc<dyn Fft<T>> {
    T::plan(len, FftDirection::Inverse)
}
