//! Cached FFT plans. Nothing here normalises.

use std::cell::RefCell;
use std::sync::Arc;

use rustfft::{Fft, FftDirection, FftNum, FftPlanner};

/// A precision whose plans are cached for each thread.
pub(crate) trait Planned: FftNum {
    fn plan(len: usize, direction: FftDirection) -> Arc<dyn Fft<Self>>;
}

macro_rules! planned {
    ($float:ty) => {
        impl Planned for $float {
            fn plan(len: usize, direction: FftDirection) -> Arc<dyn Fft<Self>> {
                thread_local! {
                    static PLANNER: RefCell<FftPlanner<$float>> = RefCell::new(FftPlanner::new());
                }
                PLANNER.with_borrow_mut(|planner| planner.plan_fft(len, direction))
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
